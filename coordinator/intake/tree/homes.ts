// Where in a tree a file belongs, once an LMS has dropped its folder or a browser has renamed it.

import { posix } from 'node:path';
import { hasMain, isScript, isSource, isVersionOf, type Files, type Source } from './sources.js';

/** What is added before the extension: Canvas's `-1` and UUID, a browser's `(1)`, a desktop's `copy`. */
const ADDED =
  /(-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[ _+]?(\(\d+\)|%28\d+%29|\[\d+\])|[- ]\d{1,2}|( -)? copy)(?=\.\w+$|$)/i;

/** The name, then each that it may have had before, in lower case. */
export function earlierNames(name: string): string[] {
  const names = [name.toLowerCase()];
  for (;;) {
    const last = names.at(-1)!;
    const earlier = [
      last.replace(/\.(txt|\d{1,2})$/, ''),
      last.replace(/(\.\w+)\1$/, '$1'),
      last.replace(ADDED, ''),
      last.replace(/^copy of |^gnu(?=makefile$)/, ''),
    ].find((other) => other !== last);
    if (!earlier) return names;
    names.push(earlier);
  }
}

/** `vm (1).c` and `vm.c` are namesakes, but `part-1.c` and `part-2.c` are not. */
export function namesakeTest(names: string[]): (name: string) => boolean {
  const present = new Set(names.map((name) => name.toLowerCase()));
  const past = new Set(names.flatMap(earlierNames));
  return (name) =>
    past.has(name.toLowerCase()) || earlierNames(name).some((each) => present.has(each));
}

export const withoutCopyMark = (name: string): string => name.replace(ADDED, '');

/** Whether this is a source's name, or was before it was changed. */
export const wasSource = (name: string): boolean => earlierNames(name).some(isSource);
export const wasScript = (name: string): boolean => earlierNames(name).some(isScript);

/** Whether a name says nothing of what the file holds. */
export const isPlainName = (name: string): boolean => /^[^.]+$|\.(txt|text|mbox|eml)$/i.test(name);

export class Homes {
  private readonly byName = new Map<string, string[]>();

  constructor(private readonly files: Files) {
    for (const path of files.keys()) {
      if (!isSource(path) && !isScript(path)) continue;
      const name = posix.basename(path).toLowerCase();
      if (!this.byName.has(name)) this.byName.set(name, []);
      this.byName.get(name)!.push(path);
    }
  }

  /** The paths of that name. Where `path` ends with the folders of some, only the longest of those. */
  of(path: string): string[] {
    const name = earlierNames(posix.basename(path)).find((each) => this.byName.has(each));
    const homes = name === undefined ? [] : this.byName.get(name)!;
    const folder = `/${posix.dirname(path)}`;
    const [closest] = homes
      .filter((home) => folder.endsWith(`/${posix.dirname(home)}`))
      .sort((a, b) => b.length - a.length);
    return closest ? [closest] : homes;
  }

  /**
   * By its name, or else by its text and a part of its name: `vm.txt` and `jdoe_vm.c` may be `vm.c`.
   * A program under another name is left alone, since a new one often starts as a copy.
   */
  find(path: string, file: Source): string[] {
    const named = this.of(path);
    if (named.length > 0) return named;
    const { name, ext, base } = posix.parse(path.toLowerCase());
    const words = `-${name.replace(/[^a-z\d]+/g, '-')}-`;
    const isPlain = isPlainName(base) && !wasSource(base);
    return [...this.byName.values()].flat().filter((home) => {
      const other = posix.parse(home.toLowerCase());
      if (!words.includes(`-${other.name.replace(/[^a-z\d]+/g, '-')}-`)) return false;
      if (isPlain ? name !== other.name && hasMain(file) : ext !== other.ext || hasMain(file))
        return false;
      return isVersionOf(file, this.files.get(home)!) === true;
    });
  }
}
