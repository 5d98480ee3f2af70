// Loads a suite from disk: its settings, its cases, and the files that its scripts need.
import { readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, join, posix, relative, resolve } from 'node:path';
import { isCaseFile, normalizeCaseFiles } from './case-files.js';
import { FileSet, globPattern, stat, within } from '../file-set.js';
import { Inputs } from './inputs.js';
import type { LoadOptions } from '../format.js';
import { STREAMS, SuiteError } from '../model.js';
import type { NRunCase, NRunSuite } from './model.js';
import { SuiteFacts, type ScriptEffects } from './scan/facts.js';
import { Scanner } from './scan/scanner.js';
import { readSettings, SETTINGS_FILE, type Settings } from '../settings.js';
import { scriptText } from '../text.js';
import { treeCandidates } from './tree.js';

const SYSTEM_PATH = /^\/(bin|sbin|usr|lib\w*|etc|dev|proc|sys|opt\/homebrew)(\/|$)/;
const KINDS = ['pre', 'run', 'post'] as const;

export function load(casesFolder: string, given: LoadOptions): NRunSuite {
  const options = { ...given, ...(given.beside ? borrowedFrom(given.beside, casesFolder) : {}) };
  const home = resolve(options.home ?? dirname(casesFolder));
  const ownFolder = relative(home, casesFolder) || '.';
  const settings = readSettings(home);
  const excluded = (options.exclude ?? []).filter(stat).map((path) => realpathSync(path));
  const files = new FileSet(excluded.filter((path) => !within(realpathSync(casesFolder), path)));
  files.add('tests', casesFolder);
  normalizeCaseFiles(files, casesFolder);
  // A second folder of cases often leans on the first one's `pre`, as under the stock runner.
  if (options.home) files.add('tests/pre', options.pre ?? join(home, 'tests/pre'));

  const scan = scanScripts(files, home, ownFolder);
  const { facts } = scan;
  if (scan.cases.size === 0) {
    throw new SuiteError(`no suite in ${casesFolder}: no N.run can be read.`);
  }
  const tree = settings.tree ?? guessTree(facts, home, options);
  const xv6 = [...scan.cases.values()].flat().some((found) => found.boots);
  const inputs = new Inputs(files, { home, tree, ownFolder, xv6 }, facts);
  inputs.addDeclared(settings.files ?? []);
  inputs.addNamed();

  const testers = facts.testers.filter(({ role, path }) => role !== 'other' || files.has(path));
  const lacks = (found: ScriptEffects[]): string[] =>
    [...new Set(found.flatMap(({ programs }) => programs))].filter(
      (path) => inputs.isLacking(path) && !testers.some((each) => each.path === path),
    );
  const cases = [...scan.cases].map(([stem, found]): NRunCase => {
    const outputs = [...scan.pre.outputs, ...found[0].outputs];
    return {
      ...readCase(files, stem, casesFolder),
      boots: found.some((each) => each.boots),
      plain: found.every((each) => each.plain),
      preTrusted: files.has(`tests/${stem}.pre`) && found[0].trusted,
      writes: STREAMS.filter((stream) => isWritten(`${stem}.${stream}`, outputs, settings)),
      lacks: lacks(found),
    };
  });

  const pre = files.script('tests/pre');
  const scripts = [
    pre,
    ...cases.flatMap((each) => [each.pre, each.run, each.post]),
    ...testers.map((tester) => files.script(tester.path)),
  ];
  return {
    name: basename(casesFolder),
    folder: ownFolder,
    homeNames: facts.homeNames,
    tree,
    xv6,
    writesTests: facts.writesTests || settings.writes !== undefined,
    readsListings: scripts.some((text) => /\.(asm|sym)\b/.test(text ?? '')),
    sharesOutputs: cases.some(readsOtherOutputs),
    ordered: settings.ordered,
    protect: settings.protect,
    pre,
    preTrusted: scan.pre.trusted,
    preLacks: lacks([scan.pre]),
    cases,
    testers,
    files: files.sorted(),
    named: namedCaseFiles(files, facts, basename(casesFolder)),
    leftOut: options.inPlace ? undefined : inputs.leftOut(settings.files === undefined),
    absent: inputs.absent(settings.tree === undefined && !options.inPlace),
  };
}

/**
 * A suite that is graded beside another uses that one's `pre` if it has none. It then starts in that
 * one's home, as under `xv6farm test -d`; and so does any mere folder of cases in that home.
 */
