// Explains a guest that used up its budget: what each CPU is doing, and who waits for what. The
// timer's last interrupts serve as samples of where the time went.

import type { Inspector } from '../../../gdbstub/arch/index.js';
import { endedBadly } from '../../../protocol/index.js';
import { commonStack, type Stack } from '../backtrace.js';
import type { Call, Fault, Sample, Task } from '../events.js';
import type { Evidence, Cause } from '../diagnosis.js';
import { withOriginOfFault } from '../flow/index.js';
import { whyStuck, type Stuck } from '../locks/stuck.js';
import { WRITER_FRAMES } from '../memory.js';
import { whyNotStarted } from '../missing-program.js';
import { lastChange } from '../page-tables.js';
import { quote } from '../quoting.js';
import { count, hex, sentence, who } from '../wording.js';

const LINE_FEED = 0x0a;
const LOOP_STEPS = 400;
const OTHERS_STEPS = { each: 20, total: 2_000_000 };
const MANY_FAULTS = 100;
const MAX_SLEEPERS = 4;
const MAX_IN_FULL = 2;

interface Loop {
  stacks: Stack[];
  /** The word that it keeps trying to take. */
  lock?: number;
  /** It waits with `pause`. */
  pauses: boolean;
}

/** Where there is no `pause` to tell a lock's loop by, its function's name must. */
const isLocking = ({ elf, addresses }: Stack) =>
  /lock|acquire/.test(elf?.functionAt(addresses[0])?.name ?? '');

/** Watches a CPU for its next few instructions, past the end of the recorded run. */
function watchLoop({ seen }: Evidence, cpu: Inspector): Loop {
  const { machine } = seen.replay;
  const loop: Loop = { stacks: [seen.stackOf(cpu)], pauses: false };
  const [tries, looks] = [new Set<number>(), new Set<number>()];
  if (cpu.activity() === 'halted') return loop;
  // A CPU that only repeats itself is parked. Any write from outside sets it going again.
  machine.writePhysical(cpu.ramBase, machine.readPhysical(cpu.ramBase, 1));
  const giveUpAt = machine.steps + OTHERS_STEPS.total;
  while (loop.stacks.length < LOOP_STEPS && machine.steps < giveUpAt && !cpu.inUserMode()) {
    const own = machine.currentCpu === cpu.index;
    if (own) {
      const [tried, looked] = [cpu.operand('atomic'), cpu.operand('load')];
      if (tried !== undefined) tries.add(tried);
      if (looked !== undefined) looks.add(looked);
      loop.pauses ||= cpu.nextInstruction() === 'pause';
      loop.stacks.push(seen.stackOf(cpu));
    }
    machine.run({ untilStep: machine.steps + (own ? 1 : OTHERS_STEPS.each) });
    if (cpu.activity() !== 'running') break;
  }
  if (tries.size === 1) [loop.lock] = tries;
  else if (looks.size === 1 && (loop.pauses || isLocking(loop.stacks[0]))) [loop.lock] = looks;
  return loop;
}

/** The code that last changed a lock's word, if that was from zero. */
async function holderOf(evidence: Evidence, cpu: Inspector, lock: number): Promise<string[]> {
  const { replay, programs } = evidence.seen;
  const { physical } = cpu.walk(lock);
  if (physical === undefined || !cpu.readWord(lock)) return [];
  const span: [number, number] = [replay.firstKey, replay.record.steps];
  const write = await lastChange(replay, programs.kernel, { physical, bits: ~0 }, span);
  if (write?.before !== 0) return [];
  const where = await evidence.say.inKernel(write.stack, WRITER_FRAMES);
  return [`The lock was taken by CPU ${write.cpu} in ${where}, and has not been released since.`];
}

async function withInterruptsOff(evidence: Evidence, cpu: Inspector): Promise<string[]> {
  const { seen, say } = evidence;
  const call = seen.tasks.callOn(cpu);
  const halted = cpu.hasHalted();

  const loop = watchLoop(evidence, cpu);
  const stack = commonStack(loop.stacks);
  const { lock } = loop;
  const name = lock === undefined ? undefined : seen.programs.kernel?.symbolAt(lock)?.name;
  const spins = lock !== undefined || loop.pauses;
  const which = name ? ` in ${name}` : lock === undefined ? '' : ` at ${hex(lock)}`;
  const does = spins ? `spins on a lock${which}` : halted ? 'has halted' : 'loops';
  const lines = [
    `CPU ${cpu.index} ${does}, with interrupts off, in ${await say.inKernel(stack, spins ? 2 : 1)}.`,
  ];
  if (call) lines.push(`The system call under way is ${await say.callUnderWay(call)}.`);
  lines.push(...(await say.backtrace(stack)));
  return [...lines, ...(lock === undefined ? [] : await holderOf(evidence, cpu, lock))];
}

