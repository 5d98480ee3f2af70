// Explains a panic, and a reset.

import { commonStack, type Stack } from './backtrace.js';
import type { Call, Fault } from './events.js';
import type { Evidence, Finding } from './diagnosis.js';
import { whoChanged } from './memory.js';
import { whyNotStarted } from './missing-program.js';
import { pageState } from './page-tables.js';
import { whyRefused } from './checks.js';
import { KERNEL_BASE } from './tasks.js';
import { exceptionName, hex, quote, sentence, who } from './wording.js';

const CALL_BYTES = 5;
const CALL_DIRECT = 0xe8;
/** A panic prints within a few thousand instructions; other CPUs take turns in between. */
const STEPS_BEFORE_MESSAGE = 20_000_000;

async function underWay({ say }: Evidence, call: Call | undefined): Promise<string[]> {
  return call ? [`The system call under way was ${await say.callUnderWay(call)}.`] : [];
}

async function faultLines(evidence: Evidence, fault: Fault): Promise<string[]> {
  const { say } = evidence;
  const subject = fault.inKernel ? 'the kernel' : who(fault.task);
  const trap = fault.access ? ' (trap 14)' : '';
  const text = `${subject} ${await say.fault(fault)}${trap}`;
  return [
    fault.inKernel ? sentence(text) : `${text}.`,
    ...(await underWay(evidence, fault.call)),
    ...(fault.inKernel ? await say.backtrace(fault.stack) : []),
  ];
}

/** For a fault on a page of the kernel's own: the write to CR3 that took it away, if one did. */
async function badSwitch(evidence: Evidence, fault: Fault): Promise<Finding | undefined> {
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
  const cr3 = cpu.get('cr3');
  const wrong =
    cr3 >= machine.config.memoryMiB * 2 ** 20
      ? 'CR3 takes a physical address, and that one is beyond the end of memory.'
      : `That page directory does not map ${hex(access.address)}, as the one before it did.`;
  const lines = [
    `Before that, CR3 was loaded with ${hex(cr3)} in ${await say.inKernel(stack, 2)}.`,
    wrong,
    ...(fault.call || !call || call.step > step ? [] : await underWay(evidence, call)),
  ];
  return { lines, step };
}

/** What led up to a fault that brought the kernel down, and the step to look at. */
async function origin(evidence: Evidence, fault: Fault): Promise<Finding> {
  return (
    (await badSwitch(evidence, fault)) ?? {
      lines: await whoChanged(evidence, fault),
      step: fault.step,
    }
  );
}

/** The step of the call to the panic function, whose callers are `callers`. */
async function stepOfCall({ seen }: Evidence, callers: Stack): Promise<number> {
  const { step, cpu } = seen.panic!;
  const call = callers.addresses[0] + 1 - CALL_BYTES;
  if (callers.elf?.read(call, 1)[0] !== CALL_DIRECT) return step;
  const from = Math.max(0, step - STEPS_BEFORE_MESSAGE);
  return (await seen.replay.lastVisit(cpu, call, from, step)) ?? step;
}

/** Call it with the machine at the end of the run. */
export async function explainPanic(evidence: Evidence): Promise<Finding> {
  const { seen, say } = evidence;
  const { machine, record } = seen.replay;
  const { panic } = seen;
  const headline = `The kernel stopped with ${quote(record.endingDetail)}`;
  if (!panic) return { lines: [`${headline}.`] };
  const { fault, call, previous } = panic;
  if (fault?.inKernel) {
    const { lines, step } = await origin(evidence, fault);
    return { lines: [`${headline}.`, ...(await faultLines(evidence, fault)), ...lines], step };
  }

  // The stack that printed the message and the one that stopped part in the panic function.
  const cpu = machine.cpus[panic.cpu];
  const stopped = seen.stackOf(cpu);
  const { elf, addresses } = commonStack([panic.stack, stopped]);
  const callers = { elf, addresses: addresses.slice(1) };
  const known = callers.addresses.length > 0;
  const lines = [`${headline}${known ? ` in ${await say.inKernel(callers)}` : ''}.`];
  if (fault) lines.push(...(await faultLines(evidence, fault)));
  lines.push(
    ...(await underWay(evidence, call)),
    ...(await say.backtrace(known ? callers : panic.stack)),
  );
  if (call && previous?.returned?.result === -1) {
    lines.push(`Its previous call was ${await say.call(previous, true)}.`);
    const explain = previous === seen.failedExec ? whyNotStarted : whyRefused;
    lines.push(...(await explain(evidence, previous)));
  }
  return { lines, step: fault?.step ?? (known ? await stepOfCall(evidence, callers) : panic.step) };
}

function briefly(fault: Fault): string {
  return exceptionName(fault) + (fault.access ? ` at ${hex(fault.access.address)}` : '');
}

export async function explainReset(evidence: Evidence): Promise<Finding> {
  const { seen, say } = evidence;
  const { record, firstKey } = seen.replay;
  const reset = seen.reset!;
  const loops =
    record.ending === 'reset' && record.resets > 1 && (firstKey === 0 || reset.step < firstKey);
  const what = loops ? 'The machine resets at every boot' : 'The machine reset';
  if (reset.cause === 'requested') {
    const lines = [`${what}, because ${await say.inKernel(reset.stack)} asked for it.`];
    lines.push(...(await underWay(evidence, reset.call)), ...(await say.backtrace(reset.stack)));
    return { lines, step: reset.step };
  }
  const { faults, count } = seen.chains[reset.cpu];
  const headline = `${what}: CPU ${reset.cpu} had a triple fault`;
  const [first] = faults;
  if (!first) return { lines: [`${headline}.`], step: reset.step };
  const chain = faults.map((fault, index) => (index === 0 ? briefly : exceptionName)(fault));
  if (count > faults.length) chain.splice(1, 0, `${count - faults.length} more`);
  const lines = [`${headline}, after ${chain.join(', then ')}.`];
  const [cause, ...rest] = await faultLines(evidence, first);
  lines.push(`First, ${cause.replace(/^The kernel/, 'the kernel')}`, ...rest);
  if (first.inKernel && seen.programs.kernel && !seen.programs.kernel.holdsCode(first.eip)) {
    lines.push(`${hex(first.eip)} is not in the kernel's code.`);
  }
  const before = await origin(evidence, first);
  return { lines: [...lines, ...before.lines], step: before.step };
}
