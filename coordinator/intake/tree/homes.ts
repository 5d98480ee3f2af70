// Where in a tree a file belongs, once an LMS has dropped its folder or a browser has renamed it.

import { posix } from 'node:path';
import { isScript, isSource } from './sources.js';

/** What is added before the extension: Canvas's `-1` and UUID, a browser's `(1)`, a desktop's `copy`. */
const ADDED =
  /(-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[ _+]?(\(\d+\)|%28\d+%29|\[\d+\])|[- ]\d{1,2}|( -)? copy)(?=\.\w+$|$)/i;

/** The name, then each that it may have had before, in lower case. */
function earlierNames(name: string): string[] {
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

/** Whether this is a source's name, or was before it was changed. */
export const wasSource = (name: string): boolean => earlierNames(name).some(isSource);
export const wasScript = (name: string): boolean => earlierNames(name).some(isScript);

export class Homes {
  private readonly byName = new Map<string, string[]>();

  constructor(paths: Iterable<string>) {
    for (const path of paths) {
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
}
