// All there is to say about one submission, hidden until a link points into it.

import { describeStudent } from '../../intake/enrolment.js';
import type { SubmissionState } from '../../model.js';
import { oneLine } from '../escape.js';
import { findingOf, findingText, type Excerpt } from '../finding.js';
import type { RunView } from '../format.js';
import {
  caseName,
  caseTitle,
  describeMark,
  flagsOf,
  outcomeOf,
  pointsOf,
  rounded,
} from '../marks.js';
import { anchor, badge, h, type Html } from './tag.js';

function excerpt({ title, kind, lines }: Excerpt): Html {
  const line = (text: string) => {
    if (kind === 'log' || text[0] === ' ') return h`<span>${text || ' '}</span>`;
    return text[0] === '-'
      ? h`<del>${text}</del>`
      : text[0] === '+'
        ? h`<ins>${text}</ins>`
        : h`<i>${text}</i>`;
  };
  return h`<h4>${title}</h4><pre>${lines.map(line)}</pre>`;
}

function list(title: string, lines: string[]): Html | false {
  return (
    lines.length > 0 &&
    h`<h4>${title}</h4><ul>${lines.map((line) => h`<li>${oneLine(line)}</li>`)}</ul>`
  );
}

export function panel(run: RunView, submission: SubmissionState, index: number): string {
  const { id, info, status, cause, notes, repairs } = submission;
  const told = new Map<string, number>();
  const cases = submission.cases.map((state, position) => {
    const finding = findingOf(run, submission, state);
    const text = status === 'graded' ? findingText(finding) : '';
    const first = told.get(text);
    if (text && first === undefined) told.set(text, position);
    const body =
      first === undefined
        ? h`${finding.explanation && h`<p class="why">${finding.explanation}</p>`}${finding.excerpts.map(excerpt)}`
        : h`<p>The same as <a href="#${anchor(index, first)}">${caseName(submission.cases[first])}</a>.</p>`;
    return h`<section id="${anchor(index, position)}"><h3>${badge(outcomeOf(state))}<span>${caseTitle(state)}${
      state.verdict !== 'passed' && h`<small>${finding.summary}</small>`
    }</span><em>${rounded(pointsOf(state))}/${rounded(state.points)}</em></h3>${text && body}</section>`;
  });
  const about = [
    ...info.students.map(describeStudent),
    ...flagsOf(submission),
    info.source !== id && info.source,
  ];
  return h`<aside id="${anchor(index)}" tabindex="-1" aria-label="${oneLine(id)}">
    <header><div><h2><bdi>${oneLine(id)}</bdi></h2><p>${oneLine(about.filter(Boolean).join(' · '))}</p></div>
    <b>${describeMark(submission)}</b><a class="close" href="#closed">Close</a></header>
    <div class="about">${status !== 'graded' && h`<p class="why">${oneLine(cause)}</p>`}${list('How it was read', notes)}${list('Repairs', repairs)}</div>
    ${cases}</aside>\n`.text;
}
