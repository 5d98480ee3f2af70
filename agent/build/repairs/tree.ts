// Repairs a tree's files before it is built. In place no source is ever edited: each such repair
// becomes advice, and makefile.ts gets round what it can.

import { posix } from 'node:path';
import type { FileInfo, Sandbox } from '../../sandbox/index.js';
import { foreignFiles } from './foreign.js';
import type { Notes } from './notes.js';

const MAX_TEXT_BYTES = 2 ** 20;
const MAX_DEPTH = 8;
const MAKEFILE = /(^|\/)((GNU)?[Mm]akefile[^/]*|[^/]+\.mk)$/;
const IMAGES = /^(xv6|xv6memfs|fs)\.img$/;
const PROGRAMS = /^(mkfs|kernel|kernelmemfs|bootblock|entryother|bootother|initcode(\.out)?)$/;

export const isXv6Makefile = (text: string): boolean => /qemu|xv6|bootblock/i.test(text);

export const plainLines = (text: string): string =>
  text.replace(/^\xef\xbb\xbf/, '').replaceAll('\r\n', '\n');

/** The interpreter that a script's first line names, if that line will not start it here. */
export function lostInterpreter(
  text: string,
  exists: (path: string) => boolean,
): string | undefined {
  const path = /^#! ?(\/\S*\/(?:perl|python3?|bash|sh))\s/.exec(text)?.[1];
  return path && !exists(path) ? posix.basename(path) : undefined;
}

class Tree {
  private readonly files = new Map<string, FileInfo>();
  private readonly inPlace: boolean;
  /** All of its Makefiles, without comments. */
  private rules = '';
  /** Files that stand in for missing ones in place, until the toolchain closes. */
  readonly temporaryFiles: string[] = [];

  constructor(
    private readonly sandbox: Sandbox,
    private readonly folder: string,
    private readonly notes: Notes,
    private readonly exists: (path: string) => boolean,
  ) {
    this.inPlace = sandbox.mode === 'in-place';
    const skip = ({ path }: FileInfo) =>
      /(^|\/)(\.|node_modules$|tests-out$)/.test(path) || path.split('/').length > MAX_DEPTH;
    for (const info of sandbox.files.list(folder, skip)) this.files.set(info.path, info);
  }

