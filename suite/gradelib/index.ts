// The gradelib format of MIT's labs, for xv6 and JOS. The suite is a tree, usually the starter, with
// gradelib.py and a script. The script judges, so a result carries its grade.
import { basename, join } from 'node:path';
import { expandGlob, FileSet } from '../file-set.js';
import type { SuiteFormat } from '../format.js';
import { findCase } from '../model.js';
import { readSettings } from '../settings.js';
import { courseFiles } from './course-files.js';
import { listTests, scriptsIn } from './list.js';
import { LIBRARY, type GradelibSuite } from './model.js';

const NOTHING = new Uint8Array();

export const gradelib: SuiteFormat<GradelibSuite> = {
  notFound: `it has no ${LIBRARY} with a script that uses it`,
  find: (folder) => (scriptsIn(folder).length > 0 ? folder : undefined),

  load(home) {
    const { ordered, protect = [], files: declared = [] } = readSettings(home);
    const { script, args, cases } = listTests(home);
    const listed = [...protect, ...declared].flatMap((pattern) => expandGlob(home, pattern));
    const files = new FileSet([]);
    for (const path of [script, LIBRARY, ...courseFiles(home, script), ...listed]) {
      files.add(path, join(home, path));
    }
    return {
      format: 'gradelib',
      name: basename(script, '.py'),
      folder: '.',
      homeNames: [],
      tree: '.',
      xv6: true,
      readsListings: [script, LIBRARY].some((path) => /\.asm\b/.test(files.script(path)!)),
      ordered,
      script,
      args,
      cases,
      files: files.sorted(),
    };
  },

  forAgents: (suite) => suite,
  exposedAnswers: () => [],
  // Every boot writes the one disk image, and JOS links another kernel for each test.
  canShareFolder: () => false,
  compare: () => [],
  whyUnjudgeable: () => undefined,
  expectedOutputs: () => ({ rc: NOTHING, out: NOTHING, err: NOTHING }),
  describe: (suite, number) => ({
    command: `./${suite.script} ${JSON.stringify(findCase(suite, number).description)}`,
    title: suite.script,
    logTitle: 'Output of the programs that the test ran',
  }),
  contentOf: ({ cases, files }) => ({ cases, inputs: files }),
};
