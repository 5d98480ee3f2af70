// Finds the tree that a grader tests, and the files that go with the grader to every submission.
//
// A home that is apart from the tree is shipped whole. A home that is the tree may hold the
// instructor's solution, so only what the command leads to is shipped, and never a kernel's source,
// a build's product or a report. A case that then lacks a file gets no mark (see missed-input.ts).
import { readFileSync } from 'node:fs';
import { posix, resolve } from 'node:path';
import { expandGlob, globPattern, list, stat, within, type FileSet } from '../file-set.js';
import { scriptText } from '../text.js';
import { MAKEFILES } from './makefile.js';

const MOST_FILES = 5000;
const SCRIPT = /\.(sh|bash|py|exp|tcl|pl|pm|awk|rb|js|mjs)$/;
const SOURCE = /\.(c|cc|cpp|h|hpp|s|ld|mk|rs|go|java|patch|diff)$|(^|\/)(GNU)?makefile$/i;
const PRODUCT = /\.(o|d|a|img|asm|sym|pyc|log)$|(^|\/)(_\w+|__pycache__\/.*)$/;
const HANDED_IN =
  /(^|\/)(answers?|time\.txt|report|readme|solution|submission)|\.(pdf|md|docx?|zip|tgz|tar|gz)$/i;
/** A path like this is the course's, whatever kind of file it is. */
const COURSE_FOLDER = /^(tests?|testing|testers?|(auto)?grad(e|er|ing)|checks?|expected)\//i;
const COURSE_NAME =
  /test|grad|check|expect|golden|driver|util|common|lib|^(in|out)(put)?s?[\W_\d]|\.(in|out|exp)$/i;
