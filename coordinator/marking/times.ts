// Dates and times as people write them. One that could be read in two ways is refused.
import type { Time } from '../intake/types.js';

export const MINUTE_MS = 60_000;
export const DAY_MS = 24 * 60 * MINUTE_MS;

/** Its message follows the value at fault: `"03/04/2026" could be ...`. */
export class BadValue extends Error {}

const MONTHS =
  'january february march april may june july august september october november december'.split(
    ' ',
  );
const WEEKDAYS = 'sunday monday tuesday wednesday thursday friday saturday'.split(' ');
const CLOCK =
  /(?<![\d/.+-])(\d{1,2})(?:[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.? ?m\b\.?)?| ?([ap])\.? ?m\b\.?)/i;
const OFFSET = /^(?:UTC|GMT)? ?([+-])(\d\d?)(?::?(\d\d))?$/i;
const UNITS_MS = { w: 7 * DAY_MS, d: DAY_MS, h: 60 * MINUTE_MS, m: MINUTE_MS, s: 1000 };
const LENGTH =
  /(\d+(?:\.\d+)?) ?(w(?:eeks?)?|d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?)(?![a-z])/gi;
const HOW = 'Write it as 2026-03-06 23:59';

const tidy = (text: string): string =>
  text
    .normalize('NFKC')
    .replace(/[\p{Pd}\u2212]/gu, '-')
    .replace(/\s+/g, ' ')
    .trim();

/** The last moment that the text covers: of its second, its minute, or with no time of day, its day. */
export function readTime(given: string): Time {
  const text = tidy(given)
    .replace(/(?<=\d)T(?=\d)/, ' ')
    .replace(/\bnoon\b/i, '12:00');
  if (/midnight/i.test(text))
    throw new BadValue('could be the start of that day or its end. Write 23:59');
  const clock = CLOCK.exec(text);
  const [, date, after = ''] = clock
    ? ['', text.slice(0, clock.index), text.slice(clock.index + clock[0].length)]
    : /^(.*?)( \(?(?:[a-z]+\/[a-z][\w/+-]*|UTC.*|GMT.*|AoE|[+-]\d\d:\d\d)\)?)?$/i.exec(text)!;
  const zone = after.replace(/^[\s,(]+|[\s)]+$/g, '');
  return {
    wall: readDay(date) + (clock ? readClock(clock) : DAY_MS - 1),
    zone: zone ? readZone(zone) : undefined,
  };
}

function readClock([
  ,
  hours,
  minutes = '0',
  seconds,
  half = '',
  bare = '',
]: RegExpExecArray): number {
  const letter = (half + bare).toLowerCase();
  const hour = letter ? (Number(hours) % 12) + (letter === 'p' ? 12 : 0) : Number(hours);
  const ms = (hour * 60 + Number(minutes)) * MINUTE_MS + Number(seconds ?? 0) * 1000;
  const isValid = Number(minutes) < 60 && Number(seconds ?? 0) < 60 && ms <= DAY_MS;
  if (!isValid || (letter && Number(hours) > 12)) throw new BadValue('has no such time of day');
  if (ms === 0 && letter)
    throw new BadValue('could be the start of that day or its end. Write 23:59');
  return ms + (seconds === undefined ? MINUTE_MS : 1000) - 1;
}