function borrowedFrom(firstCases: string, cases: string): { home?: string; pre?: string } {
  const home = dirname(firstCases);
  const pre = join(firstCases, 'pre');
  const borrows = !stat(join(cases, 'pre')) && stat(pre);
  const shares = borrows || (within(cases, home) && basename(cases) !== 'tests');
  return shares ? { home, pre } : {};
}

interface Scan {
  facts: SuiteFacts;
  pre: ScriptEffects;
  /** Of N.pre, N.run and N.post, by stem, in the order of the cases. */
  cases: Map<string, ScriptEffects[]>;
}

function scanScripts(files: FileSet, home: string, ownFolder: string): Scan {
  const readScript = (path: string) => {
    const real = resolve(home, path);
    if (!files.has(path) && (SYSTEM_PATH.test(real) || !stat(real)?.isFile())) return undefined;
    const bytes = files.get(path)?.bytes ?? readFileSync(real);
    return scriptText(bytes.subarray(0, 1024)).includes('\0') ? undefined : scriptText(bytes);
  };
  const stems = files.sorted().flatMap(({ path }) => /^tests\/(\d+)\.run$/.exec(path)?.[1] ?? []);
  stems.sort((a, b) => Number(a) - Number(b));
  const scan = (homeNames: string[]): Scan => {
    const facts = new SuiteFacts(ownFolder, homeNames);
    const scanner = new Scanner(readScript, facts);
    const pre = scanner.scanPre(files.script('tests/pre') ?? '');
    const scanCase = (stem: string) =>
      KINDS.map((kind) =>
        scanner.scanCase(files.script(`tests/${stem}.${kind}`) ?? '', stem, kind),
      );
    return { facts, pre, cases: new Map(stems.map((stem) => [stem, scanCase(stem)])) };
  };
  // Paths that lead out of the home and back in can be resolved only once its name is known.
  const first = scan([]);
  const { homeNames, paths } = first.facts;
  if (homeNames.length > 0) return scan(homeNames);
  const namesHome = [...paths].some((path) => path.startsWith(`../${basename(home)}/`));
  return namesHome ? scan([basename(home)]) : first;
}

function guessTree(facts: SuiteFacts, home: string, { inPlace }: LoadOptions): string {
  const candidates = treeCandidates(facts.signs, facts, home);
  if (candidates.length === 1 || inPlace) return candidates[0];
  throw new SuiteError(
    `cannot tell where this suite wants a submission: ${candidates.join(' or ')}. ` +
      `Write "tree: FOLDER" in ${join(home, SETTINGS_FILE)}.`,
  );
}

function readCase(files: FileSet, stem: string, where: string) {
  const script = (kind: string) => files.script(`tests/${stem}.${kind}`);
  const number = (kind: string, pattern: RegExp, example: string) => {
    const text = script(kind)?.trim();
    if (!text || pattern.test(text)) return text ? Number(text) : undefined;
    const file = join(where, `${stem}.${kind}`);
    throw new SuiteError(`${file} must hold one number, such as ${example}.`);
  };
  number('rc', /^-?\d+$/, '0');
  return {
    number: Number(stem),
    stem,
    description: Buffer.from(script('desc') ?? '', 'latin1')
      .toString()
      .trim(),
    points: number('points', /^(\d+\.?\d*|\.\d+)$/, '2 or 0.5') ?? 1,
    run: script('run')!,
    pre: script('pre'),
    post: script('post'),
    hasOther: files.has(`tests/${stem}.other`),
  };
}

function isWritten(name: string, outputs: string[], { writes = [] }: Settings): boolean {
  const declares = (path: string) => globPattern(posix.basename(path)).test(name);
  return outputs.includes(`tests/${name}`) || writes.some(declares);
}

function readsOtherOutputs({ stem, pre, run, post }: NRunCase): boolean {
  const own = new RegExp(`tests-out/(${stem}|\\$\\{?testnum\\}?)\\.`, 'g');
  return `${pre} ${run} ${post}`.replace(own, '').includes('tests-out');
}

function namedCaseFiles(files: FileSet, facts: SuiteFacts, folderName: string): string[] {
  const patterns = [...facts.paths]
    .filter((path) => mayNameCaseFile(path, folderName))
    .map((path) => namePattern(posix.basename(path)));
  return files
    .sorted()
    .map((file) => file.path)
    .filter((path) => isCaseFile(path) && patterns.some((p) => p?.test(posix.basename(path))));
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
