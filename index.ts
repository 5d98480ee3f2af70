// The package's API: grading, the emulator and the gdb stub. docs/api.md shows each in use.
import { gradeClass, type GradeOptions as CommandOptions } from './api/grade-class.js';
import { resultsOf, type Results } from './coordinator/index.js';

export type { CaseResults, Results, RunEvent, SubmissionResults } from './coordinator/index.js';
export { ENGINE_VERSION, INSTRUCTIONS_PER_SECOND, Machine } from './emulator/index.js';
export type { InputEvent, MachineConfig, Observer, Processor } from './emulator/index.js';
export type { RunLimits, Snapshot, Stop, Trap, Watchpoint } from './emulator/index.js';
export { MachineTarget, serveConnection, TargetError, type Target } from './gdbstub/index.js';
export type { Verdict } from './protocol/index.js';

/** The options of `xv6farm grade`, in camel case. `--no-cache` is `cache: false`. */
export type GradeOptions = Omit<CommandOptions, 'around'>;

function check(from: string, options: Partial<GradeOptions> = {}): void {
  for (const [name, path] of Object.entries({
    class: from,
    suite: options.suite,
    out: options.out,
  })) {
    if (typeof path !== 'string' || path === '')
      throw new TypeError(`grade needs a path as ${name}`);
  }
  if (
    options.reference !== undefined &&
    (typeof options.reference !== 'string' || !options.reference)
  )
    throw new TypeError('grade needs a path as reference');
  for (const [name, least] of [
    ['jobs', 1],
    ['seeds', 1],
    ['seed', 0],
    ['agentTimeout', 2],
  ] as const) {
    const value = options[name] ?? least;
    if (!Number.isInteger(value) || value < least || value >= 2 ** 31) {
      throw new RangeError(`${name} is a whole number from ${least} up, not ${value}`);
    }
  }
  const { timeout = 1, engine = 'builtin' } = options;
  if (!(Number.isFinite(timeout) && timeout > 0)) {
    throw new RangeError(`timeout is a number of seconds above 0, not ${timeout}`);
  }
  if (engine !== 'builtin' && engine !== 'qemu') {
    throw new RangeError(`engine is 'builtin' or 'qemu', not ${engine}`);
  }
}

/**
 * Grades a folder or archive of submissions into the run folder `options.out`, and gives what its
 * results.json holds. If `options.signal` stops it, the results are not `complete`.
 */
export async function grade(from: string, options: GradeOptions): Promise<Results> {
  check(from, options);
  return resultsOf(await gradeClass(from, options));
}
