// The options that several commands share, so that each is spelt, checked and described once.
import { availableParallelism } from 'node:os';
import { type Command, InvalidArgumentError, Option } from 'commander';

/** A parser for commander. */
export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

function seconds(text: string): number {
  if (Number(text) > 0 && Number(text) <= 1e6) return Number(text);
  throw new InvalidArgumentError('It must be a number of seconds, above 0 and at most 1000000.');
}

/** A parser for -t. */
export function caseFilter(text: string): number | string {
  if (/^\d+$/.test(text)) return wholeNumber(0, 2 ** 31)(text);
  if (text.trim() !== '') return text;
  throw new InvalidArgumentError("It must be a case's number, or part of its title.");
}

const RESULT_KINDS = ['tap', 'junit', 'gradescope', 'autolab', 'lines', 'exit'];

const definitions = {
  nats: () => [
    new Option('--nats <url>', 'work through this NATS server (several: commas between)'),
    new Option('--nats-token <token>', 'its token').env('NATS_TOKEN'),
    new Option('--nats-user <name>', 'its user').env('NATS_USER'),
    new Option('--nats-password <password>', "that user's password").env('NATS_PASSWORD'),
    new Option('--nats-creds <file>', 'a credentials file').env('NATS_CREDS'),
    new Option('--nats-ca <file>', 'use TLS, and trust this authority').env('NATS_CA'),
    new Option('--nats-cert <file>', 'a TLS client certificate').env('NATS_CERT'),
    new Option('--nats-key <file>', "that certificate's key").env('NATS_KEY'),
  ],
  agentTimeout: () => [
    new Option('--agent-timeout <seconds>', 'hand on the work of an agent that is silent so long')
      .argParser(wholeNumber(2, 3600))
      .helpGroup('Farm options:'),
  ],
  jobs: () => [
    new Option('-j, --jobs <n>', 'cases to run at once on this machine')
      .argParser(wholeNumber(1, 1024))
      .default(availableParallelism(), 'one for each core'),
  ],
  engine: () => [
    new Option('--engine <name>', 'what runs the guests')
      .choices(['builtin', 'qemu'])
      .default('builtin'),
  ],
  seed: () => [
    new Option('--seed <n>', "the CPUs' schedule; 0, the default, is the calm one").argParser(
      wholeNumber(0, 2 ** 31 - 1),
    ),
  ],
  seeds: () => [
    new Option(
      '--seeds <n>',
      'run each case under this many schedules; it must pass all',
    ).argParser(wholeNumber(1, 100_000)),
  ],
  timeout: () => [
    new Option('--timeout <seconds>', 'the budget of guest time, and of each script').argParser(
      seconds,
    ),
  ],
  cache: () => [new Option('--no-cache', 'neither read nor write the cache')],
  repairs: () => [new Option('--no-repairs', 'build trees exactly as they are')],
  shortcuts: () => [
    new Option('--no-shortcuts', 'take the slow way wherever a scan would pick a fast one'),
  ],
  sandbox: () => [new Option('--no-sandbox', "run submissions' code with your own rights")],
  suites: () => [
    new Option(
      '--suite <dir>',
      "the folder that holds tests/ or the course's grader, or tests/ itself",
    ).makeOptionMandatory(),
    new Option('--hidden <dir>', 'a second suite, of which students see only the verdicts'),
    new Option('--base <dir>', 'the starter tree, for the files that a submission lacks'),
    new Option('--src <path>', 'where the tree is inside a submission'),
  ],
  adjust: () => [
    new Option(
      '--adjust <csv>',
      'a sheet of extensions, excuses, extra points and marks given by hand',
    ),
  ],
  grader: () => [
    new Option('--grader <command>', "the course's own grader, to run in the suite's folder"),
    new Option('--results <kind>', "how to read that grader's results").choices(RESULT_KINDS),
  ],
  sanitize: () => [
    new Option('--sanitize', 'also look for races, use after free and the like, in every case'),
  ],
  exact: () => [new Option('--exact', 'run cases in order on one disk, and compare every byte')],
};

export function addOptions(command: Command, ...names: (keyof typeof definitions)[]): Command {
  for (const name of names) {
    for (const option of definitions[name]()) {
      command.addOption(name === 'nats' ? option.helpGroup('Farm options:') : option);
    }
  }
  return command;
}
