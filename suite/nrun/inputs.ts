// Decides which files outside the folder of the cases are shipped with a suite. The home may also hold
// a solution and hidden cases, so only what the scripts name is shipped. That is a guess, and
// `missedInput` checks it: a case that fails for want of a file that was left out gets no mark.
import { closeSync, openSync, readSync } from 'node:fs';
import { dirname, join, posix, resolve } from 'node:path';
import { isCaseFile, isRunFile } from './case-files.js';
import { expandGlob, list, stat, within, type FileSet } from '../file-set.js';
import { SuiteError } from '../model.js';
import type { SuiteFacts } from './scan/facts.js';
import type { Tester } from './model.js';
import { SETTINGS_FILE } from '../settings.js';

const MAX_LEFT_OUT = 2000;
const SOURCE =
  /(^|\/)((GNU)?makefile[^/]*|CMakeLists\.txt|README[^/]*)$|\.(c|cc|cpp|h|hpp|s|ld|mk|o|d|a|so|img|sh|bash|py|pl|awk|exp|js|ts|rb|go|rs|java|class|sql|md)$/i;

/** Names that a course gives to its own programs, and to the folders that hold them. */
const COURSE_NAME =
  /(^|[/_.-])(check|test|grad|verif|validat|oracle|gen|driver|harness|ref|compare|scripts?\/)/i;
const SCRATCH_OR_SYSTEM = /^\/(tmp\/[^/]*$|tmp$|dev|proc|sys|usr|bin|sbin|lib\w*|etc)(\/|$)/;

interface Layout {
  /** Absolute. The others are relative to it. */
  home: string;
  tree: string;
  ownFolder: string;
  xv6: boolean;
}

export class Inputs {
  constructor(
    private readonly files: FileSet,
    private readonly layout: Layout,
    private readonly facts: SuiteFacts,
  ) {}

  /** A tree that holds the home shares it with the testers. */
  private isInTree(path: string): boolean {
    const isTester = this.treeHoldsHome && /test[^/]*\//.test(path);
    return within(this.real(path), this.real(this.layout.tree)) && !isTester;
  }

  /** Adds `files` of xv6farm.yaml. */
  addDeclared(patterns: string[]): void {
    for (const pattern of patterns) {
      const paths = expandGlob(this.layout.home, pattern);
      const where = `"files" in ${join(this.layout.home, SETTINGS_FILE)}`;
      if (paths.length === 0)
        throw new SuiteError(`${where} names ${pattern}, which is not there.`);
      for (const path of paths) {
        if (this.holdsTreeOrCases(path)) {
          throw new SuiteError(`${where} names ${path}, which holds the tree or the cases.`);
        }
        if (!this.isAmongCases(path)) this.add(path);
      }
    }
  }

