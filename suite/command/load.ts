// Loads a grader's command, how its results are read, and the files that it needs.
import { realpathSync } from 'node:fs';
import { basename, join, posix, resolve } from 'node:path';
import { expandGlob, FileSet, globPattern, stat, within } from '../file-set.js';
import type { LoadOptions } from '../format.js';
import { SuiteError } from '../model.js';
import { readSettings, resultsKind, SETTINGS_FILE, type Settings } from '../settings.js';
import { courseFiles, Home, isProduct, writtenBy } from './home.js';
import { ruleOf, targetsOf } from './makefile.js';
import type { CommandSuite } from './model.js';
import { checkPattern } from './results/lines.js';

const MOST_LEFT_OUT = 2000;

export function load(folder: string, options: LoadOptions): CommandSuite {
  const settings = readSettings(folder);
  const command = options.grader ?? settings.grader!;
  const excluded = (options.exclude ?? []).filter(stat).map((path) => realpathSync(path));
  const files = new FileSet(excluded.filter((path) => !within(realpathSync(folder), path)));
  const home = new Home(folder, files);

  const rules = targetsOf(command).map((target) => [
    target,
    ruleOf(home.makefile('.') ?? '', target),
  ]);
  const start = [command, ...rules.map(([, rule]) => rule)].join('\n');
  const reachable = home.reachableFrom(start);
  const called = [...reachable.keys()].filter((path) => home.isScript(path));
  const code = [start, ...called.map((path) => home.text(path)?.replace(/^\s*#.*/gm, ''))].join(
    '\n',
  );
  const tree = settings.tree ?? home.guessTree(command, code);
  const xv6 = home.isXv6(tree) || /qemu/i.test(code);

  const treePath = resolve(folder, tree);
  const isInTree = (path: string) => within(resolve(folder, path), treePath);
  // Beside a grader of kernels, a folder with no Makefile holds no solution.
  const mayHoldSolution = isInTree('.') && (!xv6 || home.makefile(tree) !== undefined);
  const others = [...reachable.keys()].filter((path) => path.startsWith('../') && !isInTree(path));
  const chosen = mayHoldSolution
    ? courseFiles(home, reachable, xv6)
    : [...home.filesIn('.', (path) => path === tree || home.isXv6(path)), ...others];
  const isWritten = writtenBy(code);
  for (const path of chosen) {
    const isLeftover =
      isProduct(path) ||
      path === settings['results-file'] ||
      (isWritten(path) && !home.isScript(path));
    if (!isLeftover) files.add(path, resolve(folder, path));
  }
  for (const path of declaredFiles(folder, settings)) files.add(path, resolve(folder, path));

  const shipped = files.sorted().map(({ path }) => path);
  const leftOut = () =>
    home
      .filesIn('.', (path) => path === tree)
      .filter((path) => !files.has(path) && !isWritten(path));
  const mayWrite = (settings.writes ?? []).map(globPattern);
  return {
    format: 'command',
    name: basename(folder),
    folder: '.',
    homeNames: code.includes(`../${basename(folder)}`) ? [basename(folder)] : [],
    tree,
    xv6,
    readsListings: /\.(asm|sym)\b/.test(code),
    ordered: false,
    protect: settings.protect,
    unlisted: true,
    points: settings.points,
    cases: [{ number: 0, description: `the run of ${command}`, points: 0 }],
    files: files.sorted(),
    leftOut: options.inPlace ? undefined : leftOut().slice(0, MOST_LEFT_OUT),
    command,
    ...resultsSettings(settings, options),
    scripts: shipped.filter((path) => home.isScript(path)),
    writable: shipped.filter((path) => mayWrite.some((pattern) => pattern.test(path))),
    rules:
      isInTree('.') && !files.has('Makefile')
        ? Object.fromEntries(rules.filter(([, rule]) => rule) as [string, string][])
        : undefined,
  };
}

function resultsSettings(settings: Settings, options: LoadOptions) {
  const { pattern, 'results-file': resultsFile } = settings;
  let results = settings.results ?? (pattern === undefined ? undefined : 'lines');
  try {
    if (options.results !== undefined) results = resultsKind(options.results);
  } catch (error) {
    throw new SuiteError(`--results ${(error as Error).message}.`);
  }
  if (pattern !== undefined) checkPattern(pattern);
  return { results, resultsFile, pattern };
}

function declaredFiles(folder: string, { files = [] }: Settings): string[] {
  return files.flatMap((pattern) => {
    const paths = expandGlob(folder, pattern).map((path) => posix.normalize(path));
    if (paths.length > 0) return paths;
    throw new SuiteError(
      `"files" in ${join(folder, SETTINGS_FILE)} names ${pattern}, which is not there.`,
    );
  });
}
