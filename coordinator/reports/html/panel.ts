// All there is to say about one submission. In the report it is hidden until a link points into it;
// the dashboard makes its own panel of the same parts.

import { describeStudent } from '../../intake/roster/enrolment.js';
import type { CaseState, SubmissionState } from '../../model.js';
import { codeOf, type CodeFile, type SourceLocation } from '../code.js';
import { oneLine } from '../escape.js';
import {
  failureReportOf,
  failureText,
  type Excerpt,
  type FailureReport,
} from '../failure-report.js';
import { FINDINGS_HEADING, findingsOf, findingTitle } from '../findings.js';
import type { RunView } from '../format.js';
import {
  caseName,
  caseTitle,
  describeMark,
  labelsOf,
  membersApart,
  reasonsOf,
  shownVerdict,
  pointsOf,
  rounded,
} from '../marks.js';
import { changeCount, codeAnchor, codeDiff, linkedLines } from './code.js';
import { displayName, rawScoreOf, shownCell, type Cell } from './summary.js';
import { anchor, badge, flagLine, h, type Html, type Part } from './tag.js';

/** For each submission, since the report holds a whole class. */
const CODE_LINES = 600;

export function excerpt({ title, kind, lines }: Excerpt): Html {
  const line = (text: string): Html => {
    if (text[0] === '-') return h`<span class="expected">${text}</span>`;
    if (text[0] === '+') return h`<span class="actual">${text}</span>`;
    return text[0] === ' ' ? h`<span>${text}</span>` : h`<i>${text}</i>`;
  };
  const body = kind === 'log' ? h`<span>${lines.join('\n')}</span>` : lines.map(line);
  return h`<h4>${title}</h4><pre class="${kind}">${body}</pre>`;
}

export function panelHeader(submission: SubmissionState): Html {
  const { id, info } = submission;
  const name = displayName(submission);
  const about = [
    name !== oneLine(id) && id,
    // Where the heading has their names, this leaves their ids.
    ...info.students.map((each) =>
      describeStudent(name === oneLine(id) ? each : { ...each, name: undefined }),
    ),
    ...labelsOf(submission),
    info.attempts > 1 && `the latest of ${info.attempts} attempts`,
    info.source !== id && info.source,
  ];
  return h`<header><div><h2><bdi>${name}</bdi></h2><p>${oneLine([...new Set(about)].filter(Boolean).join(' · '))}</p></div>
    <b>${describeMark(submission)}</b><a class="button" href="#closed">Close</a></header>`;
}

export function caseHeading(state: CaseState, cell: Cell, subtitle: string | false): Html {
  return h`<h3>${badge(cell)}<span>${caseTitle(state)}${subtitle && h`<small>${subtitle}</small>`}</span><em>${rounded(pointsOf(state))}/${rounded(state.points)}</em></h3>`;
}

export const explanation = (text: string, lines: Part[] = text.split('\n')): Html | false =>
  text !== '' && h`<div class="why">${lines.map((line) => h`<p>${line}</p>`)}</div>`;

export function codeLink(files: CodeFile[], row: number): Html | false {
  const changes = changeCount(files);
  return (
    files.length > 0 &&
    h`<div class="about to-code"><a href="#${codeAnchor(row)}">Read the code</a>${changes && h` <em>${changes}</em>`}</div>`
  );
}

/** Why the mark is not the score, and the marks of a group's members who have their own. */
export function markReasons(submission: SubmissionState): Html | false {
  const raw = rawScoreOf(submission);
  const lines = [
    ...(raw ? [`The cases give ${raw}/${rounded(submission.maxScore)}.`] : []),
    ...reasonsOf(submission),
    ...membersApart(submission).map(({ member, name }) =>
      [`${name}: ${describeMark(submission, member)}.`, ...reasonsOf(submission, member)].join(' '),
    ),
  ];
  return (
    lines.length > 0 &&
    h`<div class="about reasons"><h4>The mark</h4>${lines.map((line) => h`<p>${line}</p>`)}</div>`
  );
}

export const flagList = ({ flags }: SubmissionState): Html | false =>
  flags.length > 0 && h`<div class="about"><h4>To look at</h4>${flags.map(flagLine)}</div>`;

/** Each source location that becomes a link is added to `linked`. */
export function findingList(
  submission: SubmissionState,
  code: { row: number; files: CodeFile[] },
  linked?: SourceLocation[],
): Html | false {
  const findings = findingsOf(submission).map((finding) => {
    const lines = linkedLines(finding.text, { ...code, suite: finding.cases[0].suite }, linked);
    return h`<p>${findingTitle(finding)}</p>${explanation(finding.text, lines)}`;
  });
  return (
    findings.length > 0 &&
    h`<div class="about findings"><h4>${FINDINGS_HEADING}</h4>${findings}</div>`
  );
}

/** How it was read, and how it was repaired. */
export function handling({ notes, repairs }: SubmissionState): Html {
  const list = (title: string, lines: string[]): Html | false =>
    lines.length > 0 &&
    h`<h4>${title}</h4><ul>${lines.map((line) => h`<li>${oneLine(line)}</li>`)}</ul>`;
  return h`${list('Repairs', repairs)}${list('How it was read', notes)}`;
}

export function panel(run: RunView, submission: SubmissionState, index: number): string {
  const { id, status, cause, cases } = submission;
  const files = codeOf(run, submission);
  const locations: SourceLocation[] = [];
  const told = new Map<string, number>();
  const body = (failure: FailureReport, position: number): Html | false => {
    const text = status === 'graded' ? failureText(failure) : '';
    if (text === '') return false;
    const first = told.get(text);
    if (first !== undefined) {
      return h`<p>The same as <a href="#${anchor(index, first)}">${caseName(cases[first])}</a>.</p>`;
    }
    told.set(text, position);
    const { suite } = cases[position];
    const lines = linkedLines(failure.explanation, { row: index, files, suite }, locations);
    return h`${explanation(failure.explanation, lines)}${failure.excerpts.map(excerpt)}`;
  };
  const sections = cases.map((state, position) => {
    const failure = failureReportOf(run, submission, state);
    const heading = caseHeading(
      state,
      shownCell(submission, shownVerdict(state)),
      status === 'graded' && state.verdict !== 'passed' && failure.summary,
    );
    return h`<section id="${anchor(index, position)}">${heading}${body(failure, position)}</section>`;
  });
  const findings = findingList(submission, { row: index, files }, locations);
  const code =
    files.length > 0 &&
    h`<div class="about code" id="${codeAnchor(index)}"><h3>The code</h3>${codeDiff(files, { row: index, mostLines: CODE_LINES, locations })}</div>`;
  return h`<aside class="panel" id="${anchor(index)}" tabindex="-1" aria-label="${oneLine(id)}">${panelHeader(submission)}
    ${markReasons(submission)}${flagList(submission)}${findings}${codeLink(files, index)}<div class="about">${explanation(oneLine(cause))}${handling(submission)}</div>${sections}${code}</aside>\n`
    .text;
}
