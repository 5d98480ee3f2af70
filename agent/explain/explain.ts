// An explain job: replay the guest that matters under observation, and say what was seen.

import { describeDifference, endedBadly } from '../../protocol/index.js';
import type { Difference, ExplainJob, Explanation, GuestRecord } from '../../protocol/index.js';
import { replayWarning, type ReadBlob } from '../guest/index.js';
import { ask } from './ask.js';
import { explainContention } from './diagnoses/contention.js';
import { explainPages } from './diagnoses/pages.js';
import { withRace } from './diagnoses/race.js';
import { DIAGNOSES } from './diagnoses/table.js';
import type { Evidence, Cause } from './diagnosis.js';
import { Observation } from './observation.js';
import { locate, type WrongOutput } from './locate.js';
import { plain, quote } from './quoting.js';
import { withReplay, type ExplainOptions } from './with-replay.js';
import { paragraph } from './wording.js';

export type { ExplainOptions };

const WHOLE_RUN = { from: 0, to: Infinity };

/** A carriage return at the end of a line is shown only if that is all the difference. */
function describe(difference: Difference, number: number): string {
  const trim = (text = '') => text.replace(/\r?\n?$/, '');
  const onlyEnd = trim(difference.expected) === trim(difference.actual);
  const show = (text: string) => quote(onlyEnd ? text.replace(/\n$/, '') : trim(text));
  return plain(describeDifference(difference, number, show), Infinity);
}

function panicOffset({ ending, endingDetail, console }: GuestRecord): number | undefined {
  if (ending !== 'panic') return undefined;
  const text = Buffer.from(console).toString('latin1');
  const at = text.lastIndexOf(endingDetail.replace(/^panic on several CPUs at once: /, ''));
  return at < 0 ? undefined : at;
}

/** JOS does not stop at a panic, but opens its monitor, where the grader then ends the guest. */
function withSurvivedPanic(record: GuestRecord): GuestRecord {
  if (record.ending !== 'quit') return record;
  const message = /^kernel panic.{0,200}/m.exec(Buffer.from(record.console).toString('latin1'));
  return message ? { ...record, ending: 'panic', endingDetail: message[0].trimEnd() } : record;
}

async function diagnose(evidence: Evidence): Promise<Cause> {
  const { hasGap, replay } = evidence.seen;
  if (hasGap && !endedBadly(replay.record)) {
    // These make passes of their own, and need none of the traps that were not observed.
    const found = await ask(evidence, [explainContention, explainPages], (inner) => inner);
    return found.lines.length > 0 ? found : { lines: ['The run was too long to examine.'] };
  }
  const caveat = hasGap ? ['The run was long, so only its end was examined.'] : [];
  const found = await ask(evidence, DIAGNOSES, withRace);
  return found.lines.length > 0 ? { ...found, lines: [...found.lines, ...caveat] } : found;
}

function observe(
  record: GuestRecord,
  wrong: WrongOutput | undefined,
  options: ExplainOptions,
  explain = diagnose,
): Promise<Cause> {
  const offsets = {
    range: wrong ?? WHOLE_RUN,
    wrongAt: wrong?.wrongAt,
    panicAt: panicOffset(record),
  };
  return withReplay(record, options, async (replay, programs, say) => {
    const seen = new Observation(replay, programs, offsets, options.limits);
    await seen.gather();
    return seen.matchesRecord ? explain({ seen, say, wrong }) : { lines: [] };
  });
}

export async function explainCase(job: ExplainJob, options: ExplainOptions): Promise<Explanation> {
  const { result, difference } = job;
  const guests = result.grade ? result.guests.map(withSurvivedPanic) : result.guests;
  const replayable = result.guests.every((record) => replayWarning(record) === undefined);
  const crashed = guests.findIndex(endedBadly);
  if (replayable && crashed >= 0) {
    const { lines, step } = await observe(guests[crashed], undefined, options);
    return { text: paragraph(lines), ...(step !== undefined && { guest: crashed, step }) };
  }
  // A script that ran out of time on the host has no guest to blame, and no finished output.
  if (result.ending !== 'exited') return { text: '' };
  const graded = result.grade !== undefined && difference === undefined;
  const differs = difference ? [describe(difference, result.number)] : [];
  // The console never reaches stderr, so a difference there is none of the guest's doing.
  const shown = graded || difference?.file === 'out' || difference?.file === 'rc';
  if (!replayable || result.guests.length === 0 || !shown) {
    return { text: differs.join('\n') };
  }
  const wrong = locate(result, difference);
  const { lines, step } = await observe(result.guests[wrong.guest], wrong, options);
  if (graded && lines.length > 0 && result.detail !== '') lines.unshift(result.detail);
  return {
    text: paragraph([...differs, ...lines]),
    ...(step !== undefined && { guest: wrong.guest, step }),
  };
}

export interface FaultPlace {
  /** `run({untilStep: step})` stops just before it. */
  step: number;
  cpu: number;
}

/** With no explanation at hand: the event that ended a guest badly, else its last unhandled fault. */
export async function findFault(
  record: GuestRecord,
  read: ReadBlob,
): Promise<FaultPlace | undefined> {
  let cpu = 0;
  const { step } = await observe(record, undefined, { read, sandbox: 'none' }, async (evidence) => {
    const { faults, replay } = evidence.seen;
    const lastFault = faults.findLast(({ handled }) => !handled);
    const step = endedBadly(record) ? (await diagnose(evidence)).step : lastFault?.step;
    if (step !== undefined) cpu = (await replay.seek(step)).index;
    return { lines: [], step };
  });
  return step === undefined ? undefined : { step, cpu };
}
