// `xv6farm report`: makes a report from run folders, or serves the dashboard for one.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { extname, join } from 'node:path';
import { Command, Option } from 'commander';
import { markingOf, type MarkingFlags } from '../../api/index.js';
import * as coordinator from '../../coordinator/index.js';
import type { FormatName, ReportOptions, RunView } from '../../coordinator/index.js';
import { FarmError } from '../../protocol/index.js';
import { addExportOptions, exportOptionsOf, type ExportOptions } from '../export-options.js';
import { addOptions, wholeNumber } from '../options.js';
import type { ServeOptions } from './serve.js';
import { print, writeFile } from '../output/write.js';
import { warn } from '../output/terminal.js';

interface Options extends ServeOptions, ExportOptions, MarkingFlags {
  course?: string;
  replace?: boolean;
  format: FormatName | 'sources';
  out?: string;
  against?: string;
  submission?: string;
  roster?: string;
  rosterEncoding?: string;
  serve?: boolean;
}

function forSubmission(run: RunView, id: string | undefined): RunView {
  if (id === undefined) return run;
  const submissions = run.submissions.filter((each) => each.id === id.normalize('NFC'));
  return coordinator.viewWith(run, { submissions });
}

function refuseUnknown(id: string, { submissions }: RunView): never {
  const ids = submissions.map((submission) => submission.id);
  const near = ids.filter((each) => each.toLowerCase().includes(id.toLowerCase())).slice(0, 5);
  const advice =
    near.length > 0 ? `Did you mean ${near.join(' or ')}?` : 'The text report lists the ids.';
  throw new FarmError(`the run has no submission ${id}. ${advice}`);
}

/** Files of an earlier export would be compared too, so the folder must be new. */
function writeSources(run: RunView, out: string | undefined, options: ReportOptions): void {
  if (out === undefined || (existsSync(out) && readdirSync(out).length > 0)) {
    throw new FarmError('--format sources needs --out with a new or empty folder.');
  }
  let written = 0;
  for (const { name, data } of coordinator.renderSources(run, options)) {
    writeFile(join(out, name), [data]);
    written++;
  }
  warn(`wrote ${written} ${written === 1 ? 'file' : 'files'} to ${out}`);
}

async function writeReport(
  run: RunView,
  { format, out }: Options,
  options: ReportOptions,
): Promise<void> {
  if (format === 'sources') return writeSources(run, out, options);
  const { length } = run.submissions;
  const hasFiles = coordinator.hasFileForEachSubmission(format);
  if (out === undefined) {
    if (hasFiles && length > 1)
      warn(`these are ${length} reports, one after another. Give --out DIR for a file each.`);
    return print(coordinator.renderReport(format, run, options));
  }
  const isFolder = statSync(out, { throwIfNoEntry: false })?.isDirectory() ?? extname(out) === '';
  if (!hasFiles || (length === 1 && !isFolder))
    return writeFile(out, coordinator.renderReport(format, run, options));
  for (const { name, text } of coordinator.renderFiles(format, run, options))
    writeFile(join(out, name), [text]);
  warn(`wrote ${length} ${length === 1 ? 'file' : 'files'} to ${out}`);
}

/** What a course file says of marks and of the gradebook. Its other keys are for `grade` alone. */
async function fromCourseFile(file: string): Promise<MarkingFlags & ExportOptions> {
  const grade = (await import('./grade.js')).register(new Command());
  (await import('../course-file.js')).applyCourseFile(grade, file);
  const { due, late, adjust, ...rest } = grade.opts<MarkingFlags & ExportOptions>();
  return { due, late, adjust, ...exportOptionsOf(rest) };
}

async function report(folders: string[], flags: Options): Promise<void> {
  const options = {
    ...(flags.course !== undefined && (await fromCourseFile(flags.course))),
    ...flags,
  };
  const marking = await markingOf(options);
  if (options.replace && folders.length < 2) {
    throw new FarmError('--replace needs two run folders: the first, then the resubmissions.');
  }
  if (options.against !== undefined) coordinator.checkAgainst(options.format);
  if (options.nats !== undefined && !options.serve) {
    throw new FarmError(
      "--nats is only for --serve, whose terminals it puts on the farm's agents.",
    );
  }
  const runs = folders.map((folder) => coordinator.readRun(folder));
  if (options.serve && runs.length > 1) throw new FarmError('--serve takes one run folder.');
  const earlier = options.against === undefined ? undefined : coordinator.readRun(options.against);
  if (options.serve) {
    await coordinator.adjustRuns(runs, runs[0], marking, warn);
    return (await import('./serve.js')).serveRun(runs[0], earlier, options);
  }

  const { run: merged, gaps } = coordinator.mergeRuns(runs, { replace: options.replace, warn });
  const { roster, rosterEncoding: encoding } = options;
  if (roster !== undefined && merged.info.kind !== 'grade')
    throw new FarmError('--roster is for a run of grade, and this one is of test.');
  const whole =
    roster === undefined
      ? merged
      : await coordinator.withRoster(merged, roster, { encoding, warn });
  await coordinator.adjustRuns(runs, whole, marking, warn);
  const run = forSubmission(whole, options.submission);
  if (options.submission !== undefined && run.submissions.length === 0)
    refuseUnknown(options.submission, whole);
  const against = earlier && forSubmission(earlier, options.submission);

  await writeReport(run, options, { ...exportOptionsOf(options), against, warn });

  for (const gap of gaps) warn(`${gap}.`);
  if (run.info.kind !== 'test') warnOfUnmarked(run);
  else if (gaps.length > 0 || !coordinator.allPassed(run)) process.exitCode = 1;
}

function warnOfUnmarked(run: RunView): void {
  const unmarked = run.submissions.filter(
    (submission) =>
      coordinator.markOf(submission) === undefined && !coordinator.isExcused(submission),
  );
  if (unmarked.length === 0) return;
  const shown = unmarked.slice(0, 5).map(({ id }) => id);
  const more = unmarked.length > 5 ? ` and ${unmarked.length - 5} more` : '';
  const cause = 'a case was not run, or met a fault of the suite, the host or the farm';
  warn(`no final mark for ${shown.join(', ')}${more}: ${cause}. Run the same grade command again.`);
}

export function register(program: Command): void {
  const command = program
    .command('report')
    .description('make a report from a run, or from the shards of one')
    .argument('<run...>', 'the --out folders of test or grade')
    .addOption(
      new Option('--format <name>', 'what to make')
        .choices(coordinator.ALL_FORMATS)
        .default('text'),
    )
    .option(
      '--out <path>',
      'write to this file; for a format with a file for each submission, this folder',
    )
    .option('--against <run>', 'list each verdict and mark that changed since this earlier run')
    .option('--replace', "a later run's submission takes the place of the same student's")
    .option('--course <file>', "grade's course file, for its due date, adjustments and column")
    .option('--submission <id>', 'report on this submission alone')
    .option('--roster <file>', 'match the submissions to this roster, in place of the one of grade')
    .option('--roster-encoding <name>', "the roster's code page, if it marks none")
    .addOption(
      new Option('--serve', 'show the run in the dashboard, until Ctrl-C').conflicts([
        'format',
        'out',
        'submission',
        'column',
        'newColumn',
        'outOf',
        'zeroMissing',
        'roster',
      ]),
    )
    .addOption(
      new Option('--port <n>', "the dashboard's port; by default a free one")
        .argParser(wholeNumber(0, 65535))
        .implies({ serve: true }),
    );
  addOptions(addExportOptions(command), 'adjust', 'nats').action(report);
}
