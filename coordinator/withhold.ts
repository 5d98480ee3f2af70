// When a case gets no mark, although it ran: its verdict might be the suite's doing, or the host's.
import type { CaseResult, Verdict } from '../protocol/index.js';
import { formatOf, missedInput, type Suite } from '../suite/index.js';

/** Complaints about missing files come early, and an output may be megabytes long. */
const SEARCHED_BYTES = 64 << 10;

/** `verdict` is what the case would get otherwise. */
export function causeToWithhold(
  suite: Suite,
  result: CaseResult,
  verdict: Verdict,
): string | undefined {
  if (verdict === 'farm-error') return undefined;
  const unjudgeable = formatOf(suite).whyUnjudgeable(suite, result);
  if (unjudgeable !== undefined) return unjudgeable;
  // A pass stands whatever else went wrong, unless printing nothing is all that it took.
  const saidSomething = result.grade || result.out.length > 0 || result.err.length > 0;
  if (verdict === 'passed' && saidSomething) return undefined;
  return result.doubt ?? missedInput(suite, unexpectedOutput(suite, result));
}

function unexpectedOutput(suite: Suite, result: CaseResult): string {
  if (!suite.leftOut?.length && !suite.absent?.length) return '';
  const linesOf = (...parts: (Uint8Array | undefined)[]): string[] =>
    parts.flatMap((bytes) =>
      String(Buffer.from(bytes?.subarray(0, SEARCHED_BYTES) ?? [])).split('\n'),
    );
  const { out, err } = formatOf(suite).expectedOutputs(suite, result.number, result.expected);
  const expected = new Set(linesOf(out, err));
  // What a guest says of its own files is not about the host's.
  const printed = linesOf(
    result.log,
    result.err,
    result.guests.length > 0 ? undefined : result.out,
  );
  return printed.filter((line) => !expected.has(line)).join('\n');
}
