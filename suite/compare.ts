// Compares what a case gave with what its suite expects.
import { findFile, STREAMS, type Case, type Stream, type Suite } from './model.js';
import { scriptText, withoutMark } from './text.js';

export interface Actual {
  rc: number;
  out: Uint8Array;
  err: Uint8Array;
  /** tests-out/N.other, if the case wrote one. */
  other?: Uint8Array;
  /** Expected files that the suite's scripts wrote for this run. They replace the stored ones. */
  expected?: Partial<Record<Stream, Uint8Array>>;
  /** Whether the case started a guest, which a scan of its scripts may have missed. */
  booted?: boolean;
}

export interface Difference {
  stream: Stream;
  /** Both sides as they were compared, so that a diff of them shows only what counts. */
  expected: Uint8Array;
  actual: Uint8Array;
}

/** An expected file's bytes. A missing one means empty, and for N.rc, 0. */
export function expectedBytes(
  suite: Suite,
  each: Case,
  stream: Stream,
  written: Actual['expected'] = {},
): Uint8Array {
  const bytes = written[stream] ?? findFile(suite, `tests/${each.stem}.${stream}`)?.bytes;
  return bytes ?? Buffer.from(stream === 'rc' ? '0\n' : '');
}

/** Returns what differs, in the order rc, out, err, other. With nothing, the case matches. */
export function compare(suite: Suite, each: Case, actual: Actual, exact = false): Difference[] {
  const lenient = !exact && (each.boots || actual.booted === true);
  return STREAMS.flatMap((stream) => {
    if (stream === 'other' && !each.hasOther && !actual.expected?.other) return [];
    const tidy = stream === 'rc' ? asNumber : lenient ? withPlainLineEnds : asIs;
    const given = stream === 'rc' ? Buffer.from(`${actual.rc}`) : actual[stream];
    const got = tidy(given ?? new Uint8Array());
    let wanted = expectedBytes(suite, each, stream, actual.expected);
    // Against output that has no lines, a CR is just a CR.
    if (lenient && got.includes(10)) wanted = withReturnsAsLineEnds(wanted);
    const expected = tidy(wanted);
    return Buffer.compare(expected, got) === 0 ? [] : [{ stream, expected, actual: got }];
  });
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
