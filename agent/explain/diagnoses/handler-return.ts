// A call such as `sigreturn` did not take a program back to where a timer had interrupted it.

import type { Inspector } from '../../../gdbstub/arch/index.js';
import { laterEnding } from '../crash.js';
import type { Cause, Evidence } from '../diagnosis.js';
import type { Call } from '../events.js';
import { originOfReturn } from '../flow/index.js';
import { hex } from '../wording.js';

const RETURNS = /^(sig|alarm)\w*ret(urn)?$/;
const MAX_STEPS = { before: 200e6, after: 20e6 };
const MAX_NAMED = 4;

interface State {
  step: number;
  pc: number;
  /** The general registers, by name. */
  registers: Map<string, string>;
}

/** How the program was interrupted before its handler ran, and how it went on after `call`. */
async function aroundHandler({ seen: { replay, programsBegin = 0 } }: Evidence, call: Call) {
  const { machine, cpus } = replay;
  const isOwn = (cpu: Inspector) => cpu.inUserMode() && cpu.kernelStack() === call.task.kernelStack;
  const stateOf = (cpu: Inspector): State => {
    const general = cpu.registers.slice(
      0,
      cpu.registers.findLastIndex(({ type }) => type === 'code_ptr'),
    );
    const values = general.map((each) => [each.name, each.read(cpu.processor).join()] as const);
    return { step: machine.steps, pc: cpu.pc(), registers: new Map(values) };
  };
  const states: { latest?: State; interrupted?: State; resumed?: State } = {};
  await replay.seek(Math.max(programsBegin, call.step - MAX_STEPS.before));
  machine.observer = {
    trap(event) {
      const cpu = cpus[event.cpu];
      if (isOwn(cpu))
        states.latest = cpu.trapOf(event).kind === 'hardware' ? stateOf(cpu) : undefined;
    },
    trapReturn(index) {
      const [cpu, { latest }] = [cpus[index], states];
      if (!isOwn(cpu)) return;
      if (machine.steps > call.step) states.resumed ??= stateOf(cpu);
      else if (latest && latest.pc !== cpu.pc()) states.interrupted = latest;
    },
  };
  await replay.runTo(
    Math.min(replay.record.steps, call.step + MAX_STEPS.after),
    undefined,
    () => !!states.resumed,
  );
  machine.observer = undefined;
  return states;
}

export async function explainHandlerReturn(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say } = evidence;
  const call = [...seen.firstCalls.values()].find(({ name }) => RETURNS.test(name));
  const { interrupted, resumed } = call ? await aroundHandler(evidence, call) : {};
  if (!call || !interrupted || !resumed) return undefined;
  const placeOf = async ({ pc }: State) =>
    `${hex(pc)} (${await say.inProgram({ elf: call.task.program, addresses: [pc] })})`;
  const handler = seen.programs.kernel?.symbol(`sys_${call.name}`);
  const by = handler
    ? `, handled by ${await say.inFunction(seen.programs.kernel, handler.address)},`
    : '';
  const subject = `${await say.call(call)}${by}`;
  if (interrupted.pc !== resumed.pc) {
    const line = `${subject} resumed the program at ${await placeOf(resumed)}, and not at ${await placeOf(interrupted)}, where it had been interrupted: the state that was put back is not the one from then.`;
    const origin = await originOfReturn(evidence, resumed.step);
    return { lines: [line, ...origin, ...laterEnding(evidence)], step: call.step };
  }
  const lost = [...resumed.registers].filter(
    ([name, value]) => interrupted.registers.get(name) !== value,
  );
  // The register of a call's result alone is lost by many kernels that pass.
  if (lost.length < 2) return undefined;
  const names = lost.slice(0, MAX_NAMED).map(([name]) => name);
  const line = `${subject} did not put back the registers of the interrupted code: ${names.join(', ')}${lost.length > MAX_NAMED ? ' and others' : ''} differ.`;
  return { lines: [line, ...laterEnding(evidence)], step: call.step };
}
