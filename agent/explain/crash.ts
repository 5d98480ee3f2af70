// What the diagnoses of a panic and of a reset share: the fault behind it, and what led up to that.

import type { Call, Fault } from './events.js';
import type { Evidence, Cause } from './diagnosis.js';
import { pageState } from './page-tables.js';
import { plain, quote } from './quoting.js';
import { KERNEL_BASE } from './tasks.js';
import { hex, sentence, who } from './wording.js';

export async function underWay({ say }: Evidence, call: Call | undefined): Promise<string[]> {
  return call ? [`The system call under way was ${await say.callUnderWay(call)}.`] : [];
}

/** How the guest ended, if badly, for an explanation that has begun with the cause. */
export function laterEnding({ seen, wrong }: Evidence): string[] {
  const { ending, endingDetail } = seen.replay.record;
  // A guest may boot again after a reset, and then end in the usual way.
  if (seen.reset) return ['After that, the machine reset.'];
  if (wrong || endingDetail === '') return [];
  const panic = `the kernel stopped with ${quote(endingDetail)}`;
  return [`After that, ${ending === 'panic' ? panic : plain(endingDetail)}.`];
}

export async function faultLines(evidence: Evidence, fault: Fault): Promise<string[]> {
  const { say } = evidence;
  const subject = fault.inKernel ? 'the kernel' : who(fault.task);
  const trap = fault.access ? ` (trap ${fault.vector})` : '';
  const text = `${subject} ${await say.fault(fault)}${trap}`;
  return [
    fault.inKernel ? sentence(text) : `${text}.`,
    ...(await underWay(evidence, fault.call)),
    ...(fault.inKernel ? await say.backtrace(fault.stack) : []),
  ];
}

/** For a fault on a page of the kernel's own: the change of address space that took it away, if one did. */
export async function badSwitch(evidence: Evidence, fault: Fault): Promise<Cause | undefined> {
  const { seen, say } = evidence;
  const { machine } = seen.replay;
  const { access, lastSwitch: step } = fault;
  if (!fault.inKernel || access?.page !== 'unmapped' || step === undefined) return undefined;
  const cpu = await seen.replay.seek(step);
  if (access.address < KERNEL_BASE || pageState(cpu, access.address) === 'unmapped')
    return undefined;
  const [stack, call] = [seen.stackOf(cpu), seen.tasks.callOn(cpu)];
  await seen.replay.seek(step + 1);
  if (pageState(cpu, access.address) !== 'unmapped') return undefined;
  const [register, space] = [cpu.addressSpaceRegister, cpu.addressSpace()];
  const wrong =
    space >= cpu.ramBase + machine.config.memoryMiB * 2 ** 20
      ? `${register} takes a physical address, and that one is beyond the end of memory.`
      : `That page directory does not map ${hex(access.address)}, as the one before it did.`;
  const lines = [
    `Before that, ${register} was loaded with ${hex(space)} in ${await say.inKernel(stack, 2)}.`,
    wrong,
    ...(fault.call || !call || call.step > step ? [] : await underWay(evidence, call)),
  ];
  return { lines, step };
}
