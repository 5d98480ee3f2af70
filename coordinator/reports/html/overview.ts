// The top of the page: how the class did, and what needs the instructor before marks go out.

import type { SubmissionState } from '../../model.js';
import { changesBetween, describeChange } from '../changes.js';
import { oneLine } from '../escape.js';
import type { RunView } from '../format.js';
import {
  caseName,
  caseTitle,
  count,
  describeMark,
  markOf,
  outcomeOf,
  rounded,
  statisticsOf,
  SYMBOLS,
  type Outcome,
} from '../marks.js';
import { anchor, badge, h, shortName, type Html } from './tag.js';

const MAX_BARS = 21;
const MAX_GROUPS = 8;

const link = ({ id }: SubmissionState, index: number, position?: number): Html =>
  h`<a href="#${anchor(index, position)}"><bdi>${oneLine(id)}</bdi></a>`;
const percent = (part: number, whole: number): string =>
  `${whole > 0 ? +((100 * part) / whole).toFixed(1) : 0}%`;
const figure = (value: string | number, label: string): Html =>
  h`<div><dt>${label}</dt><dd>${value}</dd></div>`;

function distribution(graded: SubmissionState[], maxScore: number): Html {
  const marks = graded.flatMap((submission) => markOf(submission) ?? []);
  const scale = 10 ** Math.floor(Math.log10(Math.max(maxScore / MAX_BARS, 1)));
  const step =
    [1, 2, 5, 10].map((each) => each * scale).find((each) => maxScore / each < MAX_BARS) ??
    20 * scale;
  const bins = new Array<number>(Math.floor(maxScore / step) + 1).fill(0);
  for (const mark of marks) bins[Math.floor(mark / step)]++;
  const tallest = Math.max(1, ...bins);
  return h`<section class="card"><h2>Marks</h2><ol class="bars">${bins.map(
    (
      size,
      bin,
    ) => h`<li title="${count(size, 'submission')} from ${bin * step} to under ${(bin + 1) * step}">
      <span class="track"><b>${size || ''}</b><i style="height:${percent(0.88 * size, tallest)}"></i></span>${bin * step}</li>`,
  )}</ol></section>`;
}

function passRates(graded: SubmissionState[]): Html {
  const rows = graded[0].cases.map((state, position) => {
    const outcomes = graded.map(({ cases }) => outcomeOf(cases[position]));
    const share = (outcome: string) => outcomes.filter((each) => each === outcome).length;
    const parts = Object.keys(SYMBOLS).filter(share);
    return h`<li><b>${shortName(state)}</b><span title="${caseTitle(state)}">${state.description || caseName(state)}</span>
      <span class="stack">${parts.map(
        (outcome) =>
          h`<i class="${outcome}" style="flex:${share(outcome)}" title="${share(outcome)} ${outcome}"></i>`,
      )}</span><em>${Math.round((100 * share('passed')) / graded.length)}%</em></li>`;
  });
  return h`<section class="card"><h2>Pass rate of each case</h2><ol class="rates" tabindex="0">${rows}</ol></section>`;
}

function attention({ submissions }: RunView): Html | false {
  const items = submissions.flatMap((submission, index) => {
    const reasons = [
      submission.status === 'unreadable' && `Unreadable: ${oneLine(submission.cause)}.`,
      submission.status === 'missing' && 'Nothing handed in.',
      submission.info.onRoster === false && 'Not on the roster.',
      markOf(submission) === undefined &&
        'No final mark: a case was not run, or met a fault of the farm.',
    ].filter(Boolean);
    return reasons.length > 0
      ? [h`<li>${link(submission, index)}<span>${reasons.join(' ')}</span></li>`]
      : [];
  });
  return (
    items.length > 0 &&
    h`<section class="card"><h2>To look at <small>${items.length}</small></h2><ul class="list" tabindex="0">${items}</ul></section>`
  );
}

