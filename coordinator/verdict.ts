// From what happened in a case to its verdict.
import { createHash } from 'node:crypto';
import type * as protocol from '../protocol/index.js';
import { formatOf, type Mismatch, type Suite } from '../suite/index.js';
import { causeToWithhold } from './withhold.js';

const SHOWN_CHARACTERS = 200;

export type Judgement = Pick<
  protocol.CaseRecord,
  'verdict' | 'mismatches' | 'difference' | 'signature' | 'explaining' | 'withheld'
>;

export function differencesOf(
  suite: Suite,
  result: protocol.CaseResult,
  exact: boolean,
): Mismatch[] {
  if (result.ending === 'build-failed' || result.ending === 'farm-error') return [];
  return formatOf(suite).compare(suite, result, exact);
}

export function judge(suite: Suite, result: protocol.CaseResult, exact: boolean): Judgement {
  const differences = differencesOf(suite, result, exact);
  const verdict = verdictOf(result, differences.length === 0 && !result.unearned);
  const withheld = causeToWithhold(suite, result, verdict);
  if (withheld !== undefined) {
    const signature = createHash('sha256').update(withheld).digest('hex').slice(0, 16);
    return { verdict: 'farm-error', mismatches: [], signature, explaining: false, withheld };
  }
  if (verdict === 'passed') return { verdict, mismatches: [], signature: '', explaining: false };

  const hash = createHash('sha256').update(`${verdict}\0${result.detail}\0`);
  for (const { stream, actual } of differences) hash.update(`${stream}\0`).update(actual);
  // An exit code that differs is most often the echo of an output that does.
  const telling = differences.find(({ stream }) => stream !== 'rc') ?? differences.at(0);
  const replayTells = result.guests.length > 0 && !(result.unearned && differences.length === 0);
  return {
    verdict,
    mismatches: differences.map(({ stream }) => stream),
    difference: telling && firstDifference(telling),
    signature: hash.digest('hex').slice(0, 16),
    explaining: replayTells && verdict !== 'farm-error' && verdict !== 'build-failed',
  };
}

function verdictOf({ ending, guests }: protocol.CaseResult, matches: boolean): protocol.Verdict {
  if (ending === 'farm-error' || ending === 'build-failed') return ending;
  if (ending === 'exited' && matches) return 'passed';
  if (guests.some((guest) => guest.ending === 'unsupported')) return 'farm-error';
  const crashed = (guest: protocol.GuestRecord): boolean =>
    guest.resets > 0 || guest.ending === 'panic' || guest.ending === 'reset';
  if (ending === 'crashed' || guests.some(crashed)) return 'crashed';
  const spent = (guest: protocol.GuestRecord): boolean =>
    guest.ending === 'timeout' || guest.ending === 'output-limit';
  return ending === 'timeout' || guests.some(spent) ? 'timeout' : 'failed';
}

/** The flags that a judged result gives its submission. */
export function standingFlags(
  record: Judgement & { result: protocol.CaseResult },
): protocol.Flag[] | undefined {
  const { result, verdict, mismatches } = record;
  const matched = verdict === 'passed' || (result.unearned && mismatches.length === 0);
  const flags = matched ? [...result.flags, ...result.flagsIfMatched] : result.flags;
  return flags.length > 0 ? flags : undefined;
}

function firstDifference({ stream, expected, actual }: Mismatch): protocol.Difference {
  let [start, line] = [0, 1];
  for (let at = 0; at < expected.length && expected[at] === actual[at]; at++) {
    if (expected[at] === 10) [start, line] = [at + 1, line + 1];
  }
  const lineOf = (bytes: Uint8Array): string | undefined => {
    if (start >= bytes.length) return undefined;
    const [text] = Buffer.from(bytes.subarray(start, start + SHOWN_CHARACTERS))
      .toString()
      .split('\n');
    return text;
  };
  return { file: stream, line, expected: lineOf(expected), actual: lineOf(actual) };
}

/** What can be said without running the case again. */
export function firstExplanation(record: protocol.CaseRecord): string {
  const { verdict, result, difference, withheld } = record;
  if (verdict === 'passed' || withheld !== undefined) return withheld ?? '';
  if (result.detail !== '' || !difference) return result.detail || (result.unearned ?? '');
  const { file, line, expected, actual } = difference;
  if (file === 'rc') return `The exit code is ${actual}, and should be ${expected}.`;
  const where = `Line ${line} of ${result.number}.${file}`;
  const [wanted, got] = [expected, actual].map((text) => JSON.stringify(text));
  if (actual === undefined) return `${where} is missing. It should be ${wanted}.`;
  if (expected === undefined) return `${where} is ${got}, where the output should have ended.`;
  if (expected === actual) return `${where} differs in how it ends, or in bytes that do not print.`;
  return `${where} is ${got}, and should be ${wanted}.`;
}

/** An explain job knows all that the first explanation did, so its text takes that one's place. */
export function fullExplanation(first: string, explained: string): string {
  return explained === '' ? first : explained;
}
