// The N.run format of OSTEP's tester: tests/N.run is case N's command, and N.rc, N.out and N.err are
// what it must give.
import { join } from 'node:path';
import { list, stat } from '../file-set.js';
import type { SuiteFormat } from '../format.js';
import { findCase, STREAMS } from '../model.js';
import { isCaseFile, isRunFile } from './case-files.js';
import { compare, expectedBytes, expectedOutputs, whyUnjudgeable } from './compare.js';
import { load } from './load.js';
import type { NRunCase, NRunSuite } from './model.js';

export const nrun: SuiteFormat<NRunSuite> = {
  notFound: 'neither it nor its tests/ holds an N.run file',
  find: (folder) =>
    [folder, join(folder, 'tests')].find(
      (path) => stat(path)?.isDirectory() && list(path).some(isRunFile),
    ),
  load,
  compare,
  whyUnjudgeable,
  expectedOutputs,

  describe: (suite, number) => ({
    command: Buffer.from(findCase(suite, number).run, 'latin1').toString(),
    title: `${number}.run`,
    logTitle: `Output of ${number}.pre and ${number}.post`,
  }),

  // The scripts travel in `cases`, so of the N.* files only those that a script names are needed.
  forAgents: (suite) => ({
    ...suite,
    cases: suite.cases.map((each) => ({ ...each, description: '', points: 1 })),
    files: suite.files.filter(({ path }) => !isCaseFile(path) || suite.named.includes(path)),
  }),

  exposedAnswers: (suite) =>
    suite.cases
      .flatMap((each) => storedStreams(each).map((stream) => `${each.stem}.${stream}`))
      .filter((name) => !name.endsWith('.rc') && suite.named.includes(`tests/${name}`)),

  // The cases must change no file, and have their drivers build the tree in the same way.
  canShareFolder(suite, numbers) {
    const cases = numbers.map((number) => findCase(suite, number));
    const harmless = (each: NRunCase) =>
      each.plain && each.pre === undefined && each.post === undefined;
    const variablesOf = ({ run }: NRunCase) => String(run.match(/\b(?!CPUS=)[A-Z_]+=\S+/g)?.sort());
    const buildsAlike = new Set(cases.map(variablesOf)).size <= 1;
    return !suite.sharesOutputs && cases.every(harmless) && buildsAlike;
  },

  contentOf(suite) {
    const answers = (each: NRunCase) =>
      storedStreams(each).map((stream) =>
        Buffer.from(expectedBytes(suite, each, stream)).toString('base64'),
      );
    return {
      cases: [suite.pre, suite.cases.map((each) => [each, answers(each)])],
      inputs: suite.files.filter(({ path }) => !isCaseFile(path)),
    };
  },
};

/** The streams whose expected files no script writes. */
function storedStreams({ writes }: NRunCase) {
  return STREAMS.filter((stream) => !writes.includes(stream));
}
