// An access through a null pointer succeeded.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { Evidence, Cause } from '../diagnosis.js';
import { withOriginOfPointer } from '../flow/index.js';
import { faultToBlame } from '../locate.js';
import { describeAccess, WRITER_FRAMES, writerOf } from '../memory.js';
import { plain } from '../quoting.js';
import { hex } from '../wording.js';
import { lastCalls } from './wrong-output.js';

export async function explainPageZero(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say, wrong } = evidence;
  const access = seen.pageZero;
  // Where nothing shows that the access should have failed, it may be the program's own business.
  if (!wrong?.exact || !access || faultToBlame(seen, wrong)) return undefined;
  const { call, step } = access;
  const cpu = await seen.replay.seek(step);
  if (!cpu.inUserMode()) {
    const signature = call ? await say.signature(call) : '';
    const isGiven = call?.words.some(
      (word, i) => word <= access.address && /[psw]/.test(signature?.[i] ?? ''),
    );
    // A fault's handler may copy page 0 through the program's own mapping.
    if (!call && /^mem/.test(seen.programs.kernel?.functionAt(cpu.pc())?.name ?? ''))
      return undefined;
    if (!isGiven && signature !== undefined) {
      const line = `${await describeAccess(evidence, access)}: it followed a null pointer of its own into the program's page 0.`;
      return withOriginOfPointer(evidence, access, { lines: [line], step });
    }
  }
  const calls = await lastCalls(evidence, wrong);
  const lines = [`${await describeAccess(evidence, access)}: page 0 is mapped.`];
  const write = await writerOf(evidence, access.step, access.cpu, access.address);
  if (write)
    lines.push(`Its PTE was set in ${await say.inKernel(write.stack, WRITER_FRAMES + 1)}.`);
  const { program } = access.task;
  const start = Math.min(...(program?.sections ?? []).map(({ address }) => address));
  if (program && start < PAGE_SIZE)
    lines.push(`${plain(program.command)} is linked at ${hex(start)}.`);
  return { lines: [...lines, ...(calls.laterWrite ? calls.lines : [])], step: access.step };
}
