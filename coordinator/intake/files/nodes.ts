// One view of folders on disk and in archives. Nothing is read until it is asked for.

import type { Bytes } from './bytes.js';
import type { Allowance } from '../limits.js';

export interface FileNode {
  readonly kind: 'file';
  readonly size: number;
  readonly executable: boolean;
  /** The whole file. Check `size` first. */
  read(): Buffer;
  /** For a file that may be too large for memory. */
  open(allowance: Allowance): Promise<Bytes>;
}

export interface LinkNode {
  readonly kind: 'link';
  target(): string;
}

export interface FolderNode {
  readonly kind: 'folder';
  /** An archive may hold a name twice. */
  entries(): Entry[];
}

/** A device, pipe or socket, or something that the host does not let us read. */
export interface OtherNode {
  readonly kind: 'other';
  readonly why: string;
}

export type Node = FileNode | LinkNode | FolderNode | OtherNode;

export interface Entry {
  name: string;
  node: Node;
}

export function folderOf(entries: Entry[]): FolderNode {
  return { kind: 'folder', entries: () => entries };
}

const LITTER =
  /^(__MACOSX|\._.*|\.DS_Store|Thumbs\.db|desktop\.ini|\.git|\.hg|\.svn|.*:Zone\.Identifier)$/is;

/** What file managers and version control leave about: never part of a class or a tree. */
export function isLitter(name: string): boolean {
  return LITTER.test(name);
}

export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
