// The table of submissions by cases. Each cell is a link into its submission's panel.

import { oneLine } from '../escape.js';
import type { RunView } from '../format.js';
import {
  caseName,
  caseTitle,
  describeMark,
  flagsOf,
  outcomeOf,
  SYMBOLS,
  type Outcome,
} from '../marks.js';
import { anchor, badge, h, shortName, symbolOf } from './tag.js';

export function* grid({ submissions }: RunView): Iterable<string> {
  const seen = new Set<Outcome>();
  for (const { cases } of submissions) for (const state of cases) seen.add(outcomeOf(state));
  const outcomes = (Object.keys(SYMBOLS) as Outcome[]).filter((outcome) => seen.has(outcome));
  yield h`<section class="card results"><div class="tools"><h2>Results</h2>
    ${
      submissions.length > 1 &&
      h`<form hidden>
      <input type="search" name="text" placeholder="Search names" aria-label="Search names">
      <select name="outcome" aria-label="Show"><option value="">All verdicts</option>${outcomes.map(
        (outcome) => h`<option value="${outcome}">Any ${outcome}</option>`,
      )}</select>
      <select name="order" aria-label="Order"><option value="0">By name</option><option value="1">Lowest mark first</option><option value="-1">Highest mark first</option></select>
      <output aria-live="polite"></output></form>`
    }
    <ul class="legend">${outcomes.map((outcome) => h`<li>${badge(outcome)} ${outcome}</li>`)}</ul></div>
    <div class="scroll"><table><thead><tr><th scope="col">Submission</th><th scope="col">Mark</th>${(
      submissions[0]?.cases ?? []
    ).map(
      (state) => h`<th scope="col" title="${caseTitle(state)}">${shortName(state)}</th>`,
    )}<th scope="col">First failure</th></tr></thead><tbody>`.text;
  for (const [index, submission] of submissions.entries()) {
    const people = submission.info.students.flatMap((student) => Object.values(student));
    const why = submission.cases.find(({ explanation }) => explanation)?.explanation ?? '';
    const cells = submission.cases.map((state, position) => {
      const outcome = outcomeOf(state);
      // Tab stops at each name; a panel then lists the cases.
      return h`<td><a class="v ${outcome}" href="#${anchor(index, position)}" tabindex="-1" title="${caseName(state)}: ${outcome}">${symbolOf(outcome)}</a></td>`;
    });
    yield h`<tr data-score="${submission.score}" data-people="${oneLine(people.join(' '))}"><th scope="row"><a href="#${anchor(index)}"><bdi>${oneLine(submission.id)}</bdi></a>${flagsOf(
      submission,
    ).map(
      (flag) => h` <span class="flag">${flag}</span>`,
    )}</th><td>${describeMark(submission)}</td>${cells}<td>${oneLine(why.split('\n')[0]).slice(0, 200)}</td></tr>\n`
      .text;
  }
  yield '</tbody></table></div></section>\n';
}