/** The samples of the task that had most of a CPU's last ticks, if one had. */
function busiest(samples: Sample[]): Sample[] {
  const busy = samples.filter(({ task }) => task);
  // A disk interrupts often, and only for a moment, so each sample counts for the time before it.
  const spans = samples
    .slice(1)
    .map((sample, i) => (sample.time - samples[i].time) * (sample.task ? 1 : -1));
  if (busy.length === 0 || spans.reduce((sum, span) => sum + span, 0) <= 0) return [];
  const byTask = busy.map(({ task }) => busy.filter((sample) => sample.task === task));
  return byTask.reduce((most, next) => (next.length >= most.length ? next : most));
}

async function withTask(evidence: Evidence, samples: Sample[]): Promise<string[]> {
  const { seen, say } = evidence;
  const last = samples[samples.length - 1];
  const { task, cpu, open } = last;
  const fault = seen.faults.at(-1);
  if (fault && fault.task === task && fault.repeats > MANY_FAULTS && fault.step > samples[0].step) {
    const subject = fault.inKernel ? 'the kernel' : who(task);
    const line = `On CPU ${cpu}, ${subject} ${await say.fault(fault)}. The kernel resumes it there, and it faults again for ever.`;
    return (await withOriginOfFault(evidence, fault, { lines: [line] })).lines;
  }
  if (open?.kind === 'call' && samples.every((sample) => sample.open === open)) {
    const stack = commonStack(samples.map((sample) => sample.stack));
    return [
      `CPU ${cpu} loops in the kernel, in ${await say.inKernel(stack)}.`,
      `The system call under way is ${await say.callUnderWay(open)}.`,
      ...(await say.backtrace(stack)),
    ];
  }
  const stacks = samples.flatMap((sample) =>
    sample.inKernel ? (sample.open?.stack ?? []) : sample.stack,
  );
  if (stacks.length === 0) return [`CPU ${cpu} runs ${who(task)}.`];
  const where = `CPU ${cpu} loops in ${who(task)} (${await say.inProgram(commonStack(stacks))})`;
  const recent = task?.previous;
  const calling = recent && recent.step > samples[0].step;
  return [calling ? `${where}; its last call was ${await say.call(recent, true)}.` : `${where}.`];
}

async function sleepers(
  { seen, say }: Evidence,
  running: Set<unknown>,
  stuck: Stuck | undefined,
): Promise<{ lines: string[]; last?: Call }> {
  const calls = seen.tasks.all
    .flatMap((task) => (task.open?.kind === 'call' && !running.has(task) ? [task.open] : []))
    .filter(({ name }) => name !== 'exit')
    .sort((a, b) => a.step - b.step);
  const own = calls.filter(({ task }) => task.role !== 'system');
  // A parent that waits for a sleeper is no news, nor is a second sleeper at the same place.
  const placeOf = ({ name, stack }: Call) => `${name} ${stack.addresses[0]}`;
  const distinct = own.filter(
    (call, i) => own.findIndex((each) => placeOf(each) === placeOf(call)) === i,
  );
  const telling = distinct.some(({ name }) => name !== 'wait')
    ? distinct.filter(({ name }) => name !== 'wait')
    : distinct;
  const shown = (own.length > 0 || running.size > 0 ? telling : calls).slice(-MAX_SLEEPERS);
  await say.lines.prepare(shown.map(({ stack }) => stack));
  const lines: string[] = [];
  for (const call of shown) {
    lines.push(
      `${who(call.task)} has not come back from ${await say.call(call)} (${await say.inProgram(call.stack)}).`,
      ...((await stuck?.describe(call, shown.length <= MAX_IN_FULL || call === shown.at(-1))) ??
        []),
    );
  }
  if (own.length > shown.length)
    lines.push(`Other processes wait in ${count(own.length - shown.length, 'more call')}.`);
  return { lines, last: shown.at(-1) };
}

function repeatedLine(console: Uint8Array): string | undefined {
  const lines = Buffer.from(console.subarray(-2000)).toString('latin1').split('\n').slice(1, -1);
  const last = lines.at(-1);
  return last && lines.filter((line) => line === last).length > 2 ? last : undefined;
}

