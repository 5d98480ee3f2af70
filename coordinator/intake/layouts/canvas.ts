// Canvas: loose files called {name}[_LATE]_{userId}_{attachmentId}_{file}. A typed answer or a link
// has no attachment id, and with anonymous grading `anon_{code}` stands for the name and the id.

import { isArchiveName } from '../archive.js';
import { folderOf, type Entry } from '../nodes.js';
import { groupEntries, type Handin, type Layout } from './layout.js';

const NAMED = /^(.*?)_(?:(LATE|late)_)?([1-9]\d*)_(?:(\d+)_(.+)|((?:text|link)\.html))$/s;
const ANONYMOUS = /^()(?:(LATE)_)?(anon_[A-Za-z0-9]+)_(?:(\d+)_(.+)|((?:text|link)\.html))$/s;

interface Upload {
  key: string;
  user: string;
  name: string;
  late: boolean;
  attachment: number;
  file: string;
  entry: Entry;
}

function parse(entry: Entry): Omit<Upload, 'entry'> | undefined {
  const match = ANONYMOUS.exec(entry.name) ?? NAMED.exec(entry.name);
  if (!match) return undefined;
  const [, name, late, user, attachment, file, page] = match;
  const key = name ? `${name}_${user}` : user;
  return {
    key,
    user,
    name,
    late: late !== undefined,
    attachment: Number(attachment ?? 0),
    file: file ?? page,
  };
}

/** Canvas calls a file that is handed in again `vm-1.c`, then `vm-2.c`. */
const originalName = (file: string): string => file.replace(/(?<=.)-\d{1,2}(?=\.[^.]+$|$)/, '');

function handin(uploads: Upload[]): Handin {
  uploads.sort((a, b) => b.attachment - a.attachment);
  const entries: Entry[] = [];
  const notes: string[] = [];
  let attempts = 1;
  const { groups } = groupEntries(
    uploads.map(({ file, entry }) => ({ name: file, node: entry.node })),
    ({ name }) => ({ key: originalName(name) }),
  );
  for (const versions of groups) {
    const { key: original, entry: latest } = versions[0];
    const names = versions.map(({ entry }) => entry.name);
    if (versions.length > 1 && !isArchiveName(original) && !names.includes(original)) {
      // part-1.c beside part-2.c: the student chose these names.
      entries.push(...versions.map(({ entry }) => entry).reverse());
      continue;
    }
    attempts = Math.max(attempts, versions.length);
    const name = isArchiveName(original) ? latest.name : original;
    if (name !== latest.name) notes.push(`took ${latest.name} to be ${name}, renamed by Canvas`);
    entries.push({ name, node: latest.node });
  }
  const { key, user, name, late, entry } = uploads[0];
  return {
    id: key,
    students: name ? [{ name, lmsId: user }] : [],
    late,
    attempts,
    source: entry.name,
    folder: folderOf(entries),
    newestFirst: entries.map((kept) => kept.name),
    notes,
  };
}

/** Names like `hw_3_2024_a.zip` fit the pattern by chance, and would all become one student. */
function fitsByChance(people: Upload[][]): boolean {
  const count = (values: unknown[]) => new Set(values).size;
  return people.some((uploads) => {
    const files = uploads.map(({ file }) => file);
    if (count(uploads.map(({ attachment }) => attachment)) < count(files)) return true;
    const packed = uploads.filter(
      ({ file, entry }) => isArchiveName(file) || entry.node.kind === 'folder',
    );
    return people.length === 1 && count(packed.map(({ file }) => originalName(file))) > 2;
  });
}

export const canvas: Layout = {
  name: 'canvas',
  claim({ entries }) {
    const { groups, rest } = groupEntries(entries, parse);
    if (fitsByChance(groups) || rest.length > entries.length / 2)
      return { handins: [], rest: entries };
    return { handins: groups.map(handin), rest };
  },
};
