// The package's `grade`. It checks the options that commander checks for the command.
import type { Results } from '../coordinator/index.js';
import type { GradeClassOptions } from './grade-class.js';

/** The options of `xv6farm grade`, in camel case. `--no-cache` is `cache: false`. */
export type GradeOptions = Omit<GradeClassOptions, 'wrapRun' | 'loaded'>;

function checkOptions(from: string, options: Partial<GradeOptions> = {}): void {
  const { suite, out, reference } = options;
  const paths = { class: from, suite, out, ...(reference !== undefined && { reference }) };
  for (const [name, path] of Object.entries(paths)) {
    if (typeof path !== 'string' || !path) throw new TypeError(`grade needs a path as ${name}`);
  }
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
  if ('course' in options)
    throw new TypeError('grade takes no course file. Give its keys as options');
  for (const name of ['grader', 'results', 'adjust'] as const) {
    const { [name]: value = name } = options;
    if (typeof value !== 'string' || !value) throw new TypeError(`grade needs text as ${name}`);
  }
  const { timeout = 1, engine = 'builtin' } = options;
  if (!(Number.isFinite(timeout) && timeout > 0)) {
    throw new RangeError(`timeout is a number of seconds above 0, not ${timeout}`);
  }
  if (engine !== 'builtin' && engine !== 'qemu') {
    throw new RangeError(`engine is 'builtin' or 'qemu', not ${String(engine)}`);
  }
}

/**
 * Grades a folder or archive of submissions into the run folder `options.out`, and gives what its
 * results.json holds. If `options.signal` stops it, the results are not `complete`.
 */
export async function grade(from: string, options: GradeOptions): Promise<Results> {
  checkOptions(from, options);
  const { gradeClass } = await import('./grade-class.js');
  const { resultsOf } = await import('../coordinator/index.js');
  return resultsOf(await gradeClass(from, options));
}
