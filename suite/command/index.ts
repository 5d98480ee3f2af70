// Any other grader: a command of the course's, given by --grader or in xv6farm.yaml. It runs as one
// provisional case, and what it reports becomes the cases.
import { FileSet, list } from '../file-set.js';
import type { SuiteFormat } from '../format.js';
import { readSettings, SETTINGS_FILE } from '../settings.js';
import { Home } from './home.js';
import { load } from './load.js';
import { ruleOf } from './makefile.js';
import type { CommandSuite } from './model.js';

const NOTHING = new Uint8Array();
const TARGETS = ['grade', 'check', 'test', 'tests'];
const INTERPRETERS: Record<string, string> = {
  py: 'python3',
  exp: 'expect',
  pl: 'perl',
  rb: 'ruby',
  js: 'node',
};

export const command: SuiteFormat<CommandSuite> = {
  find: (folder, { grader }) => ((grader ?? readSettings(folder).grader) ? folder : undefined),
  load,
  forAgents: (suite) => ({ ...suite, points: undefined }),
  // The grader judges inside the sandbox, so all that it has can be read there.
  exposedAnswers: () => [],
  canShareFolder: () => false,
  compare: () => [],
  whyUnjudgeable: () => undefined,
  expectedOutputs: () => ({ rc: NOTHING, out: NOTHING, err: NOTHING }),
  describe: (suite) => ({
    command: suite.command,
    title: 'The grader',
    logTitle: 'What the grader printed',
  }),
  contentOf: (suite) => ({
    cases: [suite.command, suite.results, suite.resultsFile, suite.pattern, suite.points],
    inputs: suite.files,
  }),
};

/** For a folder with no suite: what in it looks like a grader, and how to say so. */
export function suggestGrader(folder: string): string | undefined {
  const home = new Home(folder, new FileSet([]));
  const makefile = home.makefile('.') ?? '';
  const paths = ['.', 'tests', 'test', 'scripts'].flatMap((each) =>
    list(`${folder}/${each}`).map((name) => (each === '.' ? name : `${each}/${name}`)),
  );
  const scripts = paths.filter(
    (path) =>
      /(^|\/)(auto|run[-_]?)?(grad|check|test|run\.)[^/]*$/i.test(path) && home.isScript(path),
  );
  const found = [
    ...TARGETS.filter((target) => ruleOf(makefile, target)).map((target) => [
      `the Makefile's target "${target}"`,
      `make ${target}`,
    ]),
    ...scripts.map((path) => [path, commandFor(path, home.text(path) ?? '')]),
  ];
  if (found.length === 0) return undefined;
  const names = found
    .slice(0, 4)
    .map(([name]) => name)
    .join(', ');
  const [[first, line]] = found;
  return (
    `It has ${names}. If ${found.length > 1 ? first : 'that'} is the course's grader, write "grader: ${line}" in ` +
    `${SETTINGS_FILE}, or give --grader '${line}'.`
  );
}

function commandFor(path: string, text: string): string {
  const named = /^#!.*?\b(bash|sh|python[\d.]*|expect|perl)\b/.exec(text)?.[1];
  return `${named ?? INTERPRETERS[path.replace(/.*\./, '')] ?? 'bash'} ${path}`;
}
