// xv6farm test: the suite in the current folder. It takes the flags of run-tests.sh.
import { type Command, InvalidArgumentError, Option } from 'commander';
import { loadTestRun, type TestOptions } from '../../api/index.js';
import { exitWith } from '../interrupt.js';
import { rememberFailure } from '../last-failure.js';
import { addOptions, caseFilter } from '../options.js';
import { Progress } from '../output/progress.js';

const FORMATS = ['text', 'tap', 'junit', 'json'] as const;
const MOST_SHARDS = 1000;

interface Options extends TestOptions {
  verbose?: boolean;
  keepConsoles?: boolean;
  record?: boolean;
  format: (typeof FORMATS)[number];
}

export function register(program: Command): void {
  const command = program
    .command('test')
    .description("run the suite in this assignment's folder")
    .option('-v, --verbose', "show each case's description and command, and the build")
    .option(
      '-t, --test <case>',
      'run only this case: its number, or part of its title (may be repeated)',
      (text, earlier: (number | string)[] = []) => [...earlier, caseFilter(text)],
    )
    .option('-c, --continue', 'go on after a failure')
    .option('-s, --skip-pre', "skip the suite's one-time pre-test")
    .option('-d, --dir <dir>', 'the folder of the cases (default: tests)')
    .option('--shard <i/n>', 'run only the Ith of N shares of the cases', parseShard)
    .option('--durations <run...>', "balance the shares by earlier runs' times")
    .addOption(new Option('--format <format>', 'what to print').choices(FORMATS).default('text'))
    .option('--out <run>', 'keep the run folder, for report and debug')
    .addOption(
      new Option('--record', "write the expected files from this solution's outputs").conflicts([
        'format',
        'out',
        'sanitize',
        'shard',
        'skipPre',
        'verbose',
      ]),
    );
  addOptions(command, 'jobs', 'engine', 'seed', 'seeds', 'timeout', 'cache', 'repairs', 'exact');
  // `test` has no sandbox. The flag is taken, so that one set of flags serves every command.
  command.addOption(new Option('--no-sandbox').hideHelp());
  addOptions(command, 'sanitize')
    .option('--base <dir>', 'with --sanitize: the starter tree, whose own findings are left out')
    .option('--keep-consoles', 'keep tests-out/N.console for the cases that pass too');
  addOptions(command, 'shortcuts', 'grader', 'nats', 'agentTimeout');
  command.action((options: Options) => exitWith((signal) => test(options, signal)));
}

function parseShard(text: string): TestOptions['shard'] {
  const [index, count] = /^\d+\/\d+$/.test(text) ? text.split('/').map(Number) : [0, 0];
  if (index >= 1 && index <= count && count <= MOST_SHARDS) return { index, count };
  throw new InvalidArgumentError(
    `It must be I/N, with I from 1 to N and N at most ${MOST_SHARDS}.`,
  );
}

async function test(options: Options, signal: AbortSignal): Promise<number> {
  if (options.record) return (await import('./record.js')).record(options, signal);
  const { withTestRun } = await loadTestRun();
  const { TestOutput } = await import('../output/test-output.js');
  const { renderReport } = await import('../../coordinator/index.js');
  const progress = new Progress();
  const output = new TestOutput({ ...options, lines: options.format === 'text' }, progress);
  const onEvent: TestOptions['onEvent'] = (event) => {
    progress.listen(event);
    output.listen(event);
  };
  return withTestRun({ ...options, signal, onEvent }, async (run) => {
    if (options.format !== 'text' && !signal.aborted) {
      for (const text of renderReport(options.format, run)) process.stdout.write(text);
    }
    if (!signal.aborted) await rememberFailure(run.submissions[0].cases, options);
    const verdicts = run.submissions[0].cases.map(({ verdict }) => verdict);
    if (verdicts.includes('farm-error')) return 2;
    return verdicts.every((verdict) => verdict === 'passed') ? 0 : 1;
  });
}