/** The start of the day. */
function readDay(text: string): number {
  const words =
    text
      .toLowerCase()
      .replace(/(?<=\d)(st|nd|rd|th)\b|\b(at|of)\b|[年月日]/g, ' ')
      .match(/[\p{L}]+|\d+/gu) ?? [];
  const placeIn = (names: string[]) =>
    names.findIndex((name) => words.some((word) => word.length >= 3 && name.startsWith(word)));
  const [month, weekday] = [placeIn(MONTHS) + 1, placeIn(WEEKDAYS)];
  const numbers = words
    .filter((word) => /^\d/.test(word))
    .flatMap((word) => /^(20\d\d)(\d\d)(\d\d)$/.exec(word)?.slice(1) ?? word);
  const unknown =
    words.filter((word) => !/^\d/.test(word)).length > Number(month > 0) + Number(weekday >= 0);
  if (/^\d{5}([.,]\d+)?$/.test(text.trim()))
    throw new BadValue(`is a spreadsheet's number for a date. ${HOW}`);
  if (unknown || numbers.length !== (month > 0 ? 2 : 3))
    throw new BadValue(`is not a date with its year. ${HOW}`);

  const [a, b, c] = numbers;
  const readings =
    month > 0
      ? [
          [b, month, a],
          [a, month, b],
        ]
      : [
          [a, b, c],
          [c, a, b],
          [c, b, a],
        ];
  // A month's name comes before a two-digit year, and never after one.
  const likely = month > 0 && a.length < 4 ? readings.slice(0, 1) : readings;
  const days = new Set(
    likely.flatMap(([year, inYear, day]) => dayAt(String(year), Number(inYear), String(day)) ?? []),
  );
  if (days.size === 0) throw new BadValue('is no day of the calendar');
  if (days.size > 1) {
    const both = [...days].map((day) => describeTime(day).slice(0, 10)).join(' or ');
    throw new BadValue(`could be ${both}. Write the one that you mean in that form`);
  }
  const [day] = days;
  if (weekday >= 0 && new Date(day).getUTCDay() !== weekday)
    throw new BadValue('names the wrong day of the week');
  return day;
}

function dayAt(year: string, month: number, day: string): number | undefined {
  if (!/^(20)?\d\d$/.test(year) || day.length > 2) return undefined;
  const date = new Date(Date.UTC(2000 + (Number(year) % 100), month - 1, Number(day)));
  return date.getUTCMonth() === month - 1 && date.getUTCDate() === Number(day)
    ? date.getTime()
    : undefined;
}

/** A name from the IANA database, or a fixed offset as `+05:30`. */
export function readZone(given: string): string {
  const text = tidy(given).replace(/^aoe$/i, '-12');
  const [, sign, hours, minutes = '00'] = OFFSET.exec(text) ?? [];
  if (sign && Number(hours) <= 14 && Number(minutes) < 60)
    return `${sign}${hours.padStart(2, '0')}:${minutes}`;
  if (/^(Z|UTC|GMT)$/i.test(text)) return 'UTC';
  const advice = 'Name its city, such as America/Chicago, or give an offset, such as -06:00';
  if (!text.includes('/'))
    throw new BadValue(`has the time zone "${text}", which could be several. ${advice}`);
  try {
    return clockOf(text.replaceAll(' ', '_')).resolvedOptions().timeZone;
  } catch {
    throw new BadValue(`has the unknown time zone "${text}". ${advice}`);
  }
}

/** `15m`, `2 days`, `1h 30m`. Nothing if the text is something else. */
export function readLength(given: string): number | undefined {
  const text = tidy(given).replace(/^\+ ?/, '');
  if (text === '' || text.replace(LENGTH, '').trim() !== '') return text === '0' ? 0 : undefined;
  const parts = [...text.matchAll(LENGTH)];
  return parts.reduce(
    (sum, [, count, unit]) => sum + Number(count) * UNITS_MS[unit[0].toLowerCase() as 'w'],
    0,
  );
}

const clocks = new Map<string, Intl.DateTimeFormat>();

function clockOf(timeZone: string): Intl.DateTimeFormat {
  if (!clocks.has(timeZone))
    clocks.set(timeZone, new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' }));
  return clocks.get(timeZone)!;
}

function offsetMs(zone: string, instant: number): number {
  const name = /^[+-]/.test(zone) ? zone : clockOf(zone).format(instant);
  const [, sign, hours = 0, minutes = 0] = /([+-])(\d\d):(\d\d)$/.exec(tidy(name)) ?? [];
  return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
}

/** What a clock in `zone` read at that time. A time with no zone is taken to be in this one. */
export function wallIn(zone: string, time: Time): number {
  if (time.zone === undefined || time.zone === zone) return time.wall;
  const instant = time.wall - offsetMs(time.zone, time.wall - offsetMs(time.zone, time.wall));
  return instant + offsetMs(zone, instant);
}

export const describeTime = (wall: number): string =>
  new Date(wall).toISOString().slice(0, 16).replace('T', ' ');
