// Grades the one submission in Gradescope's /autograder. The process must be root's and its own: this
// sets its environment, for the workers to inherit.
import fs from 'node:fs';
import { join } from 'node:path';
import { markOf, renderReport, type Run } from '../../coordinator/index.js';
import { gradeClass } from '../grade-class.js';
import { readCourse } from './stored-course.js';

/** Of Gradescope's time limit, what is left for its own start and for writing the results. */
const SPARE_SECONDS = 30;

/** Gradescope's results.json. It records no mark for one that has no `score`. */
export interface AutograderResults {
  score?: number;
  output: string;
}

export const withoutMark = (cause: string): string => `No mark: ${cause}. Tell the course staff.`;

export async function autograde(
  folder: string,
  warn: (message: string) => void,
): Promise<{ results: AutograderResults; run: Run }> {
  const { course, settings } = readCourse(join(folder, 'source/course'));
  // This one change hides the suites, the cache, the results, and the metadata with earlier results.
  fs.chmodSync(folder, 0o700);
  const work = join(folder, 'xv6farm');
  const [from, out] = [join(work, 'class'), join(work, 'run')];
  for (const path of [from, out]) fs.rmSync(path, { recursive: true, force: true });
  const links = { recursive: true, verbatimSymlinks: true };
  fs.cpSync(join(folder, 'submission'), join(from, 'submission'), links);
  process.env.XDG_CACHE_HOME = join(work, 'cache');
  process.env.XV6FARM_SANDBOX = 'other-user';

  const signal = AbortSignal.timeout(Math.round(settings.minutes * 60 - SPARE_SECONDS) * 1000);
  const run = await gradeClass(from, {
    ...{ ...settings, loaded: course, out, signal },
    suite: join(folder, 'source'),
    // Sandboxes of this kind share /tmp and the ports.
    jobs: 1,
    onEvent: (event) => event.type === 'warning' && warn(event.message),
  });
  const text = [...renderReport('gradescope', run)].join('');
  const results = JSON.parse(text) as AutograderResults;
  if (markOf(run.submissions[0]) === undefined) {
    const cause = signal.aborted
      ? `the autograder's ${settings.minutes} min ran out before every case had run`
      : 'a case could not be judged, which may be no fault of yours';
    results.output = `${withoutMark(cause)}\n\n${results.output}`.trim();
  }
  return { results, run };
}
