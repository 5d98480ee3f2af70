// The C programs that a suite brings, and what its scripts say that they do with them. This is read
// from the scripts' text, so it only ever decides what is checked.
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { findFile, scriptText, type NRunCase, type NRunSuite } from '../../../suite/index.js';
import type { CaseFacts } from '../../shard/earned/earned.js';
import type { SuiteSource } from '../../shard/earned/provenance.js';

const COPIES_FOLDER = /\b(cp +-\w*[raR]|rsync|tar)\b|\/\*(\s|$)/m;
const EDITS = /\b(sed|perl) +(-\w+ +)*-\w*i|\b(dos2unix|patch|git apply)\b|>\s*\S+\.[ch]\b/;

/** The `.c` and `.h` files that some script may put into the tree. */
export function findSources(suite: NRunSuite): SuiteSource[] {
  const scripts = [
    suite.pre,
    ...suite.cases.flatMap((each) => [each.pre, each.run]),
    ...suite.files.map(({ path, bytes }) => /\.(sh|py|pl)$/.test(path) && scriptText(bytes)),
  ].join('\n');
  const edits = scripts.split('\n').filter((line) => EDITS.test(line));
  const names = (text: string, name: string) =>
    text.includes(name) ||
    new RegExp(`(\\*|\\$\\{?\\w+\\}?"?)\\${posix.extname(name)}\\b`).test(text);
  return suite.files.flatMap(({ path, bytes }) => {
    const name = posix.basename(path);
    if (!/\.[ch]$/.test(name) || !(names(scripts, name) || COPIES_FOLDER.test(scripts))) return [];
    const sha256 = createHash('sha256').update(bytes).digest('hex');
    const edited = edits.some((line) => names(line, name) || /\$\{?\w+\}?"?\s*(;|$)/.test(line));
    return { path, name, sha256, text: scriptText(bytes), edited };
  });
}

export function factsOf(suite: NRunSuite, each: NRunCase): CaseFacts {
  const { pre, run, post, boots } = each;
  const testers = () =>
    suite.testers
      .filter(({ role }) => role !== 'editor')
      .map(({ path }) => scriptText(findFile(suite, path)?.bytes ?? new Uint8Array()));
  return {
    boots,
    command: run,
    scripts: () => [pre, run, post, ...testers()].join('\n'),
    sourcesOf: (program, all) => sourcesOf(program, all, [`${pre}\n${run}`, suite.pre ?? '']),
  };
}

/** By the program's name, or by the name that the first of `scripts` to copy a source gives it. */
function sourcesOf(command: string, all: SuiteSource[], scripts: string[]): SuiteSource[] {
  for (const script of scripts) {
    const copies = [...script.matchAll(/\bcp +(?:-\S+ +)*(\S+\.c) +(\S+\.c)\b/g)];
    const from = copies.findLast(([, , to]) => posix.basename(to) === `${command}.c`)?.[1];
    const found = all.filter(({ name }) => from && name === posix.basename(from));
    if (found.length > 0) return found;
  }
  return all.filter(({ name }) => name === `${command}.c`);
}
