// One page for the instructor, which needs no other file and no network. It works without its
// script: a submission's panel opens because a link's target is in it.

import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { json } from '../escape.js';
import type { ClassFormat, RunView } from '../format.js';
import { changesCard } from '../html/changes.js';
import * as grid from '../html/grid.js';
import * as overview from '../html/overview.js';
import { panel } from '../html/panel.js';
import { Summarizer, type Summary } from '../html/summary.js';
import { CELLS, h, type Html } from '../html/tag.js';

const STYLES = ['page.css', 'overview.css', 'grid.css', 'panel.css', 'code.css', 'report.css'];

const asset = (name: string): string =>
  readFileSync(new URL(`../html/${name}`, import.meta.url), 'utf8');

function top(summary: Summary, changes: Html | undefined): string {
  const { rows, columns, about } = summary;
  const isClass = rows.length > 1;
  const hasMarks = isClass && rows.some(({ status }) => status === 'graded');
  return h`<header><div><h1>${isClass ? 'Class report' : 'Test report'}</h1><p>${about}</p></div>
    ${columns.some(({ hidden }) => hidden) && h`<p class="warning">Shows hidden cases: not for students</p>`}</header>
    ${overview.figures(summary)}
    <div class="cards">${changes}${hasMarks && [overview.distribution(summary), overview.passRates(summary)]}
    ${overview.attention(summary)}${overview.sameFailures(summary)}</div>`.text;
}

function* table(summary: Summary): Iterable<string> {
  const { rows, columns } = summary;
  const seen = CELLS.filter((cell) => rows.some(({ cells }) => cells.includes(cell)));
  yield h`<section class="card results"><div class="tools"><h2>Results</h2>${rows.length > 1 && grid.searchForm(seen)}${grid.legend(seen)}</div>
    <div class="scroll"><table style="${grid.measures(summary)}"><thead>${grid.headRow(summary)}</thead><tbody>`
    .text;
  for (const [index, row] of rows.entries()) {
    yield h`<tr>${grid.rowCells(row, columns, index)}</tr>\n`.text;
  }
  yield h`</tbody></table>${grid.NOTHING_MATCHES}</div></section>\n`.text;
}

function* page(run: RunView, against?: RunView): Iterable<string> {
  const script = asset('filter.js') + asset('script.js').replace(/^import .*$/gm, '');
  const digest = createHash('sha256').update(script).digest('base64');
  const summary = new Summarizer(run).summary();
  yield `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-${digest}'">
<title>xv6farm report</title>
<style>${STYLES.map(asset).join('')}</style>
</head>
<body>
<main>
`;
  yield top(summary, against && changesCard(run, against));
  yield* table(summary);
  yield '</main>\n';
  for (const [index, submission] of run.submissions.entries()) yield panel(run, submission, index);
  const rows = json(summary.rows).replaceAll('<', '\\u003c');
  yield `<script type="application/json" id="rows">${rows}</script>\n`;
  yield `<script type="module">${script}</script>\n</body>\n</html>\n`;
}

export const html: ClassFormat = {
  seesHidden: true,
  showsFlags: true,
  render: (run) => page(run),
  renderChanges: page,
};
