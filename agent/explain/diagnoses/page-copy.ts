// The handler of a write to a read-only page gave the program a page with other contents, as when
// copy-on-write copies too little, or from the wrong place.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import { laterEnding } from '../crash.js';
import type { Cause, Evidence } from '../diagnosis.js';
import { WRITER_FRAMES, writerOf } from '../memory.js';
import { count, hex, who } from '../wording.js';

/** A handler that does so, does so nearly every time. */
const MAX_EXAMINED = 4;

export async function explainPageCopy(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say } = evidence;
  const { replay, faults } = seen;
  const copied = faults.filter(
    ({ access, resumedAt }) => access?.page === 'read-only' && resumedAt,
  );
  for (const fault of copied.slice(0, MAX_EXAMINED)) {
    const { access, task, resumedAt } = fault;
    const page = access!.address - (access!.address % PAGE_SIZE);
    const pageAt = async (step: number) => {
      const cpu = await replay.seek(step);
      return {
        ...cpu.walk(page, task!.space),
        bytes: Buffer.from(cpu.read(page, PAGE_SIZE, task!.space)),
      };
    };
    const [before, after] = [await pageAt(fault.step), await pageAt(resumedAt!.step)];
    const changed = before.bytes.filter((byte, at) => byte !== after.bytes[at]).length;
    if (before.physical === after.physical || after.bytes.length === 0 || changed === 0) continue;
    const write = await writerOf(evidence, resumedAt!.step, resumedAt!.cpu, page);
    if (!write) continue;
    const first = before.bytes.findIndex((byte, at) => byte !== after.bytes[at]);
    const lines = [
      `The page at ${hex(page)} was replaced by one that is no copy of it, in ${await say.inKernel(write.stack, WRITER_FRAMES)}: ${count(changed, 'byte')} changed, from offset ${first} on.`,
      `That was when ${who(task)} ${await say.fault(fault)}.`,
    ];
    return { lines: [...lines, ...laterEnding(evidence)], step: write.step };
  }
  return undefined;
}
