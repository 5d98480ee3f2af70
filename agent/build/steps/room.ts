// The folder in which steps run, one after another. Before each it is made to hold that step's inputs
// and nothing else. Most of those are the last step's headers, and making the folder anew for each
// step took as long as the assembler.

import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import type { Files } from '../../sandbox/index.js';
import type { Step } from './step.js';

/** Each input is given this time, so one that a tool has written to is known by another. */
const INPUT_TIME_MS = 1_000_000_000_000;

export class Room {
  /** For files that a step is not to see. No step can guess its name. */
  readonly outside: string;
  readonly root: string;
  /** What was put there for the last step, by its path from the root. */
  private inputs = new Map<string, Buffer>();

  constructor(
    private readonly files: Files,
    parent: string,
  ) {
    this.outside = `${parent}/${randomBytes(12).toString('hex')}`;
    this.root = `${this.outside}/room`;
  }

  /** `cwd` is where the tool is to run, as if the room were the root of all. */
  arrange(cwd: string, step: Step): void {
    const { files, root } = this;
    const fromRoot = (path: string) => posix.resolve(cwd, path).slice(1);
    const wanted = new Map([...step.inputs].map(([path, bytes]) => [fromRoot(path), bytes]));
    const emptyFolders = ['.', ...step.outputs.map((path) => posix.dirname(path))].map(fromRoot);
    const folders = new Set<string>();
    for (const folder of [
      ...emptyFolders,
      ...[...wanted.keys()].map((path) => posix.dirname(path)),
    ]) {
      for (let up = folder; up !== '.'; up = posix.dirname(up)) folders.add(up);
    }

    const kept = files.list(root, ({ path, kind, mtimeMs }) => {
      const [had, wants] = [this.inputs.get(path), wanted.get(path)];
      const isIntact = kind === 'file' && mtimeMs === INPUT_TIME_MS && had && wants?.equals(had);
      if (kind === 'folder' ? folders.has(path) : isIntact) return false;
      files.remove(`${root}/${path}`);
      return true;
    });
    const present = new Set(kept.map(({ path }) => path));
    for (const path of new Set(emptyFolders)) {
      if (!present.has(path)) files.place(`${root}/${path}`, []);
    }
    for (const [path, bytes] of wanted) {
      if (!present.has(path)) files.write(`${root}/${path}`, bytes, { mtimeMs: INPUT_TIME_MS });
    }
    this.inputs = wanted;
  }
}
