// Explains accesses that succeeded but should not have, and names the code that set a page's entry.

import type { Access, Call, Fault } from './events.js';
import type { Evidence, Finding } from './diagnosis.js';
import { entryAddress, lastChange, PAGE, pageState, type EntryWrite } from './page-tables.js';
import { hex, plain, who } from './wording.js';

/** The write is often in a small function that many share, so its callers matter. */
export const WRITER_FRAMES = 3;

async function writerOf(
  { seen }: Evidence,
  step: number,
  index: number,
  address: number,
): Promise<EntryWrite | undefined> {
  const { replay, programs } = seen;
  await replay.seek(step);
  const entry = entryAddress(replay.machine.cpus[index], address);
  const from = step > replay.firstKey ? replay.firstKey : 0;
  return lastChange(replay, programs.kernel, entry, [from, step]);
}

/** For a fault on a page that is there, but forbids the access: who made it so. */
export async function whoChanged(evidence: Evidence, fault: Fault): Promise<string[]> {
  const { access, step, cpu } = fault;
  const forbidden =
    access?.page === 'kernel-only' || (access?.page === 'read-only' && access.kind === 'write');
  const write = forbidden && (await writerOf(evidence, step, cpu, access.address));
  if (!write) return [];
  return [
    `The page's PTE was last changed in ${await evidence.say.inKernel(write.stack, WRITER_FRAMES)}.`,
  ];
}

/** Leaves the machine just before the access. */
async function describe({ seen, say }: Evidence, access: Access): Promise<string> {
  await seen.replay.seek(access.step);
  const cpu = seen.replay.machine.cpus[access.cpu];
  const { task, call, write, address } = access;
  const did = `${write ? 'wrote to' : 'read'} ${hex(address)}`;
  const succeeded = `and the ${write ? 'write' : 'read'} succeeded`;
  if (cpu.cpl === 3) {
    const where = await say.inProgram(seen.stackOf(cpu, task));
    return `${who(task)} ${did} (${where}), ${succeeded}`;
  }
  const during = call ? ` for ${await say.callUnderWay(call)}` : '';
  return `The kernel ${did} in ${await say.inKernel(seen.stackOf(cpu))}${during}, ${succeeded}`;
}

export async function explainStale(evidence: Evidence, access: Access): Promise<Finding> {
  const { step, address } = access;
  const what = await describe(evidence, access);
  const cpu = evidence.seen.replay.machine.cpus[access.cpu];
  const state = pageState(cpu, address, cpu.cpl !== 3);
  const forbids = state !== 'writable' && (state !== 'read-only' || access.write);
  const lines = [
    forbids
      ? `${what} although the page is ${state}.`
      : `${what}, but in a frame that the page no longer has.`,
  ];
  const write = await writerOf(evidence, step, access.cpu, address);
  const where = write ? ` in ${await evidence.say.inKernel(write.stack, WRITER_FRAMES)}` : '';
  const flush =
    write && write.cpu !== access.cpu
      ? ` on CPU ${write.cpu}, and CR3 was not reloaded on CPU ${access.cpu}`
      : ', and CR3 was not reloaded';
  lines.push(`The CPU used a stale TLB entry: the PTE was changed${where}${flush}.`);
  return { lines, step };
}

export async function explainPageZero(evidence: Evidence, access: Access): Promise<Finding> {
  const lines = [`${await describe(evidence, access)}: page 0 is mapped.`];
  const write = await writerOf(evidence, access.step, access.cpu, access.address);
  if (write)
    lines.push(
      `Its PTE was set in ${await evidence.say.inKernel(write.stack, WRITER_FRAMES + 1)}.`,
    );
  const { program } = access.task;
  const start = Math.min(...(program?.sections ?? []).map(({ address }) => address));
  if (program && start < PAGE) lines.push(`${plain(program.command)} is linked at ${hex(start)}.`);
  return { lines, step: access.step };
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
  const writers = new Map([[call.task.cr3, call.task]]);
  for (const event of events) {
    if (
      event.kind === 'call' &&
      event.child &&
      event.task === call.task &&
      event.step > call.step
    ) {
      writers.set(event.child.cr3, { ...call.task, role: 'child' });
    }
  }
  let access: Access | undefined;
  await replay.seek(call.returned!.step);
  const length = pages[pages.length - 1] + PAGE - pages[0];
  machine.setWatchpoints([{ address: pages[0], length, read: false, write: true }]);
  await replay.runTo(replay.record.steps, (stop) => {
    if (machine.consoleBytes > printed) return true;
    if (stop.reason !== 'watchpoint') return false;
    const { address, cpu } = stop;
    const task = writers.get(machine.cpus[cpu].get('cr3'));
    if (!task || machine.cpus[cpu].cpl !== 3 || !pages.includes(address - (address % PAGE)))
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
  return access ? [`Then ${await describe(evidence, access)}.`] : [];
}
