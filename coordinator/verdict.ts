// From what happened in a case to its verdict. The suite's format compares the outputs; this file
// weighs that against how the scripts and their guests ended, and against any cause to withhold.
import { createHash } from 'node:crypto';
import { describeDifference, faultOf } from '../protocol/index.js';
import type { CaseRecord, CaseResult, Difference, Flag, Verdict } from '../protocol/index.js';
import { formatOf, type Mismatch, type Suite } from '../suite/index.js';
import { causeToWithhold } from './withhold.js';

const SHOWN_CHARACTERS = 200;
/** When a case has several faults, the first of these is its verdict. */
const FAULTS = ['farm-error', 'crashed', 'timeout'] as const;

/** The fields of a CaseRecord that judging fills in. */
export type Judgement = Pick<
  CaseRecord,
  'verdict' | 'score' | 'mismatches' | 'difference' | 'signature' | 'explaining' | 'withheld'
>;

export function judge(suite: Suite, result: CaseResult, exact: boolean): Judgement {
  const mismatches = mismatchesOf(suite, result, exact);
  const verdict = verdictOf(result, mismatches);
  const withheld = causeToWithhold(suite, result, verdict);
  if (withheld !== undefined) {
    const signature = signatureOf(withheld, []);
    return { verdict: 'farm-error', mismatches: [], signature, explaining: false, withheld };
  }
  const score = result.unearned || !ranToEnd(verdict) ? undefined : result.grade?.score;
  if (verdict === 'passed')
    return { verdict, score, mismatches: [], signature: '', explaining: false };

  // A wrong exit code is most often the result of a wrong output, so the output is shown first.
  const shown = mismatches.find(({ stream }) => stream !== 'rc') ?? mismatches.at(0);
  const onlyUnearned = Boolean(result.unearned) && isRight(result, mismatches);
  const canReplay = result.guests.length > 0 && ranToEnd(verdict);
  return {
    verdict,
    score,
    mismatches: mismatches.map(({ stream }) => stream),
    difference: shown && firstDifference(shown),
    signature: signatureOf(`${verdict}\0${result.detail}\0${result.grade?.text ?? ''}`, mismatches),
    explaining: canReplay && !onlyUnearned,
  };
}

/** Whether a grader's whole run gave any of its cases less than a pass. */
export function namesFailure({ named }: CaseResult): boolean {
  return named.some(({ grade, points }) => !grade.passed || points === undefined);
}

/** Whether a case that ended so, or has this verdict, has outputs to look at. */
export function ranToEnd(ending: CaseResult['ending'] | Verdict): boolean {
  return ending !== 'build-failed' && ending !== 'farm-error';
}

export function mismatchesOf(suite: Suite, result: CaseResult, exact: boolean): Mismatch[] {
  if (result.grade || !ranToEnd(result.ending)) return [];
  return formatOf(suite).compare(suite, result, exact);
}

/** By the grader's word if there is one, and else by the outputs. */
function isRight({ grade }: CaseResult, mismatches: readonly unknown[]): boolean {
  return grade?.passed ?? mismatches.length === 0;
}

function verdictOf(result: CaseResult, mismatches: Mismatch[]): Verdict {
  const { ending, guests, unearned } = result;
  if (ending === 'farm-error' || ending === 'build-failed') return ending;
  if (ending === 'exited' && isRight(result, mismatches) && !unearned) return 'passed';
  const seen = [ending, ...guests.map(faultOf)];
  return FAULTS.find((fault) => seen.includes(fault)) ?? 'failed';
}

/** Equal for failures that look alike. */
function signatureOf(cause: string, mismatches: Mismatch[]): string {
  const hash = createHash('sha256').update(cause);
  for (const { stream, actual } of mismatches) hash.update(`${stream}\0`).update(actual);
  return hash.digest('hex').slice(0, 16);
}

function firstDifference({ stream, expected, actual }: Mismatch): Difference {
  let [start, line] = [0, 1];
  for (let at = 0; at < expected.length && expected[at] === actual[at]; at++) {
    if (expected[at] === 10) [start, line] = [at + 1, line + 1];
  }
  const lineOf = (bytes: Uint8Array): string | undefined => {
    if (start >= bytes.length) return undefined;
    return String(Buffer.from(bytes.subarray(start, start + SHOWN_CHARACTERS))).split('\n')[0];
  };
  return { file: stream, line, expected: lineOf(expected), actual: lineOf(actual) };
}

type Judged = Judgement & { result: CaseResult };

/** The flags that a judged result gives its submission. */
export function standingFlags({ result, verdict, mismatches }: Judged): Flag[] | undefined {
  const matched = verdict === 'passed' || (result.unearned && isRight(result, mismatches));
  const flags = matched ? [...result.flags, ...result.flagsIfMatched] : result.flags;
  return flags.length > 0 ? flags : undefined;
}

/** What can be said without running the case again. */
export function firstExplanation({ verdict, result, difference, withheld }: Judged): string {
  if (withheld !== undefined) return withheld;
  if (verdict === 'passed') return '';
  if (result.grade?.passed === false) return withReasons(result.detail, result.grade.text);
  if (result.detail !== '') return result.detail;
  return difference ? describeDifference(difference, result.number) : (result.unearned ?? '');
}

/** Our own explanation, followed by the grader's. */
export function withReasons(explanation: string, reasons = ''): string {
  return [explanation.trimEnd(), reasons.trimEnd()].filter(Boolean).join('\n');
}
