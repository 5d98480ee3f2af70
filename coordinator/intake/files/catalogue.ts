// The list of an archive's members, as folders. A class's archive can have a million members, so
// each is one small record, equal names are shared, and nodes are made only when a folder is read.

import { isUtf8 } from 'node:buffer';
import type { Bytes } from './bytes.js';
import type { NameDecoder } from '../encoding.js';
import type { Allowance } from '../limits.js';
import { isLitter, type Entry, type FolderNode, type Node } from './nodes.js';
import type { RunTool } from '../types.js';

/** A file or link. All but `name` mean what the archive's format says. */
export interface Member {
  name: string;
  offset: number;
  packed: number;
  size: number;
  checksum: number;
  flags: number;
}

export interface ArchiveFormat {
  node(member: Member): Node;
  /** Some Windows tools write `\` between the parts of a path. */
  separator: RegExp;
}

export type ArchiveReader = (
  bytes: Bytes,
  allowance: Allowance,
  names: NameDecoder,
  runTool?: RunTool,
) => Promise<Catalogue>;

/** Stands in for `..`, so that such a path stays inside, and lands on nobody else's files. */
const PARENT = '(parent)';

class Shelf implements FolderNode {
  readonly kind = 'folder';
  readonly members: Member[] = [];
  folders?: Map<string, Shelf>;

  constructor(private readonly format: ArchiveFormat) {}

  entries(): Entry[] {
    return [
      ...this.members.map((member) => ({ name: member.name, node: this.format.node(member) })),
      ...[...(this.folders ?? [])].map(([name, node]) => ({ name, node })),
    ];
  }
}

export class Catalogue {
  readonly root: Shelf;
  /** The first path that tried to lead out of the archive. */
  escape?: string;
  private readonly shared = new Map<string, string>();
  private legacy: { path: string; member?: Member }[] = [];
  private hardLinks: { member: Member; target: Buffer }[] = [];

  constructor(
    private readonly format: ArchiveFormat,
    private readonly allowance: Allowance,
    private readonly names: NameDecoder,
  ) {
    this.root = new Shelf(format);
  }

  /** Without a member, adds a folder. */
  add(path: Buffer, member?: Member): void {
    if (isUtf8(path)) this.place(path.toString(), member);
    else this.legacy.push({ path: path.toString('latin1'), member });
  }

  /** Adds a second name of the member at `target`; `member` stands if there is none. */
  addHardLink(path: Buffer, member: Member, target: Buffer): void {
    this.add(path, member);
    this.hardLinks.push({ member, target });
  }

  finish(): this {
    const paths = this.names.decodeAll(this.legacy.map(({ path }) => path));
    const decoded = new Map(this.legacy.map(({ path }, index) => [path, paths[index]]));
    this.legacy.forEach(({ member }, index) => this.place(paths[index], member));
    for (const { member, target } of this.hardLinks) {
      const original = this.find(decoded.get(target.toString('latin1')) ?? target.toString());
      if (original) Object.assign(member, original, { name: member.name });
    }
    this.legacy = [];
    this.hardLinks = [];
    this.shared.clear();
    return this;
  }

  private split(path: string): string[] {
    return path
      .split(this.format.separator)
      .filter((part) => part !== '' && part !== '.')
      .map((part) => (part === '..' ? PARENT : part.replaceAll('\0', '\ufffd')));
  }

  private find(path: string): Member | undefined {
    const parts = this.split(path);
    const name = parts.pop();
    let shelf: Shelf | undefined = this.root;
    for (const part of parts) shelf = shelf?.folders?.get(part);
    return shelf?.members.findLast((member) => member.name === name);
  }

  private place(path: string, member?: Member): void {
    let parts = this.split(path);
    if (parts.length === 0) return;
    if (parts.includes(PARENT) || this.format.separator.test(path[0])) this.escape ??= path;
    // A repository is never part of a tree, but it may be all that was handed in.
    const litter = parts.findIndex((part) => part !== '.git' && isLitter(part));
    // Twice the limit is deep enough for the submission that holds this path to be refused.
    const kept = Math.min(litter < 0 ? Infinity : litter, 2 * this.allowance.depth);
    const isFile = member && parts.length <= kept && !this.format.separator.test(path.at(-1)!);
    parts = parts.slice(0, kept);
    const name = isFile ? parts.pop() : undefined;
    let shelf = this.root;
    for (const [depth, part] of parts.entries()) {
      let next = shelf.folders?.get(part);
      if (!next) {
        // The reader has counted the member itself, but not the folders that only its path implies.
        if (isFile || depth < parts.length - 1) this.allowance.takeEntries(1);
        (shelf.folders ??= new Map()).set(this.share(part), (next = new Shelf(this.format)));
      }
      shelf = next;
    }
    if (name === undefined) return;
    member!.name = this.share(name);
    shelf.members.push(member!);
  }

  private share(name: string): string {
    let shared = this.shared.get(name);
    if (shared === undefined) {
      // A copy, since a substring keeps the whole path alive.
      shared = Buffer.from(name).toString();
      this.shared.set(shared, shared);
    }
    return shared;
  }
}