/** Many students failing a case in the same way is the first sign of a fault in the case. */
function sameFailures({ submissions }: RunView): Html | false {
  const groups = new Map<string, { position: number; members: number[] }>();
  for (const [index, { status, cases }] of submissions.entries()) {
    if (status !== 'graded') continue;
    for (const [position, { signature, verdict }] of cases.entries()) {
      if (!signature || verdict === 'build-failed') continue;
      const key = `${position} ${signature}`;
      if (!groups.has(key)) groups.set(key, { position, members: [] });
      groups.get(key)!.members.push(index);
    }
  }
  const largest = [...groups.values()]
    .filter(({ members }) => members.length > 1)
    .sort((a, b) => b.members.length - a.members.length)
    .slice(0, MAX_GROUPS);
  const items = largest.map(({ position, members }) => {
    const state = submissions[members[0]].cases[position];
    const { difference, explanation } = state;
    const quoted = (line?: string) =>
      line === undefined ? 'nothing' : h`<code>${oneLine(line).slice(0, 80)}</code>`;
    const what =
      state.verdict === 'failed' && difference
        ? h`Expected ${quoted(difference.expected)}, got ${quoted(difference.actual)}`
        : oneLine(explanation.split('\n')[0]).slice(0, 160) || outcomeOf(state);
    return h`<li><a href="#${anchor(members[0], position)}">${badge(outcomeOf(state))} ${caseName(state)} <b>× ${members.length}</b></a><span>${what}</span></li>`;
  });
  return (
    items.length > 0 &&
    h`<section class="card"><h2>Failures that look alike</h2><ul class="list" tabindex="0">${items}</ul></section>`
  );
}

export function changes(run: RunView, against: RunView): Html {
  const indices = new Map(run.submissions.map((submission, index) => [submission, index]));
  const side = (outcome?: Outcome) => outcome ?? 'absent';
  const items = changesBetween(against, run).map((change) => {
    const verdicts = change.cases.map(
      (each) => `${caseName(each)}: ${side(each.before)} → ${side(each.after)}`,
    );
    const name = change.after
      ? link(change.after, indices.get(change.after)!)
      : h`<bdi>${oneLine(change.id)}</bdi>`;
    return h`<li>${name}<span><b>${describeChange(change, '→')}</b> ${verdicts.join('; ')}</span></li>`;
  });
  const body =
    items.length > 0
      ? h`<ul class="list" tabindex="0">${items}</ul>`
      : h`<p>No verdict or mark changed.</p>`;
  return h`<section class="card wide"><h2>Changed since the earlier run <small>${items.length}</small></h2>${body}</section>`;
}

export function overview(run: RunView, changed: Html | ''): string {
  const { info, submissions } = run;
  const graded = submissions.filter(({ status }) => status === 'graded');
  const maxScore = rounded(submissions[0]?.maxScore ?? 0);
  const statistics = statisticsOf(submissions);
  const isClass = submissions.length > 1;
  const cases = submissions[0]?.cases ?? [];
  const hidden = cases.filter((state) => state.hidden).length;
  const about = [
    `${new Date(info.startedAt).toISOString().slice(0, 16).replace('T', ' ')} UTC`,
    count(cases.length, 'case') + (hidden > 0 ? `, ${hidden} hidden` : ''),
    info.options.engine === 'qemu' ? 'QEMU' : `engine ${info.engineVersion}`,
    info.seeds > 1 ? `${info.seeds} seeds from ${info.options.seed}` : `seed ${info.options.seed}`,
  ];
  const figures = isClass
    ? [
        figure(`${graded.length} of ${submissions.length}`, 'Graded'),
        figure(statistics ? `${statistics.mean}/${maxScore}` : '–', 'Mean'),
        figure(statistics ? `${statistics.median}/${maxScore}` : '–', 'Median'),
        figure(graded.filter((each) => markOf(each) === maxScore).length, 'Full marks'),
        figure(submissions.filter((each) => each.info.late).length, 'Late'),
      ]
    : submissions.map((only) => [
        figure(describeMark(only), 'Mark'),
        figure(
          `${cases.filter(({ verdict }) => verdict === 'passed').length} of ${cases.length}`,
          'Passed',
        ),
      ]);
  return h`<header><div><h1>${isClass ? 'Class report' : 'Test report'}</h1><p>${about.join(' · ')}</p></div>
    ${hidden > 0 && h`<p class="warning">Shows hidden cases: not for students</p>`}</header>
    <dl class="figures">${figures}</dl>
    <div class="cards">${changed}${isClass && graded.length > 0 && [distribution(graded, maxScore), passRates(graded)]}
    ${attention(run)}${sameFailures(run)}</div>`.text;
}
