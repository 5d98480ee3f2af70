// Grading a class, without a terminal: what `xv6farm grade` and the package's API both do.
import { resolve } from 'node:path';
import { loadRunner } from '../agent/index.js';
import { ENGINE_VERSION } from '../emulator/version.js';
import { FarmError, type Broker } from '../protocol/index.js';
import type { Grading, GradingOptions, Run, RunEvent } from '../coordinator/index.js';
import type { Course, IntakeFlags } from './course.js';
import { requireSandbox, withFarm } from './farm.js';
import { markingOf, type MarkingFlags } from './marking.js';
import { runOptionsOf, type SharedOptions } from './options.js';
import { checkReference } from './reference.js';
import { checkSanitize, sanitizingOf } from './sanitize.js';

export interface GradeClassOptions extends SharedOptions, IntakeFlags, MarkingFlags {
  /** The folder that holds tests/ or the course's grader, or tests/ itself. */
  suite: string;
  hidden?: string;
  /** What `suite` and `hidden` hold, if that was loaded beforehand. */
  loaded?: Course;
  /** The run folder. If it holds an earlier attempt, grading goes on from there. */
  out: string;
  /** Stops the run, with all that is done so far kept. */
  signal?: AbortSignal;
  onEvent?(this: void, event: RunEvent): void;
  /** Lets the dashboard watch the run, with intake's warnings. It must call `finish`. */
  wrapRun?(
    grading: Grading,
    finish: () => Promise<void>,
    warnings: readonly string[],
  ): Promise<void>;
}

/** `from` is a folder or an archive, with one entry for each submission. */
export async function gradeClass(from: string, options: GradeClassOptions): Promise<Run> {
  if (resolve(options.out) === resolve(from)) {
    throw new FarmError(`--out ${options.out} is the class itself. Give another folder.`);
  }
  checkSanitize(options);
  const onWarning = (message: string): void => options.onEvent?.({ type: 'warning', message });
  return withFarm({ ...options, onWarning }, (broker) => gradeOn(broker, from, options, onWarning));
}

async function gradeOn(
  broker: Broker,
  from: string,
  options: GradeClassOptions,
  warn: (message: string) => void,
): Promise<Run> {
  const [{ intakeOptionsOf, loadCourse }, { Grading, openClass }, runner] = await Promise.all([
    import('./course.js'),
    import('../coordinator/index.js'),
    loadRunner(),
    broker.address === undefined && requireSandbox({ ...options, onWarning: warn }),
  ]);
  const { out, reference } = options;
  const marking = await markingOf(options);
  const course = options.loaded ?? loadCourse(options, [from, out], warn);
  const { suite, hidden } = course;
  const exclude = [out, options.suite, options.hidden ?? []].flat();
  const intake = { ...intakeOptionsOf(course, options), exclude };
  const submissions = await openClass(from, intake);
  let grading: Grading | undefined;
  try {
    submissions.warnings.forEach((message) => warn(message));
    const run: Omit<GradingOptions, 'submissions'> = {
      ...{ out, broker, suite, hidden },
      kind: 'grade',
      options: runOptionsOf(options),
      seeds: options.seeds,
      engineVersion: ENGINE_VERSION,
      runnerVersion: runner.runnerVersion(),
      toolchain: broker.address === undefined ? await runner.toolchainIdentity() : undefined,
    };
    if (reference !== undefined) {
      run.listedBy = (await checkReference(reference, intake, run, warn, options.signal))?.info;
    }
    if (options.sanitize) run.sanitize = await sanitizingOf(intake, run, warn, options.signal);
    const opened = (grading = await Grading.open({ ...run, submissions, marking }));
    if (options.onEvent) opened.subscribe(options.onEvent);
    const finish = (): Promise<void> => opened.finish(options.signal);
    await (options.wrapRun ? options.wrapRun(opened, finish, submissions.warnings) : finish());
    return opened.run;
  } finally {
    await grading?.close();
    await submissions.close();
  }
}
