// Describes accesses that succeeded but should not have, and names the code that set a page's entry.

import { PAGE_SIZE } from '../../gdbstub/arch/index.js';
import type { Access, Call } from './events.js';
import type { Evidence } from './diagnosis.js';
import { lastChange, type EntryWrite } from './page-tables.js';
import { hex, who } from './wording.js';

/** The write is often in a small function that many share, so its callers matter. */
export const WRITER_FRAMES = 3;

export async function writerOf(
  { seen }: Evidence,
  step: number,
  index: number,
  address: number,
): Promise<EntryWrite | undefined> {
  const { replay, programs, programsBegin = 0 } = seen;
  await replay.seek(step);
  const entry = replay.cpus[index].pageEntry(address);
  // Boot takes long, and sets few of a program's PTEs.
  const starts = [replay.firstKey, programsBegin, 0].filter((start) => start < step);
  for (const [i, from] of [...new Set(starts.sort((a, b) => b - a))].entries()) {
    const write = await lastChange(replay, programs.kernel, entry, [from, starts[i - 1] ?? step]);
    if (write) return write;
  }
  return undefined;
}

/** Leaves the machine just before the access. */
export async function describeAccess({ seen, say }: Evidence, access: Access): Promise<string> {
  await seen.replay.seek(access.step);
  const cpu = seen.replay.cpus[access.cpu];
  const { task, call, write, address } = access;
  const did = `${write ? 'wrote to' : 'read'} ${hex(address)}`;
  const succeeded = `and the ${write ? 'write' : 'read'} succeeded`;
  if (cpu.inUserMode()) {
    const where = await say.inProgram(seen.stackOf(cpu, task));
    return `${who(task)} ${did} (${where}), ${succeeded}`;
  }
  const during = call ? ` for ${await say.callUnderWay(call)}` : '';
  return `The kernel ${did} in ${await say.inKernel(seen.stackOf(cpu))}${during}, ${succeeded}`;
}

/**
 * The first write by a call's task, or by a child that it forked later, to pages that the call left
 * writable. The search ends once the console has `printed` bytes.
 */
export async function writeAfter(
  evidence: Evidence,
  call: Call,
  pages: number[],
  printed: number,
): Promise<string[]> {
  const { replay, events } = evidence.seen;
  const { machine } = replay;
  const writers = new Map([[call.task.space, call.task]]);
  for (const event of events) {
    if (
      event.kind === 'call' &&
      event.child &&
      event.task === call.task &&
      event.step > call.step
    ) {
      writers.set(event.child.space, { ...call.task, role: 'child' });
    }
  }
  let access: Access | undefined;
  await replay.seek(call.returned!.step);
  const length = pages[pages.length - 1] + PAGE_SIZE - pages[0];
  machine.setWatchpoints([{ address: pages[0], length, read: false, write: true }]);
  await replay.runTo(replay.record.steps, (stop) => {
    if (machine.consoleBytes > printed) return true;
    if (stop.reason !== 'watchpoint') return false;
    const { address, cpu } = stop;
    const task = writers.get(replay.cpus[cpu].addressSpace());
    if (!task || !replay.cpus[cpu].inUserMode() || !pages.includes(address - (address % PAGE_SIZE)))
      return false;
    access = {
      step: machine.steps - 1,
      printed: machine.consoleBytes,
      cpu,
      address,
      write: true,
      task,
    };
    return true;
  });
  machine.setWatchpoints([]);
  return access ? [`Then ${await describeAccess(evidence, access)}.`] : [];
}
