// Reports: every one is made from a run alone.

import { existsSync, statSync } from 'node:fs';
import { FarmError } from '../../protocol/index.js';
import { checkEncoding } from '../intake/encoding.js';
import { listed } from '../intake/tree/find-tree.js';
import { LMS_FORMATS } from '../lms/index.js';
import type { Format, ReportOptions, RunView } from './format.js';
import { csv } from './formats/csv.js';
import { feedback } from './formats/feedback.js';
import { html } from './formats/html.js';
import { json } from './formats/json.js';
import { junit } from './formats/junit.js';
import { tap } from './formats/tap.js';
import { text } from './formats/text.js';
import { fileName } from './file-name.js';
import { count, kindsOf } from './marks.js';
import { withoutHidden } from './redact.js';

export { viewWith, type ReportOptions, type RunView } from './format.js';
export { renderSources } from './formats/sources.js';
export { isExcused, markOf, reasonsOf, rounded } from './marks.js';
export { mergeRuns } from './merge.js';
export { allPassed } from './passed.js';
export { withRoster } from './with-roster.js';

const formats = {
  text,
  json,
  csv,
  ...LMS_FORMATS,
  junit,
  tap,
  html,
  feedback,
} satisfies Record<string, Format>;

export type FormatName = keyof typeof formats;
export const FORMATS = Object.keys(formats) as FormatName[];
export const ONE_FILE_FORMATS = FORMATS.filter((name) => 'render' in formats[name]);

/** `sources` is a folder of the students' own files, and so no text that `renderReport` could give. */
export const ALL_FORMATS = [...FORMATS, 'sources'] as const;

export const isImport = (name: string): boolean =>
  'columnOf' in (formats[name as FormatName] ?? {});

const viewFor = (format: Format, run: RunView): RunView =>
  format.seesHidden ? run : withoutHidden(run);

const FLAGGED_SHOWN = 10;

/** It names kinds alone: a student may see an autograder's warnings, and a text may name another. */
function warnOfFlags(format: Format, { submissions }: RunView, { warn }: ReportOptions): void {
  const flagged = submissions.filter(({ flags }) => flags.length > 0);
  if (format.showsFlags || flagged.length === 0) return;
  const names = flagged.map((each) => `${each.id} (${kindsOf(each).join(', ')})`);
  warn?.(
    `${count(flagged.length, 'mark')} flagged: ${listed(names, FLAGGED_SHOWN)}. The text report says why`,
  );
}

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
  warnOfFlags(format, run, options);
  const view = viewFor(format, run);
  for (const submission of view.submissions) {
    yield {
      name: fileName(submission.id) + format.extension,
      text: format.renderOne(view, submission, options),
    };
  }
}

export function checkAgainst(name: FormatName | 'sources'): void {
  if (name !== 'sources' && 'renderChanges' in formats[name]) return;
  const able = FORMATS.filter((each) => 'renderChanges' in formats[each]);
  throw new FarmError(`--against needs one of the formats ${able.join(', ')}, not ${name}.`);
}

/**
 * Throws what an import would for a misspelt column. `grade` asks before it touches the run folder.
 * A roster that is a pipe can be read only once, so it is left for the grading.
 */
export async function checkColumn(
  name: FormatName,
  options: ReportOptions & { roster?: string; rosterEncoding?: string },
): Promise<void> {
  const { columnOf }: Format = formats[name];
  const { roster: path, rosterEncoding } = options;
  if (!columnOf) return;
  if (path === undefined) return void columnOf(undefined, options);
  if (!existsSync(path) || !statSync(path).isFile()) return;
  checkEncoding('--roster-encoding', rosterEncoding);
  const { readRoster } = await import('../intake/roster/roster.js');
  columnOf((await readRoster(path, rosterEncoding)).sheet, options);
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
  if (!('renderOne' in format)) warnOfFlags(format, run, options);
  if ('renderOne' in format) for (const file of renderFiles(name, run, options)) yield file.text;
  else if (against) yield* format.renderChanges!(viewFor(format, run), viewFor(format, against));
  else yield* format.render(viewFor(format, run), options);
}
