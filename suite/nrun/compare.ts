// Compares what a case gave with what its suite expects.
import type { CaseOutput, Mismatch, Outputs } from '../format.js';
import { findCase, findFile, STREAMS, type Stream } from '../model.js';
import { scriptText, withoutMark } from '../text.js';
import type { NRunCase, NRunSuite } from './model.js';

/** An expected file's bytes. A missing one means empty, and for N.rc, 0. */
export function expectedBytes(
  suite: NRunSuite,
  each: NRunCase,
  stream: Stream,
  written: Partial<Outputs> = {},
): Uint8Array {
  const bytes = written[stream] ?? findFile(suite, `tests/${each.stem}.${stream}`)?.bytes;
  return bytes ?? Buffer.from(stream === 'rc' ? '0\n' : '');
}

export function expectedOutputs(
  suite: NRunSuite,
  number: number,
  written?: Partial<Outputs>,
): Outputs {
  const each = findCase(suite, number);
  const of = (stream: Stream) => expectedBytes(suite, each, stream, written);
  const other = each.hasOther || written?.other ? of('other') : undefined;
  return { rc: of('rc'), out: of('out'), err: of('err'), other };
}

export function compare(suite: NRunSuite, output: CaseOutput, exact: boolean): Mismatch[] {
  const outputs = expectedOutputs(suite, output.number, output.expected);
  // A guest's console ends lines in CRs. The scan of the scripts may have missed that one boots.
  const lenient = !exact && (findCase(suite, output.number).boots || output.guests.length > 0);
  return STREAMS.flatMap((stream) => {
    let wanted = outputs[stream];
    if (!wanted) return [];
    const tidy = stream === 'rc' ? asNumber : lenient ? withPlainLineEnds : asIs;
    const given = stream === 'rc' ? Buffer.from(`${output.rc}`) : output[stream];
    const actual = tidy(given ?? new Uint8Array());
    // Against output that has no lines, a CR is just a CR.
    if (lenient && actual.includes(10)) wanted = withReturnsAsLineEnds(wanted);
    const expected = tidy(wanted);
    return Buffer.compare(expected, actual) === 0 ? [] : [{ stream, expected, actual }];
  });
}

/** Judging by no file at all would give full marks to a program that prints nothing. */
export function whyUnjudgeable(suite: NRunSuite, output: CaseOutput): string | undefined {
  const unstored = output.unconfirmed
    .map((stream) => `tests/${findCase(suite, output.number).stem}.${stream}`)
    .find((path) => !findFile(suite, path));
  return (
    unstored &&
    `${unstored} is not in the suite, and was written while the submission's code could run. ` +
      `If the suite writes it, say so in xv6farm.yaml: "writes: [${unstored}]".`
  );
}

function asIs(bytes: Uint8Array): Uint8Array {
  return bytes;
}

function asNumber(bytes: Uint8Array): Uint8Array {
  return Buffer.from(`${Number(scriptText(bytes))}\n`);
}

/** For a file that has no other line ends. */
function withReturnsAsLineEnds(stored: Uint8Array): Uint8Array {
  const bytes = withoutMark(stored);
  return bytes.includes(10) ? stored : bytes.map((byte) => (byte === 13 ? 10 : byte));
}

/** Drops a byte-order mark, and the CRs that end a line. */
function withPlainLineEnds(stored: Uint8Array): Uint8Array {
  const bytes = withoutMark(stored);
  const result = Buffer.allocUnsafe(bytes.length);
  let length = 0;
  const dropReturns = () => {
    while (length > 0 && result[length - 1] === 13) length--;
  };
  for (let i = 0; i < bytes.length; i++) {
    if (bytes[i] === 10) dropReturns();
    result[length++] = bytes[i];
  }
  dropReturns();
  return result.subarray(0, length);
}
