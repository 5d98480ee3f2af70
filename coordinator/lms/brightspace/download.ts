// Brightspace: for each attempt a folder `{user}-{assignment} - {Full Name} - {time}`, or loose files
// with that and ` - ` before their names. index.html holds the students' comments. The user's
// number is in no roster, so a student is known by name, and by any id that a site puts before it.

import { folderOf, type Entry } from '../../intake/files/nodes.js';
import { groupEntries, type Handin, type Layout } from '../../intake/layout.js';

const NAME =
  /^(\d+)-\d+ - (.+?) ?- ((?:(?! - ).)*?\b20\d\d\b(?:(?! - ).)*?\d\d(?:\s?[AP]\.?M\.?)?)(?: \(\d+\))?(?: - (.+)|(\.zip))?$/is;
const CLOCK = /^(.*)\s(\d{1,2})[:_.h ]?(\d\d)(?:\s?([AP])\.?M\.?)?$/is;
const LANGUAGES = ['en', 'fr', 'es', 'nl', 'de', 'pt'];

let monthNames: string[][] | undefined;

/** From 0, or -1 if no word starts a month's name. */
function monthIn(text: string): number {
  monthNames ??= LANGUAGES.map((language) => {
    const names = new Intl.DateTimeFormat(language, { month: 'long', timeZone: 'UTC' });
    return Array.from({ length: 12 }, (_, month) =>
      names.format(Date.UTC(2000, month)).toLowerCase(),
    );
  });
  const words =
    text
      .normalize('NFC')
      .toLowerCase()
      .match(/\p{L}{3,}/gu) ?? [];
  const found = monthNames.map((names) =>
    names.findIndex((name) => words.some((word) => name.startsWith(word))),
  );
  return found.find((month) => month >= 0) ?? -1;
}

/** The time is written as the instructor's account likes it. NaN if it could be read two ways. */
function readTime(text: string): number {
  const match = CLOCK.exec(text);
  if (!match) return NaN;
  const [, date, hours, minutes, half] = match;
  const hour = half ? (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hours);
  const iso = /^(\d{4})\D(\d\d?)\D(\d\d?)\b/.exec(date);
  const [year, month, day] = iso
    ? [iso[1], Number(iso[2]) - 1, iso[3]]
    : [/\d{4}/.exec(date)?.[0], monthIn(date), /\b\d\d?\b/.exec(date)?.[0]];
  return month < 0 ? NaN : Date.UTC(Number(year), month, Number(day), hour, Number(minutes));
}

interface Upload {
  key: string;
  person: string;
  time: string;
  file?: string;
  entry: Entry;
}

function filesOf({ file, entry }: Upload): Entry[] {
  const { name, node } = entry;
  return node.kind === 'folder' && !file ? node.entries() : [{ name: file ?? name, node }];
}

function handin(uploads: Upload[]): Handin {
  const times = [...new Set(uploads.map(({ time }) => time))];
  times.sort((a, b) => readTime(b) - readTime(a));
  const at = (time: string) => uploads.filter((upload) => upload.time === time);
  const { key, person, entry } = at(times[0])[0];
  const [name, label] = person.split(/ ?- (?=\S)/).reverse();

  const [{ folder }, ...earlier] = times.map((time) => ({
    name: `the attempt of ${time}`,
    folder: folderOf(at(time).flatMap(filesOf)),
  }));
  const wall = readTime(times[0]);
  const isUnordered = times.length > 1 && times.some((time) => Number.isNaN(readTime(time)));
  return {
    id: `${name}_${key}`,
    students: [{ name }],
    label,
    late: false,
    submitted: Number.isNaN(wall) ? undefined : { wall },
    attempts: times.length,
    source: entry.name,
    folder,
    earlier,
    notes: [],
    cause: isUnordered
      ? `cannot tell which attempt is the latest: ${times.join('; ')}. Remove the others`
      : undefined,
  };
}

export const brightspaceDownload: Layout = {
  name: 'brightspace',
  claim({ entries }) {
    const { groups, rest } = groupEntries(entries, ({ name }) => {
      const match = NAME.exec(name);
      return match
        ? { key: match[1], person: match[2], time: match[3], file: match[4] }
        : undefined;
    });
    if (groups.length === 0) return { handins: [], rest };
    return { handins: groups.map(handin), rest: rest.filter(({ name }) => name !== 'index.html') };
  },
};
