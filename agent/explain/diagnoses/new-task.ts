// A new thread or child that began wrongly: not in its function, not on its stack, without its
// argument, or as a child whose fork did not return 0.

import type { Inspector } from '../../../gdbstub/arch/index.js';
import { backtrace } from '../backtrace.js';
import { laterEnding } from '../crash.js';
import type { Cause, Evidence } from '../diagnosis.js';
import type { Call } from '../events.js';
import { lastChange } from '../page-tables.js';
import { signatureOf } from '../signatures.js';
import { hex, who } from '../wording.js';

/** With the machine at the thread's first instruction. `caller` is its maker, as it made the call. */
async function flawOfThread(
  evidence: Evidence,
  call: Call,
  cpu: Inspector,
  caller: { sp: number },
) {
  const { seen, say } = evidence;
  const signature = signatureOf(call.name, call.task.program)!;
  const [entry, given] = [
    call.words[signature.indexOf('f')],
    call.words.slice(0, signature.length),
  ];
  const { program } = call.task;
  const name = program?.functionAt(entry)?.name;
  if (!name) return undefined;
  if (cpu.pc() !== entry) {
    const where = await say.inProgram({
      elf: program,
      addresses: backtrace(cpu, program).addresses.slice(0, 1),
    });
    return `began at ${hex(cpu.pc())} (${where}), and not in ${name}, at ${hex(entry)}`;
  }
  const isShared = cpu.walk(entry).physical === cpu.walk(entry, call.task.space).physical;
  if (!isShared)
    return "began on a copy of its maker's memory, so neither sees what the other stores";
  if (cpu.sp() === caller.sp) return `began with its maker's own stack pointer, ${hex(caller.sp)}`;
  const { argument } = cpu.entered();
  if (signature.length < 3 || given.some((word) => (word | 0) === (argument | 0))) return undefined;
  const flaw = `began in ${name} with ${argument | 0} as its first argument, which is none of that call's`;
  const { physical } = cpu.walk(cpu.sp() + 4);
  if (cpu.addressBits !== 32 || physical === undefined) return flaw;
  const span: [number, number] = [call.step, seen.replay.machine.steps];
  const write = await lastChange(seen.replay, seen.programs.kernel, { physical, bits: ~0 }, span);
  return `${flaw}. The word above its return address was ${write ? `stored in ${await say.inKernel(write.stack, 3)}` : 'not stored by that call'}`;
}

export async function explainNewTask(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say } = evidence;
  const { replay, history, programs } = seen;
  const start = seen.firstStray;
  const makes = ({ name, task, child }: Call) =>
    name === 'fork' ? !child : !!signatureOf(name, task.program)?.includes('f');
  const calls = history.filter(
    (call) => start && call.step < start.step && makes(call) && (call.returned?.result ?? 1) >= 0,
  );
  // With several under way, any of them may be its maker.
  const [call] = calls;
  if (!start || !call || calls.some(({ name }) => name !== call.name)) return undefined;

  const caller = await replay.seek(call.step);
  const [sp, { resumesAt }] = [caller.sp(), caller.systemCall()];
  await replay.seek(start.step);
  const cpu = replay.cpus[start.cpu];
  if (!cpu.inUserMode()) return undefined;
  const isChild = cpu.pc() === resumesAt && cpu.sp() === sp && cpu.result() !== 0;
  let flaw: string | undefined;
  if (call.name === 'fork' && isChild)
    flaw = `got ${cpu.result()} from it, and not 0, so it took itself for the parent`;
  for (const each of call.name === 'fork' ? [] : calls) {
    await replay.seek(start.step);
    const found = await flawOfThread(evidence, each, cpu, { sp });
    if (!found) return undefined;
    flaw ??= found;
  }
  if (!flaw) return undefined;
  const handler = programs.kernel?.symbol(`sys_${call.name}`);
  const made = `${who(call.task)} made with ${await say.call(call)} (${await say.inProgram(call.stack)})`;
  const lines = [`The ${call.name === 'fork' ? 'child' : 'thread'} that ${made} ${flaw}.`];
  if (handler)
    lines.push(
      `That call was handled by ${await say.inFunction(programs.kernel, handler.address)}.`,
    );
  return { lines: [...lines, ...laterEnding(evidence)], step: call.step };
}
