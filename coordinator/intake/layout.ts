// What a layout is: a way to tell, from the top entries of a download, who handed in what.

import { folderOf, type Entry, type FolderNode } from './files/nodes.js';
import type { Student, Time } from './types.js';

export interface Attempt {
  /** As a sentence would name it: `version 2`. */
  name: string;
  folder: FolderNode;
}

/** One submission, before the roster has its say. */
export interface Handin {
  id: string;
  students: Student[];
  /** A name that may be any of a student's identifiers, as that of a plain folder is. */
  label?: string;
  /** Where the entry's name can be read in two ways: whom each gives, the likelier first. */
  readings?: Student[];
  late: boolean;
  submitted?: Time;
  attempts: number;
  source: string;
  /** What the latest attempt holds. */
  folder: FolderNode;
  /** The names in `folder`, newest first, where they may be attempts of their own. */
  newestFirst?: string[];
  /** The attempts before the latest, newest first. */
  earlier?: Attempt[];
  notes: string[];
  /** Set when it is known already that there is nothing to grade. */
  cause?: string;
}

export interface Download {
  /** The name of the folder or archive that holds the entries. */
  name: string;
  entries: Entry[];
  warnings: string[];
}

export interface Layout {
  name: string;
  /** Takes the entries that are in this layout, and leaves the rest. */
  claim: (download: Download) => { handins: Handin[]; rest: Entry[] };
}

/** Groups the entries that `parse` understands by their `key`. */
export function groupEntries<T extends { key: string }>(
  entries: Entry[],
  parse: (entry: Entry) => T | undefined,
): { groups: (T & { entry: Entry })[][]; rest: Entry[] } {
  const groups = new Map<string, (T & { entry: Entry })[]>();
  const rest: Entry[] = [];
  for (const entry of entries) {
    const parsed = parse(entry);
    if (!parsed) rest.push(entry);
    else if (groups.has(parsed.key)) groups.get(parsed.key)!.push({ ...parsed, entry });
    else groups.set(parsed.key, [{ ...parsed, entry }]);
  }
  return { groups: [...groups.values()], rest };
}

/** The submission that one entry is: a folder, or a file alone. */
export function handinOf(entry: Entry, fields: Partial<Handin> & { id: string }): Handin {
  const { name, node } = entry;
  return {
    students: [],
    late: false,
    attempts: 1,
    source: name,
    folder: node.kind === 'folder' ? node : folderOf([entry]),
    notes: [],
    cause: node.kind === 'other' ? node.why : undefined,
    ...fields,
  };
}
