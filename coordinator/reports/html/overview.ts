// How the class did, and what needs the instructor before marks go out. The dashboard draws these
// again in the browser as a run goes on.

import { averagesOf, caseName, caseTitle, count } from '../marks.js';
import { hasFailed } from './filter.js';
import type { Cell, Failure, Row, Summary } from './summary.js';
import { anchor, badge, CELLS, chooses, flagLine, h, percent, shortName, stack } from './tag.js';
import type { Html, Part, Tally } from './tag.js';

const MAX_BARS = 26;
const MAX_GROUPS = 40;

const gradedOf = (rows: Row[]): Row[] => rows.filter(({ status }) => status === 'graded');
const marksOf = (rows: Row[]): number[] => gradedOf(rows).flatMap(({ mark }) => mark ?? []);

export const card = (name: string, title: string, aside: Part, body: Part): Html =>
  h`<section class="card" id="${name}"><h2>${title} <small>${aside}</small></h2>${body}</section>`;

/** For each case, over the submissions that could be read. */
export function tallies({ columns, rows }: Summary): Tally[] {
  const all = columns.map((): Tally => ({}));
  for (const { cells } of gradedOf(rows)) {
    cells.forEach((cell, position) => (all[position][cell] = (all[position][cell] ?? 0) + 1));
  }
  return all;
}

/** Of the verdicts so far, in whole percent. It is 0 or 100 only if they are all alike. */
export function passRate(tally: Tally): number | undefined {
  const { passed = 0 } = tally;
  const failed = CELLS.filter((cell) => hasFailed(cell) && cell !== 'farm-error').reduce(
    (sum, cell) => sum + (tally[cell] ?? 0),
    0,
  );
  if (passed === 0 || failed === 0) return passed > 0 ? 100 : failed > 0 ? 0 : undefined;
  return Math.min(99, Math.max(1, Math.round((100 * passed) / (passed + failed))));
}

export function figures({ rows, columns, maxScore }: Summary): Html {
  const figure = (label: string, value: string | number | undefined, of?: number): Html =>
    h`<div><dt>${label}</dt><dd>${value ?? '–'}${value !== undefined && of !== undefined && h`<small> of ${of}</small>`}</dd></div>`;
  const marks = marksOf(rows);
  const averages = averagesOf(marks);
  const all =
    rows.length === 1
      ? [
          figure('Mark', rows[0].markText),
          figure(
            'Passed',
            rows[0].cells.filter((cell) => cell === 'passed').length,
            columns.length,
          ),
        ]
      : [
          figure('Graded', marks.length, rows.length),
          figure('Mean', averages?.mean, maxScore),
          figure('Median', averages?.median, maxScore),
          figure('Full marks', marks.filter((mark) => mark >= maxScore).length),
          figure('Late', rows.filter(({ labels }) => labels.includes('late')).length),
        ];
  return h`<dl class="figures">${all}</dl>`;
}

export function distribution({ rows, maxScore }: Summary): Html {
  const scale = 10 ** Math.floor(Math.log10(Math.max(maxScore / MAX_BARS, 1)));
  const step = [1, 2, 5, 10, 20]
    .map((each) => each * scale)
    .find((by) => maxScore / by < MAX_BARS)!;
  const bins = new Array<number>(Math.floor(maxScore / step) + 1).fill(0);
  const marks = marksOf(rows);
  for (const mark of marks) bins[Math.max(0, Math.min(bins.length - 1, Math.floor(mark / step)))]++;
  const tallest = Math.max(1, ...bins);
  const labelEvery = Math.ceil(bins.length / 13);
  const bars = bins.map((size, bin) => {
    const from = bin * step;
    const label = from === maxScore ? 'Full marks' : `Mark from ${from} to under ${from + step}`;
    // Extra points can take a mark past the maximum.
    const to = bin === bins.length - 1 ? Number.MAX_VALUE : from + step;
    const told = `${label}: ${count(size, 'submission')}`;
    return h`<li><button ${chooses({ label, marks: [from, to] })} title="${told}" aria-label="${told}"${size === 0 && h` disabled`}>
      <span class="track"><b>${size || ''}</b><i style="height:${percent(0.82 * size, tallest)}"></i></span><span>${bin % labelEvery === 0 && from}</span></button></li>`;
  });
  return card(
    'marks',
    'Marks',
    count(marks.length, 'submission'),
    h`<ol class="bars">${bars}</ol>`,
  );
}