  repair(): void {
    const makefiles = this.regular().filter((path) => MAKEFILE.test(path));
    this.rules = makefiles.map((path) => this.text(path).replace(/#.*/g, '')).join('\n');
    const isXv6 = isXv6Makefile(this.rules);
    for (const path of makefiles) this.fixLines(path);
    for (const path of this.regular()) {
      // xv6 ships scripts that only its authors run.
      const used =
        !isXv6 || ['/', ')'].some((before) => this.rules.includes(before + posix.basename(path)));
      if (used && !/\.[chSod]$/.test(path) && !/^(runoff|cuth)/.test(path)) this.fixScript(path);
    }
    if (!isXv6) return;
    this.removeStale();
    if (!this.inPlace) this.fixLetterCase();
    // People rename README to README.md, and lose hidden files on the way to an archive.
    const templates = this.rules.match(/(?<=[ \t])\.gdbinit\.tmpl[\w-]*/g) ?? [];
    if (/[ \t]README\s/.test(this.rules)) {
      this.supply('README', 'fs.img', 'This file stands in for the README of xv6.\n');
    }
    if (!this.files.has('gradelib.py')) return;
    for (const name of new Set(templates)) this.supply(name, 'make qemu-gdb', '\n');
  }

  private regular(): string[] {
    return [...this.files.values()].flatMap(({ path, kind }) => (kind === 'file' ? path : []));
  }

  private at(path: string): string {
    return `${this.folder}/${path}`;
  }

  /** As the user would name it, from the folder where they ran us. */
  private shown(path: string): string {
    return posix.relative(this.sandbox.root, posix.resolve(this.sandbox.root, this.at(path)));
  }

  private text(path: string): string {
    if ((this.files.get(path)?.size ?? Infinity) > MAX_TEXT_BYTES) return '';
    return this.sandbox.files.read(this.at(path))?.toString('latin1') ?? '';
  }

  private put(path: string, bytes: Uint8Array, mode?: number, mtimeMs?: number): void {
    this.sandbox.files.write(this.at(path), bytes, { mode, mtimeMs });
    this.files.set(path, { ...this.sandbox.files.stat(this.at(path))!, path });
  }

  private rewrite(path: string, text: string, mode = this.files.get(path)!.mode): void {
    this.put(path, Buffer.from(text, 'latin1'), mode, this.files.get(path)!.mtimeMs);
  }

  private fixLines(path: string): void {
    const text = this.text(path);
    if (plainLines(text) === text) return;
    if (this.inPlace) {
      this.notes.advise(`${this.shown(path)} has Windows line ends: save it with LF and no BOM`);
    } else {
      this.rewrite(path, plainLines(text));
      this.notes.repaired('line-ends', path);
    }
  }

  private fixScript(path: string): void {
    if (!plainLines(this.text(path).slice(0, 5)).startsWith('#!')) return;
    this.fixLines(path);
    const interpreter = lostInterpreter(this.text(path), this.exists);
    if (interpreter && this.inPlace) {
      this.notes.advise(`${this.shown(path)} should start with #!/usr/bin/env ${interpreter}`);
    } else if (interpreter) {
      this.rewrite(path, this.text(path).replace(/.*/, `#!/usr/bin/env ${interpreter}`));
      this.notes.repaired('interpreter', path);
    }
    if (this.files.get(path)!.mode & 0o100) return;
    if (this.inPlace) this.notes.advise(`${this.shown(path)} is not executable: chmod +x it`);
    else {
      this.rewrite(path, this.text(path), 0o755);
      this.notes.repaired('run-bit', path);
    }
  }

  private removeStale(): void {
    const all = new Set(this.regular());
    const foreign = foreignFiles([...all], this.sandbox.files, this.folder, this.exists);
    // In place, most products are the user's last build here, and are to be kept.
    const stale = [...all].filter(
      (path) => foreign.has(path) || (!this.inPlace && isProduct(path, all)),
    );
    for (const path of stale) {
      this.sandbox.files.remove(this.at(path));
      this.files.delete(path);
      this.notes.repaired('stale-files', path);
    }
  }

  /** On macOS and Windows, `usys.s` is `usys.S` and `Types.h` is `types.h`. */
  private fixLetterCase(): void {
    const paths = this.regular();
    const byLower = new Map(paths.map((path) => [path.toLowerCase(), path]));
    const wanted = new Set(['Makefile', 'README']);
    for (const [, stem] of this.rules.matchAll(/(?<![\w/-])([\w/-]{1,100})\.[ocS]\b/g)) {
      wanted.add(`${stem}.c`).add(`${stem}.S`);
    }
    for (const path of paths.filter((each) => /\.[chS]$/.test(each))) {
      for (const [, name] of this.text(path).matchAll(/^#include *"([\w/.-]+)"/gm)) {
        wanted.add(posix.join(posix.dirname(path), name));
      }
    }
    for (const path of wanted) {
      const found = byLower.get(path.toLowerCase());
      if (!found || found === 'makefile' || this.sandbox.files.stat(this.at(path))) continue;
      // A real .s file is assembly that needs no preprocessor.
      if (found.endsWith('.s') && !/^#include/m.test(this.text(found))) continue;
      this.put(path, this.sandbox.files.read(this.at(found))!, this.files.get(found)!.mode);
      this.notes.repaired('letter-case', path);
    }
  }

  /** For a file that a rule needs, and whose words are no part of any logic. */
  private supply(name: string, neededBy: string, text: string): void {
    if (this.sandbox.files.stat(this.at(name))) return;
    // Old, so that it never makes its target out of date.
    this.put(name, Buffer.from(text), 0o644, 1000);
    this.notes.repaired('missing-file', `a stand-in for ${name}`);
    if (!this.inPlace) return;
    this.temporaryFiles.push(this.at(name));
    this.notes.advise(`${this.shown(name)} is missing, and ${neededBy} needs it: restore it`);
  }
}

/** Only what make can make again from a source beside it. */
function isProduct(path: string, all: Set<string>): boolean {
  const { dir, name, base, ext } = posix.parse(path);
  const hasSource = (stem: string) =>
    ['.c', '.S'].some((suffix) => all.has(posix.join(dir, stem + suffix)));
  if (ext === '.d') return true;
  if (ext === '.o') return hasSource(name) || name === 'vectors' || name.startsWith('bootblock');
  if (base === 'mkfs') return hasSource(base);
  return IMAGES.test(base) || PROGRAMS.test(base) || (base[0] === '_' && hasSource(base.slice(1)));
}

/** Returns the files to remove once the build is over. */
export function repairTree(
  sandbox: Sandbox,
  folder: string,
  notes: Notes,
  exists: (path: string) => boolean,
): string[] {
  const tree = new Tree(sandbox, folder, notes, exists);
  tree.repair();
  return tree.temporaryFiles;
}