  /** Adds the testers that the scripts call, and what they and the scripts name. */
  addNamed(): void {
    for (const tester of this.facts.testers) this.addTester(tester);
    const sources = this.sourcesInTree();
    const courses = sources.filter((path) => COURSE_NAME.test(path));
    if (courses.length < sources.length) courses.forEach((path) => this.add(path));
    for (const pattern of this.facts.paths) {
      // A lone star is more often an argument of `tr` or `grep` than the whole home.
      if (/^[/~$]|^[.*?/]+$|^(\.\.\/)*[$[{]/.test(pattern)) continue;
      for (const path of expandGlob(this.layout.home, pattern)) {
        if (!this.mayShip(path)) continue;
        if (this.isInTree(path)) this.addIfCourseData(path, pattern);
        else if (!this.facts.made.has(path)) this.addFromOutsideTree(path);
      }
    }
  }

  /** Whether a program that a script runs is neither shipped nor likely to come from a submission. */
  isLacking(path: string): boolean {
    const name = posix.basename(path);
    const isCopied = [...this.facts.inputs].some((each) => posix.basename(each) === name);
    if (this.files.has(path) || isCopied || this.isMade(path)) return false;
    return !this.isInTree(path) || path.endsWith('.exp');
  }

  /** The paths that the scripts name or enter, that are nowhere, and that are the course's to supply. */
  absent(withFolders: boolean): string[] {
    const { paths, entered } = this.facts;
    const isCourses = (path: string) => /^(tests|\.\.)\/|^\//.test(path) && !this.isInTree(path);
    const isElsewhere = (path: string) => this.treeHoldsHome || !this.isInTree(path);
    const folders = [...entered].filter((path) => withFolders && isElsewhere(path));
    return [...[...paths].filter(isCourses), ...folders]
      .filter((path) => isLiteral(path) && !SCRATCH_OR_SYSTEM.test(path) && !isCaseFile(path))
      .filter((path) => !this.files.has(path) && !this.isMade(path) && !stat(this.real(path)));
  }

  /**
   * What the home holds besides the suite and the tree's own files, a folder before its content. With
   * `withSources`, also those that the scripts name in the tree, if any of them might be the course's.
   */
  leftOut(withSources: boolean): string[] {
    const { programs } = this.facts;
    const found: string[] = [];
    const folders = ['.'];
    for (const folder of folders) {
      for (const name of list(this.real(folder))) {
        const path = posix.join(folder, name);
        const isFolder = stat(this.real(path))?.isDirectory();
        if (found.length >= MAX_LEFT_OUT || name.startsWith('.') || this.files.has(path)) continue;
        if (this.isAmongCases(path) || path === this.layout.tree) continue;
        if (isFolder && this.files.isExcluded(this.real(path))) continue;
        if (isFolder) folders.push(path);
        if (!this.isInTree(path) || (this.isData(path) && !programs.has(path))) found.push(path);
      }
    }
    const shipped = this.files.sorted().map(({ path }) => path);
    const sources = withSources && this.sourcesInTree().length > 1 ? this.sourcesInTree() : [];
    const absolute = [...this.facts.paths].filter((path) => /^\/./.test(path));
    const named = [
      ...sources.filter((path) => SOURCE.test(path)),
      ...absolute.filter((path) => !SCRATCH_OR_SYSTEM.test(path)),
    ];
    return [
      ...found.filter((path) => !shipped.some((each) => each.startsWith(`${path}/`))),
      ...named.filter((path) => !this.files.has(path) && stat(this.real(path))?.isFile()),
    ];
  }

  /** Where the tree is the home, the scripts and sources that the cases run or compile. */
  private sourcesInTree(): string[] {
    if (!this.treeHoldsHome || this.layout.xv6) return [];
    return [...this.facts.programs]
      .filter((path) => this.isInTree(path) && isLiteral(path) && !this.isMade(path))
      .filter((path) => SOURCE.test(path) || !COURSE_NAME.test(path));
  }

  private addTester({ path, role }: Tester): void {
    if (!this.isAmongCases(path)) {
      if (this.isInTree(path) && role === 'other') return;
      this.add(path);
    }
    if (!this.isAmongCases(path) && !this.isInTree(path)) this.addNeighbours(path);
    this.addMentioned(path);
  }

  /** A file in the tree is the submission's, unless it is data that the scripts feed to a program. */
  private addIfCourseData(path: string, pattern: string): void {
    const { inputs, results, programs } = this.facts;
    const isInput = inputs.has(pattern) && !results.has(pattern);
    if (isInput && !programs.has(path) && !this.isMade(path) && this.isData(path)) this.add(path);
  }

  private addFromOutsideTree(path: string): void {
    // A folder with a Makefile is some tree, unless the scripts build it beside the tree.
    const isBuilt = this.facts.signs.get('make')?.includes(path);
    if (isBuilt || !stat(join(this.real(path), 'Makefile'))) this.add(path);
    if (path.endsWith('CMakeLists.txt')) this.addMentioned(path, true);
  }

  private isMade(path: string): boolean {
    return [...this.facts.made].some((each) => within(path, each));
  }

  /** A tester may import its neighbours in ways that no scan of shell can see. */
  private addNeighbours(tester: string): void {
    const text = this.files.script(tester);
    for (const name of list(dirname(this.real(tester)))) {
      const [, stem] = /^(.+)\.(py|exp|tcl|sh|pl|pm|awk)$/.exec(name) ?? [];
      if (stem && text?.includes(stem)) this.add(posix.join(posix.dirname(tester), name));
    }
  }

  /** Adds the data that a script in another language seems to name, from the home or from its folder. */
  private addMentioned(script: string, withSources = false): void {
    const code = (this.files.script(script) ?? '').replace(/^\s*#.*/gm, '');
    const words = code.match(withSources ? /[\w./-]+/g : /(?<=["'])[\w./-]+|[\w.-]+\/[\w./-]*/g);
    for (const word of new Set(words)) {
      // What follows the last whole name may be filled in when the script runs.
      const named = [word, posix.dirname(word)].map((each) => each.replace(/^\/+/, ''));
      const path = named
        .flatMap((each) => [each, posix.join(posix.dirname(script), each)])
        .map((each) => posix.normalize(`${each}/.`))
        .find((each) => stat(this.real(each)));
      if (path === undefined || !this.mayShip(path)) continue;
      const isSourceOfIts = withSources && !this.isInTree(path);
      if (isSourceOfIts || this.isData(path)) this.add(path);
    }
  }

  /** Whether a file, or all of a folder, is nothing that a submission would be expected to bring. */
  private isData(path: string, depth = 0): boolean {
    const stats = stat(this.real(path));
    if (this.isInTree(path)) {
      const isAtTop = posix.dirname(path) === '.' && !stats?.isDirectory();
      if (!this.treeHoldsHome || (this.layout.xv6 && isAtTop)) return false;
    }
    if (!stats?.isDirectory()) {
      return !SOURCE.test(path) && !isRunFile(posix.basename(path)) && !isProgram(this.real(path));
    }
    const names = list(this.real(path)).filter((name) => !/^README/i.test(name));
    return depth < 8 && names.every((name) => this.isData(`${path}/${name}`, depth + 1));
  }

  private mayShip(path: string): boolean {
    const isOtherCases = path === 'tests' || isCaseFile(path);
    return !this.holdsTreeOrCases(path) && !isOtherCases && !this.isAmongCases(path);
  }

  private get treeHoldsHome(): boolean {
    return within(this.layout.home, this.real(this.layout.tree));
  }

  private holdsTreeOrCases(path: string): boolean {
    const { tree, ownFolder } = this.layout;
    return [tree, '.', ownFolder].some((ours) => within(this.real(ours), this.real(path)));
  }

  private isAmongCases(path: string): boolean {
    const { ownFolder } = this.layout;
    return (
      /^tests-out(\/|$)/.test(path) ||
      (ownFolder !== '.' && `${path}/`.startsWith(`${ownFolder}/`)) ||
      (path.startsWith('tests/') && this.files.has(path))
    );
  }

  private add(path: string): void {
    this.files.add(path, this.real(path));
  }

  private real(path: string): string {
    return resolve(this.layout.home, path);
  }
}

function isLiteral(path: string): boolean {
  return !/[$*?\s[{~]/.test(path);
}

/** By its first bytes: ELF, Mach-O or `#!`. A mode says nothing, since Windows shares set them all. */
function isProgram(path: string): boolean {
  if (!stat(path)?.isFile()) return false;
  const start = Buffer.alloc(4);
  try {
    const fd = openSync(path, 'r');
    readSync(fd, start);
    closeSync(fd);
  } catch {
    return false;
  }
  return /^(7f454c46|cffaedfe|2321)/.test(start.toString('hex'));
}
