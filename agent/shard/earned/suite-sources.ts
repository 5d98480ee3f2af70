// The C programs that a suite brings, and what its scripts say that they do with them. This is read
// from the scripts' text, so it only ever decides what is checked.
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { scriptText, type Case, type Suite } from '../../../suite/index.js';

export interface SuiteSource {
  /** In the suite: `tests/test_1.c`. */
  path: string;
  name: string;
  sha256: string;
  text: string;
  /** Whether the suite's own scripts may change it on its way into the tree. */
  edited: boolean;
}

const COPIES_FOLDER = /\b(cp +-\w*[raR]|rsync|tar)\b|\/\*(\s|$)/m;
const EDITS = /\b(sed|perl) +(-\w+ +)*-\w*i|\b(dos2unix|patch|git apply)\b|>\s*\S+\.[ch]\b/;

export class SuiteSources {
  /** The `.c` and `.h` files that some script may put into the tree. */
  readonly all: SuiteSource[];

  constructor(private readonly suite: Suite) {
    const scripts = [
      suite.pre,
      ...suite.cases.flatMap((each) => [each.pre, each.run]),
      ...suite.files.map(({ path, bytes }) => /\.(sh|py|pl)$/.test(path) && scriptText(bytes)),
    ].join('\n');
    const edits = scripts.split('\n').filter((line) => EDITS.test(line));
    const names = (text: string, name: string) =>
      text.includes(name) ||
      new RegExp(`(\\*|\\$\\{?\\w+\\}?"?)\\${posix.extname(name)}\\b`).test(text);
    this.all = suite.files.flatMap(({ path, bytes }) => {
      const name = posix.basename(path);
      if (!/\.[ch]$/.test(name) || !(names(scripts, name) || COPIES_FOLDER.test(scripts)))
        return [];
      const sha256 = createHash('sha256').update(bytes).digest('hex');
      const edited = edits.some((line) => names(line, name) || /\$\{?\w+\}?"?\s*(;|$)/.test(line));
      return { path, name, sha256, text: scriptText(bytes), edited };
    });
  }

  /** The sources of which `command` should be built: by its name, or by the name of their copy. */
  of(command: string, each: Case): SuiteSource[] {
    for (const script of [`${each.pre}\n${each.run}`, this.suite.pre ?? '']) {
      const copies = [...script.matchAll(/\bcp +(?:-\S+ +)*(\S+\.c) +(\S+\.c)\b/g)];
      const from = copies.findLast(([, , to]) => posix.basename(to) === `${command}.c`)?.[1];
      const found = this.all.filter(({ name }) => from && name === posix.basename(from));
      if (found.length > 0) return found;
    }
    return this.all.filter(({ name }) => name === `${command}.c`);
  }
}