const USUAL_TREE = /^(src|source|solution|submission|student|handin|xv6.*)$/i;
const WRITTEN =
  /(?:>>?|\btee(?: -a)?|\bmkdir(?: -p)?) *["']?([\w./$*{}-]+)|\bopen\(["']([^"']+)["'], *["'][wa]/g;

export class Home {
  constructor(
    readonly path: string,
    private readonly files: FileSet,
  ) {}

  /** Nothing for a folder, a binary or a very large file. */
  text(path: string): string | undefined {
    const stats = stat(resolve(this.path, path));
    if (!stats?.isFile() || stats.size > 1 << 20) return undefined;
    const text = scriptText(readFileSync(resolve(this.path, path)));
    return text.includes('\0') ? undefined : text;
  }

  makefile(folder: string): string | undefined {
    return MAKEFILES.map((name) => this.text(`${folder}/${name}`)).find(
      (text) => text !== undefined,
    );
  }

  isXv6(folder: string): boolean {
    return /qemu/i.test(this.makefile(folder) ?? '');
  }

  isScript(path: string): boolean {
    return SCRIPT.test(path) || /^#?!\s*\//.test(this.text(path) ?? '');
  }

  /** The files that `text` names, and those that the scripts among them name in turn. */
  reachableFrom(text: string): Map<string, { direct: boolean }> {
    const found = new Map<string, { direct: boolean }>();
    const queue = [{ text, folder: '.', direct: true }];
    for (const { text: script, folder, direct } of queue) {
      for (const path of this.namedIn(script, folder)) {
        if (found.has(path) || found.size >= MOST_FILES) continue;
        found.set(path, { direct });
        const inner = this.isScript(path) && this.text(path);
        if (inner) queue.push({ text: inner, folder: posix.dirname(path), direct: false });
      }
    }
    return found;
  }

  /** `scripts` is the text of the command and of all that it leads to. */
  guessTree(command: string, scripts: string): string {
    const clean = (path: string) => posix.normalize(path).replace(/(.)\/$/, '$1');
    const words = (command.match(/"[^"]*"|'[^']*'|[^\s;&|=]+/g) ?? []).map((word) =>
      clean(word.replace(/^["']|["']$/g, '')),
    );
    const given = words.find((word) => !word.startsWith('/') && this.isXv6(word));
    if (given !== undefined || this.isXv6('.')) return given ?? '.';
    const entered = [
      ...scripts.matchAll(/(?:\b(?:cd|pushd) +|-C +|chdir\(|cwd ?= ?)["']?([\w./-]+)/g),
    ];
    const mentioned = [
      ...scripts.matchAll(/(?<![\w/.-])((?:\.\.?\/)*(?:src|solution))\b(?![.-])/g),
    ];
    const folders = [...entered, ...mentioned]
      .map(([, path]) => clean(path))
      .filter((path) => !path.startsWith('/'));
    return (
      folders.find((path) => this.isXv6(path)) ??
      folders.find((path) => USUAL_TREE.test(posix.basename(path))) ??
      list(this.path).find((name) => USUAL_TREE.test(name) && this.isXv6(name)) ??
      '.'
    );
  }

  /** Every file, but for hidden ones and those in a folder that `skip` names. */
  filesIn(folder: string, skip: (folder: string) => boolean = () => false): string[] {
    const found: string[] = [];
    const folders = [folder];
    for (const each of folders) {
      for (const name of list(resolve(this.path, each))) {
        const path = posix.join(each, name);
        const stats = /^(\.|tests-out$)/.test(name) ? undefined : stat(resolve(this.path, path));
        if (stats?.isFile()) found.push(path);
        const descends =
          stats?.isDirectory() && path.split('/').length < 12 && found.length < 50_000;
        if (descends && !skip(path) && !this.files.isExcluded(resolve(this.path, path)))
          folders.push(path);
      }
    }
    return found;
  }

  private namedIn(script: string, folder: string): string[] {
    const code = script.replace(/^\s*#.*/gm, '');
    const words = code.match(/(?:[\w./*-]|\$\{?\w+\}?)+/g) ?? [];
    const modules = [...code.matchAll(/^\s*(?:from +([\w.]+) +)?import +([\w., ]+)/gm)]
      .flatMap(([, from = '', names]) => [
        from,
        ...names.split(/[, ]+/).flatMap((name) => [name, `${from}.${name}`]),
      ])
      .map((name) => name.replace(/^\.+/, '').replaceAll('.', '/'))
      .flatMap((name) => [`${name}.py`, `${name}/__init__.py`]);
    // What is nothing but variables and stars names no file in particular.
    const patterns = [...new Set([...words, ...modules])]
      .map((word) => word.replace(/^\$\{?\w+\}?\/|^\//, ''))
      .filter((word) => /[a-z]/i.test(word.replace(/\$\{?\w+\}?/g, '')));
    return patterns
      .flatMap((word) => [
        ...new Set([word, `${folder}/${word}`].map((each) => posix.normalize(each))),
      ])
      .flatMap((pattern) => expandGlob(this.path, pattern))
      .filter((path) => stat(resolve(this.path, path))?.isFile());
  }
}

/** Whether the scripts write this path. A copy left from an earlier run must not stand in for it. */
export function writtenBy(scripts: string): (path: string) => boolean {
  const names = [...scripts.matchAll(WRITTEN)].map(([, shell, python]) =>
    posix.normalize(shell ?? python),
  );
  const patterns = names
    .filter((name) => /[a-z]/i.test(name.replace(/\$\{?\w+\}?/g, '')))
    .map(globPattern);
  return (path) =>
    patterns.some((pattern) => pattern.test(path) || pattern.test(path.split('/')[0]));
}

/** The files of a home that is the tree which are the course's, and not a solution's. */
export function courseFiles(
  home: Home,
  reachable: Map<string, { direct: boolean }>,
  xv6: boolean,
): string[] {
  const isCourses = (path: string, direct: boolean): boolean => {
    if (!within(path, '.') || (direct && home.isScript(path))) return true;
    if (PRODUCT.test(path) || HANDED_IN.test(path) || home.text(path) === undefined) return false;
    const name = posix.basename(path);
    if (SOURCE.test(path)) return /test.*\.c$/i.test(name);
    // The work on a kernel is in its sources. Any other assignment's may be a script, or any text.
    return xv6 || COURSE_NAME.test(name);
  };
  const named = [...reachable].filter(([path, { direct }]) => isCourses(path, direct));
  const inFolders = home
    .filesIn('.')
    .filter((path) => COURSE_FOLDER.test(path) && !PRODUCT.test(path));
  return [...new Set([...named.map(([path]) => path), ...inFolders])];
}

export const isProduct = (path: string): boolean => /\.pyc$|(^|\/)__pycache__\//.test(path);
