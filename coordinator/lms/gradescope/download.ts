// Gradescope: a folder submission_{id} each, and submission_metadata.yml, which names the submitters.

import { createRequire } from 'node:module';
import type * as Yaml from 'yaml';
import { listed } from '../../intake/tree/find-tree.js';
import { Unreadable } from '../../intake/limits.js';
import { compareText, folderOf, type Node } from '../../intake/files/nodes.js';
import type { Student } from '../../intake/types.js';
import { groupEntries, handinOf, type Layout } from '../../intake/layout.js';

/** Loaded on first use: no other layout needs it. */
let yaml: typeof Yaml | undefined;

const METADATA = 'submission_metadata.yml';
const MAX_METADATA_BYTES = 2 ** 30;

type Mapping = Record<string, unknown> | null;

interface Metadata {
  students: Student[];
  time: number;
}

/** Ruby writes a string that it takes for binary in base 64. */
const binary = {
  tag: '!binary',
  resolve: (text: string) => Buffer.from(text, 'base64').toString(),
};

/**
 * A submission's record also holds every earlier attempt's autograder output, and can be a thousand
 * times the size of what is wanted. So the two wanted keys are cut out by indentation, then parsed.
 */
function parseRecord(lines: string[]): Metadata {
  const indent = /^ */.exec(lines.find((line) => line.trim() !== '') ?? '')![0];
  const isKey = new RegExp(`^${indent}[^\\s-]`);
  let wanted = false;
  const kept = lines.filter((line) => {
    if (isKey.test(line)) wanted = /^ *["']?:?(submitters|created_at)["']?:/.test(line);
    return wanted;
  });
  yaml ??= createRequire(import.meta.url)('yaml') as typeof Yaml;
  const record: unknown = yaml.parse(kept.join('\n'), {
    schema: 'failsafe',
    customTags: [binary],
    logLevel: 'error',
  });
  const field = (map: unknown, key: string) =>
    (map as Mapping)?.[`:${key}`] ?? (map as Mapping)?.[key];
  const text = (value: unknown) =>
    typeof value === 'string' && value.trim() ? value.trim() : undefined;
  const created = text(field(record, 'created_at')) ?? '';
  const submitters = field(record, 'submitters');
  return {
    students: (Array.isArray(submitters) ? submitters : []).map((person) => ({
      name: text(field(person, 'name')),
      sisId: text(field(person, 'sid')),
      email: text(field(person, 'email')),
    })),
    // Ruby's YAML always names the zone. A time that does not is in UTC, as YAML has it.
    time:
      Date.parse(
        /(Z|UTC|:\d\d(\.\d+)? ?[+-]\d\d:?\d\d)$/.test(created) ? created : `${created} Z`,
      ) || 0,
  };
}

function readMetadata(node: Node, warnings: string[]): Map<string, Metadata> {
  const records = new Map<string, Metadata>();
  if (node.kind !== 'file' || node.size > MAX_METADATA_BYTES)
    throw new Unreadable('it is too large, or no file');
  let data = node.read();
  const wide = { fffe: 'utf-16le', feff: 'utf-16be' }[data.toString('hex', 0, 2)];
  if (wide) data = Buffer.from(new TextDecoder(wide).decode(data));
  const lineEnd = data.includes('\nsubmission_') || !data.includes(13) ? 10 : 13;
  let name: string | undefined;
  let lines: string[] = [];
  const finish = () => {
    try {
      if (name) records.set(name, parseRecord(lines));
    } catch (error) {
      warnings.push(
        `${METADATA}: cannot tell whose ${name} is: ${(error as Error).message.split('\n')[0]}`,
      );
    }
  };
  for (let start = 0; start < data.length;) {
    const newline = data.indexOf(lineEnd, start);
    const end = newline < 0 ? data.length : newline;
    const line = data.toString('utf8', start, end).replace(/^\n/, '').trimEnd();
    start = end + 1;
    const heading = /^\ufeff?["']?(submission_\d+)["']?:/.exec(line);
    if (heading) {
      finish();
      [name, lines] = [heading[1], []];
    } else lines.push(line);
  }
  finish();
  return records;
}

const isNamed = (student: Student): boolean => Object.values(student).some(Boolean);

export const gradescopeDownload: Layout = {
  name: 'gradescope',
  claim({ entries, warnings }) {
    const file = entries.find(({ name }) => name === METADATA);
    if (!file) {
      if (entries.length > 0 && entries.every(({ name }) => /^submission_\d{6,}$/.test(name)))
        warnings.push(`there is no ${METADATA}, so submissions go by number`);
      return { handins: [], rest: entries };
    }
    let records = new Map<string, Metadata>();
    try {
      records = readMetadata(file.node, warnings);
      const nameless = entries
        .flatMap(({ name }) => /^submission_\d+(?=\.|$)/.exec(name) ?? [])
        .filter((name) => !records.get(name)?.students.some(isNamed));
      if (nameless.length > 0)
        warnings.push(`${METADATA} names nobody for ${listed(nameless)}, which go by number`);
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      warnings.push(`${METADATA} cannot be read (${error.message}), so submissions go by number`);
    }
    const present = new Set(entries.map(({ name }) => name.replace(/\..*/s, '')));
    const absent = [...records.keys()].filter((name) => !present.has(name));
    const all = [
      ...entries.filter((entry) => entry !== file),
      ...absent.map((name) => ({ name, node: folderOf([]) })),
    ];

    const { groups, rest } = groupEntries(all, ({ name }) => {
      const match = /^(submission_(\d+))(\.|$)/.exec(name);
      if (!match) return undefined;
      const { students = [], time = 0 } = records.get(match[1]) ?? {};
      // Only an address or a number shows that two submissions are one person's; a name does not.
      const people = students.map(({ email, sisId }) => (email || sisId) && `${email} ${sisId}`);
      const known = people.length > 0 && people.every(Boolean);
      return {
        key: known ? people.sort().join('\n') : name,
        students,
        time,
        number: Number(match[2]),
      };
    });
    const handins = groups.map((attempts) => {
      const { entry, students, time } = attempts.sort(
        (a, b) => b.time - a.time || b.number - a.number,
      )[0];
      const names = students.map(({ name, email, sisId }) => name ?? email ?? sisId ?? entry.name);
      return handinOf(entry, {
        id: names.sort(compareText).join(' + ') || entry.name,
        students,
        submitted: time > 0 ? { wall: time, zone: 'UTC' } : undefined,
        attempts: attempts.length,
      });
    });
    return { handins, rest };
  },
};
