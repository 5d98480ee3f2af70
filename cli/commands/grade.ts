// xv6farm grade: a whole class, with a progress bar and a closing table.
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Option, type Command } from 'commander';
import { loadGradeClass, type GradeClassOptions } from '../../api/index.js';
import {
  checkColumn,
  isExcused,
  markOf,
  ONE_FILE_FORMATS,
  renderReport,
} from '../../coordinator/index.js';
import type { FormatName, Run } from '../../coordinator/index.js';
import { addCourseFile } from '../course-file.js';
import { addExportOptions, exportOptionsOf, type ExportOptions } from '../export-options.js';
import { exitWith } from '../interrupt.js';
import { addOptions, wholeNumber } from '../options.js';
import { Progress } from '../output/progress.js';
import { warn } from '../output/terminal.js';

const CAUSES_SHOWN = 5;

interface Options extends GradeClassOptions, ExportOptions {
  format: FormatName;
  /** From the course file. */
  class?: string;
  dashboard?: boolean;
  port?: number;
}

export function register(program: Command): Command {
  const command = program
    .command('grade')
    .description('grade a class')
    .argument('[class]', 'a folder or archive with one entry for each submission');
  addOptions(addCourseFile(command), 'suites')
    .requiredOption('--out <run>', 'the run folder; give it again to go on where it stopped')
    .option('--reference <dir>', 'your own solution: it is graded first, and must be perfect')
    .option(
      '--partial-builds',
      'a test program that does not link costs only the cases that run it',
    )
    .option('--roster <file>', "the gradebook's list of students")
    .option('--roster-encoding <name>', "the roster's code page, if it marks none")
    .option('--name-encoding <name>', 'the code page of names in archives that mark none')
    .addOption(
      new Option('--format <name>', 'what to print at the end')
        .choices(ONE_FILE_FORMATS)
        .default('text'),
    )
    .option('--dashboard', 'watch the run in a browser; it stays until Ctrl-C')
    .addOption(
      new Option('--port <n>', "the dashboard's port (default: a free one)")
        .argParser(wholeNumber(0, 65535))
        .implies({ dashboard: true }),
    );
  addExportOptions(command);
  addOptions(command, 'jobs', 'engine', 'seed', 'seeds', 'timeout', 'cache', 'repairs', 'sanitize');
  addOptions(command, 'adjust', 'shortcuts', 'sandbox', 'exact', 'grader', 'nats', 'agentTimeout');
  return command.action(grade);
}

async function grade(given: string | undefined, options: Options, command: Command): Promise<void> {
  const from = given ?? options.class ?? command.error("error: missing required argument 'class'");
  // On a large machine V8 lets garbage grow to three times what is live, which is every case's state.
  setFlagsFromString('--heap-growing-percent=50');
  await checkColumn(options.format, options);
  let exitCode: number | undefined;
  await exitWith(async (signal) => {
    const wrapRun: GradeClassOptions['wrapRun'] = async (grading, finish, warnings) => {
      const work = async (): Promise<void> => {
        await finish();
        if (grading.run.info.finishedAt !== undefined)
          exitCode = await printSummary(grading.run, options);
        else warn('stopped. Run the same command again to go on from here.');
      };
      if (!options.dashboard) return work();
      const { withDashboard } = await import('./serve.js');
      return withDashboard(grading, work, signal, options.port, warnings);
    };
    const { gradeClass } = await loadGradeClass();
    await gradeClass(from, { ...options, signal, onEvent: new Progress().listen, wrapRun });
    return exitCode ?? 2;
  });
  // Once the run has finished, a signal only closes the dashboard.
  if (exitCode !== undefined) process.exitCode = exitCode;
}

/** Says how the run ended, and returns the exit code. */
async function printSummary(run: Run, options: Options): Promise<number> {
  for (const text of renderReport(options.format, run, { ...exportOptionsOf(options), warn }))
    process.stdout.write(text);
  warn(`results are in ${join(run.folder, 'results.json')}`);

  const unmarked = run.submissions.filter((each) => markOf(each) === undefined && !isExcused(each));
  const errors = unmarked.flatMap(({ cases }) =>
    cases.filter(({ verdict }) => verdict === 'farm-error'),
  );
  if (errors.length === 0) return 0;
  const causes = [...new Set(errors.map(({ explanation }) => explanation.split('\n')[0]))];
  warn(
    [
      `${errors.length} of the cases got no mark, through a fault of the suite, the host or the farm:`,
      ...causes.slice(0, CAUSES_SHOWN).map((cause) => `  ${cause}`),
      'The same command runs only those again.',
    ].join('\n'),
  );
  return 2;
}