export function passRates(summary: Summary): Html {
  const items = tallies(summary).map((tally, position) => {
    const column = summary.columns[position];
    const rate = passRate(tally);
    const choice = { label: `Did not pass ${caseName(column)}`, failing: position };
    return h`<li><button ${chooses(choice)} title="${caseTitle(column)}"><b>${shortName(column)}</b><span>${column.description || caseName(column)}</span>
      ${stack(tally)}<em>${rate === undefined ? '–' : `${rate}%`}</em></button></li>`;
  });
  return card('rates', 'Pass rate of each case', '', h`<ol class="rates">${items}</ol>`);
}

export function attention({ rows }: Summary): Html | false {
  const items = rows.flatMap(({ name, trouble, flags }, index) =>
    trouble || flags.length > 0
      ? h`<li><a href="#${anchor(index)}"><bdi>${name}</bdi></a><span>${trouble}${flags.map(flagLine)}</span></li>`
      : [],
  );
  return (
    items.length > 0 &&
    card('trouble', 'To look at', items.length, h`<ul class="list">${items}</ul>`)
  );
}

interface Group {
  number: number;
  cell: Cell;
  positions: number[];
  members: number[];
}

/** Kernels that never boot fail every case alike: that is one group, and not one for each case. */
function groupsOf({ rows, failures }: Summary): Group[] {
  const byNumber = new Map<number, Group>();
  rows.forEach((row, index) =>
    row.failures.forEach((number, position) => {
      if (number === 0 || !(number in failures)) return;
      const group = byNumber.get(number);
      if (group) group.members.push(index);
      else {
        const cell = row.cells[position];
        byNumber.set(number, { number, cell, positions: [position], members: [index] });
      }
    }),
  );
  const merged = new Map<string, Group>();
  for (const group of byNumber.values()) {
    const key = JSON.stringify([group.cell, group.members, failures[group.number]]);
    if (merged.has(key)) merged.get(key)!.positions.push(...group.positions);
    else merged.set(key, group);
  }
  return [...merged.values()].sort((a, b) => b.members.length - a.members.length);
}

function describe(failure: Failure): Html {
  if (typeof failure === 'string') return h`<span class="alike">${failure}</span>`;
  const quoted = (line?: string): Html =>
    line ? h`<code>${line}</code>` : h`<i>${line === '' ? 'an empty line' : 'nothing'}</i>`;
  return h`<span class="alike sides">expected ${quoted(failure.expected)} got ${quoted(failure.actual)}</span>`;
}

/** Many students failing a case in the same way is the first sign of a fault in the case. */
export function sameFailures(summary: Summary): Html | false {
  const groups = groupsOf(summary);
  const items = groups.slice(0, MAX_GROUPS).map(({ number, cell, positions, members }) => {
    const more = positions.length > 1 ? ` and ${positions.length - 1} more` : '';
    const name = caseName(summary.columns[positions[0]]);
    return h`<li id="failure${number}"><button ${chooses({ label: `Failed ${name} alike`, failure: number })}>${badge(cell)}<b>${name}${more}</b><em>${count(members.length, 'submission')}</em>
      ${describe(summary.failures[number] || cell)}</button></li>`;
  });
  const size =
    groups.length > MAX_GROUPS ? `the largest ${MAX_GROUPS} of ${groups.length}` : groups.length;
  return (
    items.length > 0 &&
    card('alike', 'Failures that look alike', size, h`<ul class="groups">${items}</ul>`)
  );
}