/** A task that was killed, if the kernel's report of it is all that the console has shown since. */
async function killedTask({ seen, say }: Evidence): Promise<string[]> {
  const fault = seen.faults.findLast(({ inKernel, handled }) => !inKernel && !handled);
  if (!fault || fault.repeats > 0) return [];
  const since = seen.replay.record.console.subarray(fault.printed);
  if (since.filter((byte) => byte === LINE_FEED).length !== 1) return [];
  return [`Before that, ${who(fault.task)} was killed: it ${await say.fault(fault)}.`];
}

const isStuck = ({ seen }: Evidence, cpu: Inspector) =>
  cpu.activity() !== 'off' &&
  !cpu.inUserMode() &&
  !cpu.interruptsEnabled() &&
  seen.hasMissedTicks(cpu);

/** Whether anything waits, but for init and the shell beside a busy program. If not, no trace is needed. */
function anyWaits({ seen }: Evidence): boolean {
  const busy = seen.samples.map((samples) => busiest(samples)[0]?.task);
  const hasExited = ({ open }: Task) => open?.kind === 'call' && open.name === 'exit';
  const isUnborn = (event: Call | Fault) =>
    event.kind === 'call' && event.name === 'fork' && !event.child;
  return (
    busy.every((task) => !task) ||
    seen.tasks.all.some(
      (task) => task.role !== 'system' && !busy.includes(task) && !hasExited(task),
    ) ||
    seen.events.some(isUnborn)
  );
}

export async function explainHang(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say } = evidence;
  const { machine, record } = seen.replay;
  if (!endedBadly(record)) return undefined;
  const repeated = record.ending === 'output-limit' ? repeatedLine(record.console) : undefined;
  const lines = [
    sentence(record.endingDetail + (repeated ? `, repeating ${quote(repeated)}` : '')),
  ];
  const stuckCpus = seen.replay.cpus
    .filter((cpu) => isStuck(evidence, cpu))
    .map(({ index }) => index);
  const asks = record.ending === 'timeout' && (stuckCpus.length > 0 || anyWaits(evidence));
  const stuck = asks ? await whyStuck(evidence, stuckCpus) : undefined;
  if (stuck?.cause) {
    const { cause } = stuck;
    return {
      ...cause,
      lines: [...cause.lines, ...lines],
      symptom: cause.symptom && [...cause.symptom, ...lines],
    };
  }

  const end = machine.snapshot();
  const death = seen.faults.findLast(({ inKernel, handled }) => !inKernel && !handled);
  if (death?.repeats === 0 || death?.task?.role === 'system') {
    const killed = `${who(death.task)} was killed: it ${await say.fault(death)}.`;
    const told = await withOriginOfFault(evidence, death, { lines: [killed, ...lines] });
    if (told.lines[0] !== killed) return told;
  }
  const running = new Set<unknown>();
  const idle: number[] = [];
  let step: number | undefined;
  for (const cpu of seen.replay.cpus) {
    machine.restore(end);
    if (cpu.activity() === 'off') continue;
    const samples = seen.samples[cpu.index];
    if (stuckCpus.includes(cpu.index)) {
      running.add(seen.tasks.on(cpu));
      lines.push(...(await withInterruptsOff(evidence, cpu)));
      step ??= end.steps;
      continue;
    }
    const busy = busiest(samples);
    if (busy.length === 0) idle.push(cpu.index);
    else if (!running.has(busy[0].task)) {
      running.add(busy[0].task);
      lines.push(...(await withTask(evidence, busy)));
      step ??= busy[busy.length - 1].step;
    }
  }
  if (running.size === 0 && record.ending === 'timeout') {
    const sample = seen.samples[idle[0]]?.at(-1);
    const where = sample ? `, in ${await say.inKernel(sample.stack, WRITER_FRAMES)}` : '';
    const started = seen.hasGap || seen.tasks.all.length > 0;
    lines.push(
      started
        ? `Everything sleeps: no CPU has anything to run.`
        : `No program ever ran. CPU ${idle[0] ?? 0} is in the kernel${where}.`,
    );
  } else if (idle.length > 0) {
    lines.push(idle.length === 1 ? `CPU ${idle[0]} is idle.` : `CPUs ${idle.join(', ')} are idle.`);
  }
  const waiting = await sleepers(evidence, running, stuck);
  lines.push(...waiting.lines, ...(await killedTask(evidence)));
  const exec = seen.failedExec;
  if (exec && record.input.length === 0) {
    lines.push(
      `${who(exec.task)} called ${await say.call(exec, true)}.`,
      ...(await whyNotStarted(evidence, exec)),
    );
  }
  return { lines, step: step ?? waiting.last?.step ?? end.steps, symptom: lines.slice(0, 1) };
}
