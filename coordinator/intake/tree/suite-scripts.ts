// What the suite's scripts say about a submission's files. A suite that is not xv6's has no shape to
// look for, so the sources that its scripts name are the only sign of where the work is.

import { posix } from 'node:path';
import { earlierNames } from './homes.js';
import type { Place } from './place.js';
import { isScript, isSource } from './sources.js';
import { MAKEFILES } from './xv6-shape.js';

const SUITE_FOLDER = /^(tests?|tester|tests-out)$/;
const SCRIPT_NAME = /(^|[./])(run|pre|post)$|\.(sh|py|exp)$/i;
const FOLDER = /([\w.+-]+)["']?\/|(?:\bcd|\bpushd|\s-[CS])\s+["']?(?:\S*\/)?([\w.+-]+)/g;
/** Scripts that search for files, or loop over folders, may find a file anywhere. */
const SEARCHES = /\*\/|\bfind\s|\bfor\s.*[^]{0,200}?(\bcd|\s-C)\s+["']?\$/;

/** Whether `place` is part of a copy of the suite that was handed in. */
export function isInSuite(place: Place, tree?: Place): boolean {
  const holdsCases = (folder: Place) =>
    folder.names('file').some((name) => /^\d+\.run$/.test(name));
  return place
    .lineage()
    .filter((folder) => folder.parent && !tree?.lineage().includes(folder))
    .some((folder) => SUITE_FOLDER.test(folder.name) || holdsCases(folder));
}

export class SuiteScripts {
  private readonly words: Set<string>;
  private readonly folders: Set<string>;
  /** By their names in lower case. */
  private readonly files = new Map<string, string>();

  constructor(suiteFiles: { path: string; bytes: Uint8Array }[] = []) {
    const text = suiteFiles
      .filter(({ path }) => SCRIPT_NAME.test(path))
      .map(({ bytes }) => Buffer.from(bytes).toString('latin1'))
      .join('\n')
      .replace(/^[ \t]*#.*/gm, '');
    this.words = new Set(text.match(/[\w+][\w.+-]*/g));
    this.folders = new Set([...text.matchAll(FOLDER)].map((match) => match[1] ?? match[2]));
    if (SEARCHES.test(text)) return;
    const own = new Set(suiteFiles.map(({ path }) => posix.basename(path)));
    const needsMakefile = this.says('make') && !this.says('cmake') && !this.says('configure');
    for (const word of [...this.words, ...(needsMakefile ? ['Makefile'] : [])]) {
      if ((isSource(word) || isScript(word)) && !own.has(word))
        this.files.set(word.toLowerCase(), word);
    }
  }

  get namesSources(): boolean {
    return this.files.size > 0;
  }

  says(word: string): boolean {
    return this.words.has(word);
  }

  /** The source that the scripts ask for, if this is its name or was before a browser changed it. */
  fileFor(name: string): string | undefined {
    const asked = earlierNames(name)
      .map((each) => this.files.get(each))
      .find((each) => each !== undefined);
    return asked && (this.says(name) || MAKEFILES.includes(name)) ? name : asked;
  }

  /** Whether the scripts name every folder on the way to a file of the tree. */
  reaches(path: string): boolean {
    return path
      .split('/')
      .slice(0, -1)
      .every((name) => this.folders.has(name));
  }

  /** If `place` holds a source that the scripts ask for, the folder from which they would find it. */
  treeOf(place: Place, isTop: (place: Place) => boolean): Place | undefined {
    const names = [...place.names('file'), ...place.names('link')];
    if (!names.some((name) => this.fileFor(name))) return undefined;
    return place.lineage().find((each) => isTop(each) || !this.folders.has(each.name));
  }
}
