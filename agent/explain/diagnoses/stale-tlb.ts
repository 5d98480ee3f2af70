// An access got through on a TLB entry that the kernel should have flushed.

import type { Evidence, Cause } from '../diagnosis.js';
import { faultToBlame } from '../locate.js';
import { describeAccess, WRITER_FRAMES, writerOf } from '../memory.js';
import { pageState } from '../page-tables.js';

export async function explainStale(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say, wrong } = evidence;
  const access = seen.stale;
  if (!wrong || !access || faultToBlame(seen, wrong)) return undefined;
  const { step, address } = access;
  const what = await describeAccess(evidence, access);
  const cpu = seen.replay.cpus[access.cpu];
  const state = pageState(cpu, address, !cpu.inUserMode());
  const forbids = state !== 'writable' && (state !== 'read-only' || access.write);
  const lines = [
    forbids
      ? `${what} although the page is ${state}.`
      : `${what}, but in a frame that the page no longer has.`,
  ];
  const write = await writerOf(evidence, step, access.cpu, address);
  const where = write ? ` in ${await say.inKernel(write.stack, WRITER_FRAMES)}` : '';
  const flush =
    write && write.cpu !== access.cpu
      ? ` on CPU ${write.cpu}, and ${cpu.missingFlush} on CPU ${access.cpu}`
      : `, and ${cpu.missingFlush}`;
  lines.push(`The CPU used a stale TLB entry: the PTE was changed${where}${flush}.`);
  return { lines, step };
}
