// The course as an autograder has it: a folder with the loaded suites, the trees that intake needs,
// and the options. Suites are stored as loaded, so every format and every path outside the suite's
// folder works as under `grade`, and nothing else in the course's folders is sent.
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { packSuite, unpackSuite } from '../../suite/index.js';
import type { Course } from '../course.js';
import type { SharedOptions } from '../options.js';

export interface AutograderSettings extends Pick<
  SharedOptions,
  'seed' | 'seeds' | 'timeout' | 'repairs' | 'shortcuts' | 'exact'
> {
  base?: string;
  src?: string;
  /** The assignment's time limit on Gradescope. */
  minutes: number;
}

type Stored = AutograderSettings & Pick<Course, 'assignment'>;

const copy = (from: string, to: string, filter?: (path: string) => boolean): void =>
  fs.cpSync(fs.realpathSync(from), to, { recursive: true, verbatimSymlinks: true, filter });

export function writeCourse(folder: string, course: Course, settings: AutograderSettings): void {
  const { suite, hidden, assignment, tree } = course;
  const { seed, seeds, timeout, repairs, shortcuts, exact, src, minutes } = settings;
  fs.mkdirSync(folder);
  fs.writeFileSync(join(folder, 'suite'), packSuite(suite));
  if (hidden) fs.writeFileSync(join(folder, 'hidden'), packSuite(hidden));
  if ((suite.protect?.length || hidden?.protect?.length) && fs.existsSync(tree)) {
    copy(tree, join(folder, 'tree'), (path) => basename(path) !== '.git');
  }
  // An archive is told by its name.
  const base = settings.base && `base/${basename(fs.realpathSync(settings.base))}`;
  if (base) copy(settings.base!, join(folder, base));
  const run = { seed, seeds, timeout, repairs, shortcuts, exact };
  const stored: Stored = { ...run, src, minutes, base, assignment };
  fs.writeFileSync(join(folder, 'settings.json'), JSON.stringify(stored, null, 2));
}

export function readCourse(folder: string): { course: Course; settings: AutograderSettings } {
  const read = (name: string) => fs.readFileSync(join(folder, name));
  const { assignment, ...settings } = JSON.parse(String(read('settings.json'))) as Stored;
  const hidden = fs.existsSync(join(folder, 'hidden')) ? unpackSuite(read('hidden')) : undefined;
  return {
    course: { suite: unpackSuite(read('suite')), hidden, assignment, tree: join(folder, 'tree') },
    settings: { ...settings, base: settings.base && join(folder, settings.base) },
  };
}
