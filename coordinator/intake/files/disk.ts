// Folders on disk as nodes. Paths are kept as bytes, since a name need not be UTF-8. Links are
// reported, not followed: a clone can hold one that points at a classmate or at the suite.

import { isUtf8 } from 'node:buffer';
import { constants, lstatSync, openSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { FileBytes } from './bytes.js';
import type { NameDecoder } from '../encoding.js';
import { Unreadable } from '../limits.js';
import type { Entry, FileNode, Node } from './nodes.js';

const REFUSALS: Record<string, string> = {
  EACCES: 'permission denied',
  EPERM: 'permission denied',
  ENOENT: 'it is not there',
  ENOTDIR: 'it is not there',
  ELOOP: 'its links form a loop',
  ENAMETOOLONG: 'its name is too long',
};

function attempt<T>(path: Buffer, action: () => T): T {
  try {
    return action();
  } catch (error) {
    const why = REFUSALS[(error as NodeJS.ErrnoException).code ?? ''];
    if (!why) throw error;
    throw new Unreadable(`cannot read ${path.toString().split('/').at(-1)}: ${why}`);
  }
}

export class DiskLink {
  readonly kind = 'link';

  constructor(
    private readonly disk: Disk,
    private readonly path: Buffer,
  ) {}

  target(): string {
    return attempt(this.path, () => readlinkSync(this.path, 'utf8'));
  }

  /** Only for a link that the instructor made: an entry of the class's folder. */
  follow(): Node {
    return this.disk.node(this.path, true);
  }
}

export class Disk {
  private readonly excluded = new Set<string>();

  constructor(
    private readonly names: NameDecoder,
    exclude: string[] = [],
  ) {
    for (const path of exclude) {
      const stat = statSync(path, { throwIfNoEntry: false });
      if (stat) this.excluded.add(`${stat.dev}:${stat.ino}`);
    }
  }

  private readonly ours = new WeakSet<Node>();

  /** Whether this is the run, the suite or the roster, which may lie beside the submissions. */
  isExcluded(node: Node): boolean {
    return this.ours.has(node);
  }

  node(path: Buffer, follow = false): Node {
    let stat;
    try {
      stat = attempt(path, () => (follow ? statSync(path) : lstatSync(path)));
    } catch (error) {
      if (error instanceof Unreadable) return { kind: 'other', why: error.message };
      throw error;
    }
    if (stat.isSymbolicLink()) return new DiskLink(this, path);
    let node: Node = { kind: 'other', why: 'a device, pipe or socket' };
    if (stat.isDirectory()) node = { kind: 'folder', entries: () => this.list(path) };
    if (stat.isFile()) node = diskFile(path, stat.size, (stat.mode & 0o100) !== 0);
    if (this.excluded.has(`${stat.dev}:${stat.ino}`)) this.ours.add(node);
    return node;
  }

  private list(path: Buffer): Entry[] {
    const raw = attempt(path, () => readdirSync(path, 'buffer'));
    const legacy = raw.filter((name) => !isUtf8(name));
    const decoded = this.names.decodeAll(legacy.map((name) => name.toString('latin1')));
    return raw.map((name) => ({
      name: isUtf8(name) ? name.toString() : decoded[legacy.indexOf(name)],
      node: this.node(Buffer.concat([path, Buffer.from('/'), name])),
    }));
  }
}

function diskFile(path: Buffer, size: number, executable: boolean): FileNode {
  const open = () =>
    new FileBytes(attempt(path, () => openSync(path, constants.O_RDONLY | constants.O_NONBLOCK)));
  return {
    kind: 'file',
    size,
    executable,
    open: async (allowance) => allowance.own(open()),
    read() {
      const file = open();
      try {
        return file.read(0, size);
      } finally {
        file.close();
      }
    },
  };
}
