// Loads a suite from disk: its cases, its files, and the testers and inputs outside it that its
// scripts name.
import { readdirSync, readFileSync, realpathSync, statSync, type Stats } from 'node:fs';
import { basename, dirname, join, posix, relative, resolve } from 'node:path';
import { STREAMS, SuiteError } from './model.js';
import type { Case, Suite, SuiteFile } from './model.js';
import { Scanner } from './scan.js';
import { scriptText } from './text.js';

const MAX_BYTES = 256 << 20;
const CASE_FILE = /^tests\/\d+\.(run|pre|post|rc|out|err|other|desc|points)$/;
const SYSTEM_PATH = /^\/(bin|sbin|usr|lib\w*|etc|dev|proc|sys|opt\/homebrew)(\/|$)/;

export interface LoadOptions {
  /** The folder that the scripts start in. By default, the one that holds the cases' folder. */
  home?: string;
  /** What stands in for a missing `pre`. By default, tests/pre in a `home` that is given. */
  pre?: string;
  /** By default, the name of the cases' folder. */
  name?: string;
  /** Folders of which nothing may become part of the suite, wherever they lie. */
  exclude?: string[];
}

/** Given a folder of cases, or one that holds tests/, returns the folder of cases. */
export function findCases(folder: string): string {
  if (!stat(folder)?.isDirectory()) {
    throw new SuiteError(`no suite in ${folder}: there is no such folder.`);
  }
  const found = [folder, join(folder, 'tests')].find(
    (path) => stat(path)?.isDirectory() && readdirSync(path).some((n) => /^\d+\.run$/.test(n)),
  );
  if (found) return resolve(found);
  throw new SuiteError(`no suite in ${folder}: neither it nor its tests/ holds an N.run file.`);
}

/** Throws a SuiteError if there is no suite, or if it is faulty. */
export function loadSuite(folder: string, options: LoadOptions = {}): Suite {
  const casesFolder = findCases(folder);
  const home = resolve(options.home ?? dirname(casesFolder));
  const ownFolder = relative(home, casesFolder) || '.';
  const excluded = (options.exclude ?? []).filter(stat).map((path) => realpathSync(path));
  const files = new FileSet(excluded.filter((path) => !within(realpathSync(casesFolder), path)));
  files.add('tests', casesFolder);
  // A second folder of cases often leans on the first one's `pre`, as under the stock runner.
  if (options.home) files.add('tests/pre', options.pre ?? join(home, 'tests/pre'));

  const readScript = (path: string) => {
    const real = resolve(home, path);
    if (!files.has(path) && (SYSTEM_PATH.test(real) || !stat(real)?.isFile())) return undefined;
    const bytes = files.get(path)?.bytes ?? readFileSync(real);
    return scriptText(bytes.subarray(0, 1024)).includes('\0') ? undefined : scriptText(bytes);
  };
  const pre = files.script('tests/pre');
  const scan = (homeNames: string[]) => {
    const scanner = new Scanner(readScript, ownFolder, homeNames);
    const preOutputs = scanner.scanPre(pre ?? '').outputs;
    return { scanner, cases: readCases(files, scanner, preOutputs, casesFolder) };
  };
  let { scanner, cases } = scan([]);
  const namesHome = [...scanner.paths].some((path) => path.startsWith(`../${basename(home)}/`));
  if (scanner.homeNames.length > 0) ({ scanner, cases } = scan(scanner.homeNames));
  else if (namesHome) ({ scanner, cases } = scan([basename(home)]));

  const xv6 = cases.some((each) => each.boots);
  addNamedFiles(files, scanner, home, ownFolder);
  const patterns = [...scanner.paths]
    .filter((path) => mayNameCaseFile(path, basename(casesFolder)))
    .map((path) => namePattern(posix.basename(path)));
  const scripts = [
    pre,
    ...cases.flatMap((each) => [each.pre, each.run, each.post]),
    ...scanner.testers.map((tester) => files.script(tester.path)),
  ];
  return {
    name: options.name ?? basename(casesFolder),
    folder: ownFolder,
    homeNames: scanner.homeNames,
    tree: scanner.tree,
    xv6,
    writesTests: scanner.writesTests,
    readsListings: scripts.some((text) => /\.(asm|sym)\b/.test(text ?? '')),
    pre,
    cases,
    testers: scanner.testers.filter((tester) => tester.role !== 'other' || files.has(tester.path)),
    files: files.sorted(),
    named: files
      .sorted()
      .map((file) => file.path)
      .filter((path) => isCaseFile(path) && patterns.some((p) => p?.test(posix.basename(path)))),
  };
}

