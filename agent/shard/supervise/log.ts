// What a script printed, kept to a bounded size: its start, and its end, where the errors are.

const HALF_BYTES = 256 << 10;
const GAP = Buffer.from('\n[xv6farm: the middle of this output was left out]\n');

export function shorten(log: Buffer): Buffer {
  if (log.length <= 2 * HALF_BYTES + GAP.length) return log;
  return Buffer.concat([log.subarray(0, HALF_BYTES), GAP, log.subarray(-HALF_BYTES)]);
}
