// xv6farm grade: a whole class, with a progress bar and a closing table.
import { join } from 'node:path';
import type { Command } from 'commander';
import type { Grading, Run } from '../coordinator/index.js';
import { gradeClass, type GradeOptions } from './grade-class.js';
import { exitWith } from './interrupt.js';
import { addOptions } from './options.js';
import { Progress } from './progress.js';
import { warn } from './terminal.js';

const CAUSES_SHOWN = 5;

export function register(program: Command): void {
  const command = program
    .command('grade')
    .description('grade a class')
    .argument('<class>', 'a folder or archive with one entry for each submission')
    .requiredOption('--suite <dir>', 'the folder that holds tests/, or tests/ itself')
    .requiredOption('--out <run>', 'the run folder; give it again to go on where it stopped')
    .option('--hidden <dir>', 'a second suite, of which students see only the verdicts')
    .option('--base <dir>', 'the starter tree, for the files that a submission lacks')
    .option('--src <path>', 'where the tree is inside a submission')
    .option('--roster <csv>', "the gradebook's list of students")
    .option('--roster-encoding <name>', "the roster's code page, if it marks none")
    .option('--name-encoding <name>', 'the code page of names in archives that mark none');
  addOptions(command, 'jobs', 'engine', 'seed', 'seeds', 'timeout', 'cache', 'repairs');
  addOptions(command, 'sandbox', 'exact', 'nats', 'agentTimeout');
  command.action((from: string, options: GradeOptions) =>
    exitWith((signal) => grade(from, options, signal)),
  );
}

async function grade(from: string, options: GradeOptions, signal: AbortSignal): Promise<number> {
  let exitCode = 0;
  const around = async (grading: Grading, finish: () => Promise<void>): Promise<void> => {
    await finish();
    exitCode = await close(grading.run);
  };
  await gradeClass(from, { ...options, signal, onEvent: new Progress().listen, around });
  return exitCode;
}

/** Says how the run ended, and returns the exit code. */
async function close(run: Run): Promise<number> {
  if (run.info.finishedAt === undefined) {
    warn('stopped. Run the same command again to go on from here.');
    return 2;
  }
  const { renderReport } = await import('../coordinator/index.js');
  for (const text of renderReport('text', run)) process.stdout.write(text);
  warn(`results are in ${join(run.folder, 'results.json')}`);

  const errors = run.submissions.flatMap(({ cases }) =>
    cases.filter(({ verdict }) => verdict === 'farm-error'),
  );
  if (errors.length === 0) return 0;
  const causes = [...new Set(errors.map(({ explanation }) => explanation.split('\n')[0]))];
  warn(
    [
      `${errors.length} of the cases got no mark, through a fault of the farm's:`,
      ...causes.slice(0, CAUSES_SHOWN).map((cause) => `  ${cause}`),
      'The same command runs only those again.',
    ].join('\n'),
  );
  return 2;
}