/**
 * Loads a suite that is graded beside another, whose `pre` it uses if it has none. It then starts in
 * that one's home, as under `xv6farm test -d`; and so does any mere folder of cases in that home.
 */
export function loadSecondSuite(folder: string, first: string, exclude?: string[]): Suite {
  const [cases, firstCases] = [findCases(folder), findCases(first)];
  const home = dirname(firstCases);
  const pre = join(firstCases, 'pre');
  const borrows = !stat(join(cases, 'pre')) && stat(pre);
  const shares = borrows || (within(cases, home) && basename(cases) !== 'tests');
  return loadSuite(cases, shares ? { home, pre, exclude } : { exclude });
}

/** Whether a path is one of the N.* files that define a case. */
export function isCaseFile(path: string): boolean {
  return CASE_FILE.test(path);
}

/** The scan cannot follow every variable, but `$f.out` and `/tmp/*.out` are no reason to ship answers. */
function mayNameCaseFile(path: string, folderName: string): boolean {
  const [folder, name] = [posix.dirname(path), posix.basename(path)];
  if (!/^[/~$]/.test(path)) return folder === 'tests';
  const last = posix.basename(folder);
  return last === 'tests' || last === folderName || (last.includes('$') && /^\d+\./.test(name));
}

/** What a name with variables or stars can stand for. A bare `*` names no file in particular. */
function namePattern(name: string): RegExp | undefined {
  return /\.\w+$/.test(name) ? globPattern(name) : undefined;
}

function globPattern(name: string): RegExp {
  const parts = name.split(/\$\{\w+\}|\$\w+|\$\(\)|\[.*?\]|[*?]/);
  return new RegExp(`^${parts.map((part) => part.replace(/\W/g, '\\$&')).join('.*')}$`, 's');
}

function readCases(files: FileSet, scanner: Scanner, preOutputs: string[], where: string): Case[] {
  const stems = files.sorted().flatMap(({ path }) => /^tests\/(\d+)\.run$/.exec(path)?.[1] ?? []);
  if (stems.length === 0) throw new SuiteError(`no suite in ${where}: no N.run can be read.`);
  stems.sort((a, b) => Number(a) - Number(b));
  return stems.map((stem, index) => {
    if (index > 0 && Number(stem) === Number(stems[index - 1])) {
      const both = `${stems[index - 1]}.run and ${stem}.run`;
      throw new SuiteError(`${both} in ${where} have the same number. Rename one.`);
    }
    const script = (kind: string) => files.script(`tests/${stem}.${kind}`);
    const number = (kind: string, pattern: RegExp, example: string) => {
      const text = script(kind)?.trim();
      if (!text || pattern.test(text)) return text ? Number(text) : undefined;
      const file = join(where, `${stem}.${kind}`);
      throw new SuiteError(`${file} must hold one number, such as ${example}.`);
    };
    number('rc', /^-?\d+$/, '0');
    const kinds = ['pre', 'run', 'post'] as const;
    const [pre, run, post] = kinds.map(script);
    const found = kinds.map((kind) => scanner.scanCase(script(kind) ?? '', stem, kind));
    const outputs = [...preOutputs, ...found[0].outputs];
    return {
      number: Number(stem),
      stem,
      description: Buffer.from(script('desc') ?? '', 'latin1')
        .toString()
        .trim(),
      points: number('points', /^(\d+\.?\d*|\.\d+)$/, '2 or 0.5') ?? 1,
      run: run!,
      pre,
      post,
      hasOther: files.has(`tests/${stem}.other`),
      boots: found.some((each) => each.boots),
      plain: found.every((each) => each.plain),
      preTrusted: pre !== undefined && found[0].trusted,
      writes: STREAMS.filter((stream) => outputs.includes(`tests/${stem}.${stream}`)),
    };
  });
}

