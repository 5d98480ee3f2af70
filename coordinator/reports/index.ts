// Reports: every one is made from a run alone.

import { FarmError } from '../../protocol/index.js';
import type { Format, ReportOptions, RunView } from './format.js';
import { autolab } from './formats/autolab.js';
import { canvas } from './formats/canvas.js';
import { csv } from './formats/csv.js';
import { feedback } from './formats/feedback.js';
import { gradescope } from './formats/gradescope.js';
import { html } from './formats/html.js';
import { json } from './formats/json.js';
import { junit } from './formats/junit.js';
import { tap } from './formats/tap.js';
import { text } from './formats/text.js';
import { fileName } from './file-name.js';
import { withoutHidden } from './redact.js';

export type { ReportOptions, RunView } from './format.js';
export { markOf } from './marks.js';
export { mergeRuns } from './merge.js';
export { allPassed } from './outcome.js';

const formats = {
  text,
  json,
  csv,
  canvas,
  gradescope,
  autolab,
  junit,
  tap,
  html,
  feedback,
} satisfies Record<string, Format>;

export type FormatName = keyof typeof formats;
export const FORMATS = Object.keys(formats) as FormatName[];

const viewFor = (format: Format, run: RunView): RunView =>
  format.seesHidden ? run : withoutHidden(run);

export function hasFileForEachSubmission(name: FormatName): boolean {
  return 'renderOne' in formats[name];
}

/** For a format that has a file for each submission. */
export function* renderFiles(
  name: FormatName,
  run: RunView,
  options: ReportOptions = {},
): Iterable<{ name: string; text: string }> {
  const format: Format = formats[name];
  if (!('renderOne' in format)) throw new Error(`${name} is one file for the whole run`);
  const view = viewFor(format, run);
  for (const submission of view.submissions) {
    yield {
      name: fileName(submission.id) + format.extension,
      text: format.renderOne(view, submission, options),
    };
  }
}

export function checkAgainst(name: FormatName): void {
  if ('renderChanges' in formats[name]) return;
  const able = FORMATS.filter((each) => 'renderChanges' in formats[each]);
  throw new FarmError(`--against needs one of the formats ${able.join(', ')}, not ${name}.`);
}

/** The report in pieces, so that a large one is never in memory whole. */
export function* renderReport(
  name: FormatName,
  run: RunView,
  options: ReportOptions = {},
): Iterable<string> {
  const format: Format = formats[name];
  const { against } = options;
  if (against) checkAgainst(name);
  if ('renderOne' in format) for (const file of renderFiles(name, run, options)) yield file.text;
  else if (against) yield* format.renderChanges!(viewFor(format, run), viewFor(format, against));
  else yield* format.render(viewFor(format, run), options);
}
