// An explain job: replay the guest that matters under observation, and say what was seen.

import { ENGINE_VERSION } from '../../emulator/index.js';
import type { Difference, ExplainJob, Explanation, GuestRecord } from '../../protocol/index.js';
import type { Cache } from '../cache/index.js';
import { recordedConfig, WarmGuests, type ReadBlob } from '../guest/index.js';
import { explainPanic, explainReset } from './crash.js';
import type { Evidence, Finding } from './diagnosis.js';
import { explainHang } from './diagnoses/hang.js';
import { Observation, type Interest } from './observation.js';
import { loadPrograms } from '../guest/programs.js';
import { Replay } from './replay.js';
import { SourceLines } from './source-lines.js';
import { locate } from './locate.js';
import { paragraph, plain, quote, Wording } from './wording.js';
import { explainWrongOutput } from './diagnoses/wrong-output.js';

export interface ExplainOptions {
  read: ReadBlob;
  /** Where binutils read the ELF files. With `none` they do not, and there are no source lines. */
  sandbox: 'confined' | 'scratch' | 'none';
  guests?: WarmGuests;
  cache?: Cache;
  signal?: AbortSignal;
}

const WHOLE_RUN = { from: 0, to: Infinity };

function describeDifference({ file, line, expected, actual }: Difference): string {
  if (file === 'rc')
    return `The exit status is ${plain(actual ?? '')}, not ${plain(expected ?? '')}.`;
  const name = { out: 'the output', err: 'the error output' }[file] ?? `N.${file}`;
  const [want, got] = [expected, actual].map((text) => text?.replace(/\n$/, ''));
  const differOnlyInEnd = want?.replace(/\r$/, '') === got?.replace(/\r$/, '');
  const show = (text: string) => quote(differOnlyInEnd ? text : text.replace(/\r$/, ''));
  if (got === undefined) return `Line ${line} of ${name} is missing: ${show(want ?? '')}.`;
  if (want === undefined) return `Line ${line} of ${name} should not be there: ${show(got)}.`;
  return `Line ${line} of ${name} is ${show(got)}, not ${show(want)}.`;
}

function panicOffset({ ending, endingDetail, console }: GuestRecord): number | undefined {
  if (ending !== 'panic') return undefined;
  const text = Buffer.from(console).toString('latin1');
  const at = text.lastIndexOf(endingDetail.replace(/^panic on several CPUs at once: /, ''));
  return at < 0 ? undefined : at;
}

async function observe(
  record: GuestRecord,
  interest: Interest,
  options: ExplainOptions,
  explain: (evidence: Evidence) => Promise<Finding>,
): Promise<Finding> {
  const config = await recordedConfig(
    record,
    (digest) => options.guests?.image(digest) ?? options.read(digest),
  );
  const programs = await loadPrograms(record, options.read);
  const lines = new SourceLines(options.sandbox, options.cache);
  try {
    return await (options.guests ?? new WarmGuests()).inspect(config, async (machine) => {
      const seen = new Observation(new Replay(machine, record, options.signal), programs, interest);
      await seen.gather();
      return seen.faithful ? explain({ seen, say: new Wording(lines) }) : { lines: [] };
    });
  } finally {
    await lines.close();
  }
}

const endedBadly = ({ ending, resets }: GuestRecord) =>
  resets > 0 || ['panic', 'reset', 'timeout', 'output-limit'].includes(ending);

function explainEnding(record: GuestRecord, options: ExplainOptions): Promise<Finding> {
  const interest = { stretch: WHOLE_RUN, panicAt: panicOffset(record) };
  return observe(record, interest, options, (evidence) => {
    if (evidence.seen.reset) return explainReset(evidence);
    return record.ending === 'panic' ? explainPanic(evidence) : explainHang(evidence);
  });
}

export async function explainCase(job: ExplainJob, options: ExplainOptions): Promise<Explanation> {
  const { result, difference } = job;
  const replayable = result.guests.every(({ engineVersion }) => engineVersion === ENGINE_VERSION);
  const crashed = result.guests.findIndex(endedBadly);
  if (replayable && crashed >= 0) {
    const { lines, step } = await explainEnding(result.guests[crashed], options);
    return { text: paragraph(lines), ...(step !== undefined && { guest: crashed, step }) };
  }
  // A script that ran out of time on the host has no guest to blame, and no finished output.
  if (result.ending !== 'exited') return { text: '' };
  const differs = difference ? [describeDifference(difference)] : [];
  // The console never reaches stderr, so a difference there is none of the guest's doing.
  const shown = difference?.file === 'out' || difference?.file === 'rc';
  if (!replayable || result.guests.length === 0 || !shown) {
    return { text: differs.join('\n') };
  }
  const wrong = locate(result, difference);
  const { lines, step } = await observe(
    result.guests[wrong.guest],
    { stretch: wrong, wrongAt: wrong.wrongAt },
    options,
    (evidence) => explainWrongOutput(evidence, wrong, difference),
  );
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

/** With no explanation at hand: the event that ended a guest badly, else its last fault. */
export async function findFault(
  record: GuestRecord,
  read: ReadBlob,
): Promise<FaultPlace | undefined> {
  let cpu = 0;
  const interest = { stretch: WHOLE_RUN, panicAt: panicOffset(record) };
  const { step } = await observe(record, interest, { read, sandbox: 'none' }, async (evidence) => {
    const { reset, faults, replay } = evidence.seen;
    const lastFault = faults.findLast(({ handled }) => !handled) ?? faults.at(-1);
    const explain = reset ? explainReset : record.ending === 'panic' ? explainPanic : explainHang;
    const step = endedBadly(record) ? (await explain(evidence)).step : lastFault?.step;
    if (step !== undefined) cpu = (await replay.seek(step)).index;
    return { lines: [], step };
  });
  return step === undefined ? undefined : { step, cpu };
}
