// The tree to grade, while it is put together: a folder of the submission laid over the base, and
// then any files and patches from beside it.

import { posix } from 'node:path';
import { listed } from './find-tree.js';
import { Homes, withoutCopyMark } from './homes.js';
import { Unreadable } from '../limits.js';
import {
  hasWord,
  isInToolFolder,
  isScript,
  isSame,
  isSource,
  isVersionOf,
  textOf,
  type Files,
  type Source,
} from './sources.js';
import type { SuiteScripts } from './suite-scripts.js';
import { isOtherLayout, isWholeTree, MAKEFILES } from './xv6-shape.js';

const foldersOf = (path: string): string[] =>
  [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));

export class Draft {
  readonly notes: string[] = [];
  readonly repairs: string[] = [];
  /** Whether the folder had a whole kernel, and not only the changed files. */
  readonly isWhole: boolean;
  /** Absent too if it is laid out in another way. */
  readonly base?: Files;
  private rules?: string;

  constructor(
    public files: Files,
    base?: Files,
    /** Only for a suite that is not xv6's. */
    scripts?: SuiteScripts,
  ) {
    this.isWhole = isWholeTree([...files.keys()]);
    if (!base && scripts) this.restoreNames(scripts);
    if (!base) return;
    if (isOtherLayout([...files.keys()], [...base.keys()])) {
      this.notes.push('took nothing from the base, which is laid out in another way');
      return;
    }
    this.base = base;
    this.nameMakefile(base);
    this.placeLooseFiles(base);
    this.fillFrom(base);
    this.rules = undefined;
  }

  /** Whether the tree's makefiles name this file, its object or its folder. */
  isBuilt(path: string): boolean {
    this.rules ??= [...this.files]
      .filter(([name]) => /(^|\/)(GNU)?makefile$|\.mk$/i.test(name))
      .map(([, file]) => textOf(file).replace(/#.*/g, ''))
      .join('\n');
    const { dir, name } = posix.parse(path);
    const word = (dir || name).replace(/[^\w]/g, '\\$&');
    const pattern = dir ? `(?<![\\w-])${word}/` : `(?<![\\w/-])_?${word}(?![\\w/-])`;
    return new RegExp(pattern).test(this.rules);
  }

  /** A source that the makefiles name is a file in its own right, whatever it was copied from. */
  homesOf(path: string, file: Source, homes: Homes): string[] {
    const isOwn = isSource(path) && this.isBuilt(posix.basename(path));
    return isOwn ? homes.of(path) : homes.find(path, file);
  }

  /** Whether the code in the tree's top folder has this word. */
  mentions(word: string): boolean {
    return [...this.files].some(
      ([path, file]) =>
        !path.includes('/') && (isSource(path) || isScript(path)) && hasWord(textOf(file), word),
    );
  }

  /** Whether a file can be put at `path`: none is at a folder above it, and it is no folder. */
  hasRoomFor(path: string): boolean {
    if (foldersOf(path).some((above) => this.files.has(above))) return false;
    return ![...this.files.keys()].some((other) => other.startsWith(`${path}/`));
  }

  private move(from: string, to: string): void {
    this.files.set(to, this.files.get(from)!);
    this.files.delete(from);
    this.notes.push(`took ${from} to be ${to}`);
  }

  /** With no base, `prog (1).c` is `prog.c` if the suite or the tree's own code asks for that. */
  private restoreNames(scripts: SuiteScripts): void {
    // The copy with the highest number comes first.
    for (const path of [...this.files.keys()].reverse()) {
      const { dir, base: name } = posix.parse(path);
      if (!scripts.reaches(path) || MAKEFILES.includes(name)) continue;
      const original = withoutCopyMark(name);
      const isUsed = (each: string) => this.mentions(each) || this.isBuilt(each);
      const asked =
        scripts.fileFor(name) ??
        (original !== name && isSource(original) && isUsed(original) ? original : name);
      const home = posix.join(dir, asked);
      if (!this.files.has(home) && this.hasRoomFor(home) && !this.mentions(name))
        this.move(path, home);
    }
  }

  /** Suites edit the makefile by the name that the base gives it, whichever make would prefer. */
  private nameMakefile(base: Files): void {
    const [wanted, own] = [base, this.files].map((files) =>
      MAKEFILES.find((name) => files.has(name)),
    );
    if (!wanted || !own || own === wanted) return;
    if (this.files.has(wanted) && !isSame(this.files.get(wanted), base.get(wanted))) return;
    const includesIt = new RegExp(`^-?include\\s+(\\./)?${wanted}\\s*$`, 'm');
    if (!includesIt.test(textOf(this.files.get(own)!))) this.move(own, wanted);
  }

  /** An LMS takes files without their folders: `vm (1).c` goes where the base has its only `vm.c`. */
  private placeLooseFiles(base: Files): void {
    const homes = new Homes(base);
    const isRenamed = (path: string): boolean =>
      !homes.of(path).some((home) => posix.basename(home) === posix.basename(path));
    // A file under its own name comes first, then the copy with the highest number.
    const strangers = [...this.files.keys()]
      .filter((path) => !base.has(path) && !MAKEFILES.includes(path) && !isInToolFolder(path))
      .reverse()
      .sort((a, b) => Number(isRenamed(a)) - Number(isRenamed(b)));
    for (const path of strangers) {
      const file = this.files.get(path)!;
      const fits = (home: string): boolean => {
        if (this.files.has(home) || !this.hasRoomFor(home)) return false;
        if (posix.dirname(home) === posix.dirname(path))
          return !isSource(path) || !this.isWhole || isVersionOf(file, base.get(home)!) !== false;
        if (this.isWhole) return false;
        return !path.includes('/') || isVersionOf(file, base.get(home)!) === true;
      };
      const home = chooseHome(path, file, this.homesOf(path, file, homes).filter(fits), base);
      if (home !== undefined) this.move(path, home);
    }
  }

  private fillFrom(base: Files): void {
    const { files } = this;
    const folders = new Set([...files.keys()].flatMap(foldersOf));
    const lacking = [...base.keys()].filter(
      (path) =>
        !files.has(path) && !folders.has(path) && !foldersOf(path).some((up) => files.has(up)),
    );
    for (const path of lacking) files.set(path, base.get(path)!);
    if (lacking.length > 0) this.repairs.push(`took from the base: ${listed(lacking)}`);
  }
}

/** Of several files with its name, a file replaces the only one that it is a version of. */
export function chooseHome(
  path: string,
  file: Source,
  homes: string[],
  files: Files,
): string | undefined {
  if (homes.length < 2) return homes[0];
  const alike = homes.filter((home) => isVersionOf(file, files.get(home)!));
  if (alike.length === 1) return alike[0];
  throw new Unreadable(`ambiguous: ${path} could be ${homes.join(' or ')}`);
}
