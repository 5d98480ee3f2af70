// Blackboard: loose files {Assignment}_{user}_attempt_{time}_{file}, and for each attempt a receipt
// {Assignment}_{user}_attempt_{time}.txt that starts "Name: Full Name (user)".

import { Unreadable } from '../../intake/limits.js';
import { folderOf, type Node } from '../../intake/files/nodes.js';
import { groupEntries, type Handin, type Layout } from '../../intake/layout.js';
import type { Time } from '../../intake/types.js';

const NAME = /^(.+?)_attempt_(\d{4}(?:-\d\d){5})(?:_(.+)|\.txt)$/s;
const MAX_RECEIPT_BYTES = 1024 * 1024;

/** The label before the colon is in the course's language. */
function readReceipt(node: Node | undefined): { name: string; login: string } | undefined {
  if (node?.kind !== 'file' || node.size > MAX_RECEIPT_BYTES) return undefined;
  try {
    const match = /^[^:\n]*: *(.*?) \(([^()\n]+)\) *\r?$/m.exec(
      node.read().toString().split('\n')[0],
    );
    return match ? { name: match[1], login: match[2] } : undefined;
  } catch (error) {
    if (error instanceof Unreadable) return undefined;
    throw error;
  }
}

/** Both a title and a login may hold `_`: the title is what all the prefixes start with. */
function titleOf(prefixes: string[]): string {
  let title = prefixes[0].slice(0, prefixes[0].lastIndexOf('_') + 1);
  while (!prefixes.every((prefix) => prefix.startsWith(title))) {
    title = title.slice(0, title.slice(0, -1).lastIndexOf('_') + 1);
  }
  return title;
}

/** `2026-03-06-23-59-00`, on the clock of the institution's server. */
function timeOf(text: string): Time | undefined {
  const wall = Date.parse(`${text.slice(0, 10)}T${text.slice(11).replaceAll('-', ':')}Z`);
  return Number.isNaN(wall) ? undefined : { wall };
}

export const blackboardDownload: Layout = {
  name: 'blackboard',
  claim({ entries }) {
    const { groups, rest } = groupEntries(entries, ({ name }) => {
      const match = NAME.exec(name);
      return match ? { key: match[1], time: match[2], file: match.at(3) } : undefined;
    });
    if (groups.length === 0) return { handins: [], rest };
    const title = titleOf(groups.map(([{ key }]) => key));
    const handins = groups.map((parts): Handin => {
      const times = [...new Set(parts.map(({ time }) => time))].sort();
      const latest = parts.filter(({ time }) => time === times.at(-1));
      const files = latest.filter(({ file }) => file !== undefined);
      const [{ folder }, ...earlier] = times.toReversed().map((time) => ({
        name: `the attempt of ${time}`,
        folder: folderOf(
          parts.flatMap(({ file, entry, ...part }) =>
            file !== undefined && part.time === time ? [{ name: file, node: entry.node }] : [],
          ),
        ),
      }));
      const { key } = parts[0];
      const receipt = readReceipt(latest.find(({ file }) => file === undefined)?.entry.node);
      const student =
        receipt && key.endsWith(`_${receipt.login}`) ? receipt : { login: key.slice(title.length) };
      return {
        id: student.login || key,
        students: [student],
        late: false,
        submitted: timeOf(times.at(-1)!),
        attempts: times.length,
        source: (files[0] ?? latest[0]).entry.name,
        folder,
        earlier,
        notes: [],
        cause: parts.some(({ file }) => file !== undefined)
          ? undefined
          : `the latest attempt, of ${times.at(-1)}, is empty: it has a receipt but no files`,
      };
    });
    return { handins, rest };
  },
};
