// Canvas: loose files called {name}[_LATE]_{userId}_{attachmentId}_{file}. A typed answer or a link
// has no attachment id, and with anonymous grading `anon_{code}` stands for the name and the id.

import { isArchiveName } from '../../intake/files/archive.js';
import { folderOf, type Entry } from '../../intake/files/nodes.js';
import { groupEntries, type Handin, type Layout } from '../../intake/layout.js';

const NAMED = /^([^@]*?)_(?:(LATE|late)_)?([1-9]\d*)_(?:(\d+)_(.+)|((?:text|link)\.html))$/s;
const ANONYMOUS = /^()(?:(LATE)_)?(anon_[A-Za-z0-9]+)_(?:(\d+)_(.+)|((?:text|link)\.html))$/s;

/** A group's name may end in `_3`. Canvas removes `_3_` from the middle of one. */
const NUMBERED = /^([^@]*?_\d+)_()([1-9]\d*)_(?:(\d+)_(.+)|((?:text|link)\.html))$/s;

interface Parts {
  key: string;
  user: string;
  name: string;
  late: boolean;
  attachment: number;
  file: string;
}

interface Upload extends Parts {
  entry: Entry;
  /** The other way to read the entry's name, if there is one. */
  other?: Parts;
}

function partsOf([, name, late, user, attachment, file, page]: RegExpExecArray): Parts {
  return {
    key: name ? `${name}_${user}` : user,
    user,
    name,
    late: Boolean(late),
    attachment: Number(attachment ?? 0),
    file: file ?? page,
  };
}

/** `team_3_101_9001_a.c` is also user 3's attachment 101, `9001_a.c`. That reading comes first. */
function readingsOf({ name }: Entry): Parts[] {
  const match = ANONYMOUS.exec(name) ?? NAMED.exec(name);
  if (!match) return [];
  const first = partsOf(match);
  const numbered = NUMBERED.exec(name);
  return numbered?.[1] === first.key ? [first, partsOf(numbered)] : [first];
}

/** Picks each entry's reading by what the rest of the download shows. */
function parserFor(entries: Entry[]): (entry: Entry) => Omit<Upload, 'entry'> | undefined {
  const readings = new Map(entries.map((entry) => [entry, readingsOf(entry)]));
  const all = [...readings.values()].filter(({ length }) => length > 0);
  const sure = all.filter(({ length }) => length === 1).map(([parts]) => parts);
  const firsts = all.map(([parts]) => parts);

  const isNumbered = (short: Parts, long: Parts): boolean => {
    if (sure.some(({ key }) => key === short.key || key === long.key))
      return !sure.some(({ key }) => key === short.key);
    // Two uploads never share an attachment's id.
    if (firsts.some((each) => each !== short && each.attachment === short.attachment)) return true;
    // One course's ids are of about one size.
    const peers = sure.filter(({ attachment }) => attachment > 0);
    const gap = (a: number, b: number) => (a > 0 ? Math.abs(Math.log(a / b)) : 0);
    const distance = ({ user, attachment }: Parts) =>
      peers.reduce(
        (least, peer) =>
          Math.min(least, gap(Number(user), Number(peer.user)) + gap(attachment, peer.attachment)),
        Infinity,
      );
    return peers.length > 0 ? distance(long) < distance(short) : short.user.length <= 2;
  };
  return (entry) => {
    const [short, long] = readings.get(entry)!;
    if (!long) return short;
    return isNumbered(short, long) ? { ...long, other: short } : { ...short, other: long };
  };
}

/** Canvas calls a file that is handed in again `vm-1.c`, then `vm-2.c`, and in the end `vm-{uuid}.c`. */
const originalName = (file: string): string =>
  file.replace(/(?<=.)-(\d{1,2}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})(?=\.[^.]+$|$)/, '');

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
    const isCanvasOwn = (name: string) => name === original || /-[0-9a-f]{12}\b/.test(name);
    if (versions.length > 1 && !isArchiveName(original) && !names.some(isCanvasOwn)) {
      // part-1.c beside part-2.c: the student chose these names.
      entries.push(...versions.map(({ entry }) => entry).reverse());
      continue;
    }
    attempts = Math.max(attempts, versions.length);
    const name = isArchiveName(original) ? latest.name : original;
    if (name !== latest.name) notes.push(`took ${latest.name} to be ${name}, renamed by Canvas`);
    entries.push({ name, node: latest.node });
  }
  const { key, user, name, late, entry, other } = uploads[0];
  const student = { name, lmsId: user };
  return {
    id: key,
    students: name ? [student] : [],
    readings: other && [student, { name: other.name, lmsId: other.user }],
    late,
    attempts,
    source: entry.name,
    folder: folderOf(entries),
    newestFirst: entries.map((kept) => kept.name),
    notes,
  };
}

/** Names like `hw_3_2024_a.zip` fit the pattern by chance, and would all become one student. */
function fitsByChance(uploads: Upload[], isAlone: boolean): boolean {
  const count = (values: unknown[]) => new Set(values).size;
  const files = uploads.map(({ file }) => file);
  if (count(uploads.map(({ attachment }) => attachment)) < count(files)) return true;
  const packed = uploads.filter(
    ({ file, entry }) => isArchiveName(file) || entry.node.kind === 'folder',
  );
  return isAlone && count(packed.map(({ file }) => originalName(file))) > 2;
}

export const canvasDownload: Layout = {
  name: 'canvas',
  claim({ entries }) {
    const { groups } = groupEntries(entries, parserFor(entries));
    const people = groups.filter((uploads) => !fitsByChance(uploads, groups.length === 1));
    const taken = new Set(people.flat().map(({ entry }) => entry));
    if (taken.size < entries.length / 2) return { handins: [], rest: entries };
    return { handins: people.map(handin), rest: entries.filter((entry) => !taken.has(entry)) };
  },
};
