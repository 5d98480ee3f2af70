// Reads `due` and `late` of the course file, and says what they make of one time of handing in.
import { FarmError } from '../../protocol/index.js';
import { editDistance, nearest } from '../../suite/index.js';
import { count } from '../reports/marks.js';
import { rounded } from '../score.js';
import { BadValue, DAY_MS, describeTime, readLength, readTime, readZone, wallIn } from './times.js';
import type { Deadline, MarkChange } from './types.js';

/** The keys of `late`, each with its other spellings, in letters alone. */
const KEYS = {
  'per-day':
    /^(late|daily)?(penalty|share|fraction|percent(age)?|rate|deduct(ion)?)?(of(the)?mark)?(daily|(per|a|(for)?each)?day)?$/,
  grace: /^grace(period|time)?(in)?(min(ute)?s|hours|days)?$/,
  'last-day': /^((last|final|cutoff)(day|date)?|(accept)?until|max(imum)?(late)?days(late)?)$/,
};

function readKey<T>(key: string, value: unknown, read: (text: string) => T): T {
  try {
    if (typeof value !== 'string' && typeof value !== 'number')
      throw new BadValue('must be one value');
    return read(String(value));
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    throw new FarmError(`${key}: ${JSON.stringify(value)} ${error.message}.`);
  }
}

function readShare(text: string): number {
  const [, digits, percent] =
    /^-?(\d*[.,]?\d+) ?(%|per ?cent)?(?: ?(?:a|per|each|\/) ?day)?$/i.exec(
      text.normalize('NFKC').trim(),
    ) ?? [];
  const number = Number(digits?.replace(',', '.'));
  if (percent ? number <= 100 : number < 1 || /^1[.,]0+$/.test(digits))
    return percent ? number / 100 : number;
  throw new BadValue('is not a share of the mark. Write it as 10%');
}

/** A bare number takes the unit that its key names, as in `grace-minutes: 15`. */
function withUnit(letters: string, value: unknown): unknown {
  const unit = /percent|min(ute)?s|hours|days/.exec(letters)?.[0];
  const text = typeof value === 'number' ? String(value) : value;
  return unit && typeof text === 'string' && /^[\d.]+$/.test(text) ? `${text} ${unit}` : value;
}

function unknownKey(given: string): FarmError {
  const meant = nearest(given, Object.keys(KEYS))!;
  const advice =
    editDistance(given, meant) <= 2
      ? `Did you mean "${meant}"?`
      : 'Its keys are per-day, grace and last-day.';
  return new FarmError(`late has the unknown key "${given}". ${advice}`);
}

function lateKeys(late: unknown): Partial<Record<keyof typeof KEYS, unknown>> {
  if (late === undefined || late === null || late === '') return {};
  if (typeof late !== 'object' || Array.isArray(late)) return { 'per-day': late };
  const found: Record<string, unknown> = {};
  for (const [given, value] of Object.entries(late)) {
    const letters = given.toLowerCase().replace(/[^a-z]/g, '');
    const [key] = Object.entries(KEYS).find(([, pattern]) => pattern.test(letters)) ?? [];
    if (!key || letters === '') throw unknownKey(given);
    if (key in found) throw new FarmError(`late gives ${key} twice. Keep one.`);
    if (value !== '' && value !== null) found[key] = withUnit(letters, value);
  }
  return found;
}

/** Takes the values as the course file has them. Throws a FarmError that names the key at fault. */
export function readDeadline(given: { due?: unknown; late?: unknown; zone?: unknown }): Deadline {
  if (given.due === undefined || given.due === '') {
    throw new FarmError('late needs a due date, such as "due: 2026-03-06 23:59 America/Chicago".');
  }
  const own = given.zone === undefined ? undefined : readKey('zone', given.zone, readZone);
  const { due, zone } = readKey('due', given.due, (text) => {
    const time = readTime(text);
    const named = own ?? time.zone;
    if (named === undefined)
      throw new BadValue('has no time zone. Add one, such as America/Chicago');
    return { due: wallIn(named, time), zone: named };
  });
  const { 'per-day': perDay = '0', grace = '0', 'last-day': last } = lateKeys(given.late);
  const graceMs = readKey('late: grace', grace, (text) => {
    const length = readLength(text);
    if (length === undefined) throw new BadValue('needs its unit. Write it as 15m or 2h');
    return length;
  });
  const readLast = (text: string): number => {
    if (/^\d{1,3}$/.test(text))
      throw new BadValue(`needs its unit. Write "${text} days", or a date`);
    const length = readLength(text);
    const wall = length === undefined ? wallIn(zone, readTime(text)) : due + length;
    if (wall < due) throw new BadValue('is before the due date');
    return wall;
  };
  const lastDay = last === undefined ? undefined : readKey('late: last-day', last, readLast);
  return { due, zone, perDay: readKey('late: per-day', perDay, readShare), graceMs, lastDay };
}

/** The last day moves with the due date. */
export function extended(deadline: Deadline, due: number): Deadline {
  return { ...deadline, due, lastDay: deadline.lastDay && deadline.lastDay + due - deadline.due };
}

/** Days are counted on the zone's clock, so the night when it changes is one day like any other. */
export function latenessAt(
  wall: number,
  deadline: Deadline,
): MarkChange & { isPastLast?: boolean } {
  const { due, zone, perDay, graceMs, lastDay = Infinity } = deadline;
  if (wall <= due + graceMs) return { daysLate: 0, penalty: 0, reasons: [] };
  const daysLate = Math.ceil((wall - due) / DAY_MS);
  const isPastLast = wall > lastDay + graceMs;
  const penalty = isPastLast ? 1 : Math.min(1, rounded(daysLate * perDay));
  const cost = isPastLast
    ? `That is past the last day, ${describeTime(lastDay)}, so the score does not count.`
    : penalty > 0 && `That costs ${rounded(penalty * 100)}% of the score.`;
  const when = `Handed in ${describeTime(wall)}, ${count(daysLate, 'day')} late: it was due ${describeTime(due)} (${zone}).`;
  return { daysLate, penalty, isPastLast, reasons: [cost ? `${when} ${cost}` : when] };
}