/** Adds what the scripts need from outside the cases' folder, but nothing of the suite's own tree. */
function addNamedFiles(files: FileSet, scanner: Scanner, home: string, ownFolder: string): void {
  const { tree } = scanner;
  const real = (path: string) => resolve(home, path);
  const isOwn = (path: string) =>
    (ownFolder === 'tests' ? /^tests(-out)?(\/|$)/ : /^tests-out(\/|$)/).test(path);
  // A tree that holds the home shares it with the testers.
  const inTree = (path: string) =>
    within(real(path), real(tree)) && !(within(home, real(tree)) && /test[^/]*\//.test(path));

  for (const { path, role } of scanner.testers) {
    if (isOwn(path) || (inTree(path) && role === 'other')) continue;
    files.add(path, real(path));
    if (inTree(path) || !files.has(path)) continue;
    // A tester may import its neighbours in ways that no scan of shell can see.
    const text = scriptText(files.get(path)!.bytes);
    for (const name of list(dirname(real(path)))) {
      const [, stem] = /^(.+)\.(py|exp|tcl|sh|pl|pm|awk)$/.exec(name) ?? [];
      const sibling = posix.join(posix.dirname(path), name);
      if (stem && text.includes(stem)) files.add(sibling, real(sibling));
    }
  }
  for (const pattern of scanner.paths) {
    // A lone star is more often an argument of `tr` or `grep` than the whole home.
    if (/^[/~]|\$|^[.*?]+$/.test(pattern)) continue;
    const folder = posix.dirname(pattern);
    const name = globPattern(posix.basename(pattern));
    const paths = /[*?]/.test(pattern)
      ? list(real(folder)).flatMap((each) => (name.test(each) ? posix.join(folder, each) : []))
      : [pattern];
    for (const path of paths) {
      const holdsOurs = [tree, '.', ownFolder].some((ours) => within(real(ours), real(path)));
      const isTree = stat(join(real(path), 'Makefile')) !== undefined;
      const foreignCases = path === 'tests' || isCaseFile(path);
      if (holdsOurs || isTree || foreignCases || isOwn(path) || inTree(path)) continue;
      files.add(path, real(path));
    }
  }
}

class FileSet {
  private readonly files = new Map<string, SuiteFile>();
  private bytes = 0;

  /** `excluded` has real paths. */
  constructor(private readonly excluded: string[]) {}

  has(path: string): boolean {
    return this.files.has(path);
  }

  get(path: string): SuiteFile | undefined {
    return this.files.get(path);
  }

  script(path: string): string | undefined {
    const file = this.files.get(path);
    return file && scriptText(file.bytes);
  }

  sorted(): SuiteFile[] {
    return [...this.files.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
  }

  /** Adds a file, or a folder's files, following links. What is not there is left out. */
  add(path: string, real: string, ancestors: string[] = []): void {
    const stats = stat(real);
    if (stats && this.isExcluded(stats.isDirectory() ? real : dirname(real))) return;
    if (stats?.isDirectory()) {
      const self = realpathSync(real);
      if (ancestors.includes(self)) return;
      for (const name of list(real)) {
        if (name === '.git' || name === 'tests-out' || name.endsWith(':Zone.Identifier')) continue;
        this.add(`${path}/${name}`, join(real, name), [...ancestors, self]);
      }
    } else if (stats?.isFile() && !this.files.has(path)) {
      if ((this.bytes += stats.size) > MAX_BYTES) {
        throw new SuiteError(`the suite passes ${MAX_BYTES >> 20} MiB at ${real}. Move it out.`);
      }
      try {
        const executable = (stats.mode & 0o111) !== 0;
        this.files.set(path, { path, bytes: readFileSync(real), executable });
      } catch (error) {
        throw new SuiteError(`cannot read the suite: ${(error as Error).message}`);
      }
    }
  }

  private isExcluded(folder: string): boolean {
    return this.excluded.some((each) => within(realpathSync(folder), each));
  }
}

function within(path: string, folder: string): boolean {
  return posix.relative(folder, path).split('/')[0] !== '..';
}

function stat(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

function list(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}
