// The first pass over a recorded run: it notes, in bounded memory, every event that could explain
// a failure. The explanations then choose among these, and go back for the details.
//
// Observing costs many times what running does, so `ObservationLimits` bounds it. The limits are
// counts, so that an explanation is the same on any host.

import { INSTRUCTIONS_PER_SECOND } from '../../emulator/index.js';
import type { Stop } from '../../emulator/index.js';
import { endedBadly } from '../../protocol/index.js';
import { PAGE_SIZE, type Inspector, type Trap } from '../../gdbstub/arch/index.js';
import { backtrace, type Stack } from './backtrace.js';
import type { Access, Call, Fault, Moment, Sample, Task } from './events.js';
import { pageState } from './page-tables.js';
import type { Programs } from '../guest/programs.js';
import type { Replay } from './replay.js';
import { isConsoleWrite, KERNEL_BASE, Tasks } from './tasks.js';

/** A range of the console, by byte offsets. */
export interface ConsoleRange {
  from: number;
  to: number;
}

export interface ConsoleOffsets {
  /** What happened while this was printed explains the output. What came later cannot. */
  range: ConsoleRange;
  /** The offset of a panic's message. */
  panicAt?: number;
  /** The offset of the line that should not have been printed. */
  wrongAt?: number;
}

export interface ObservationLimits {
  /** After so many traps the rest is not observed, but for the last stretch of a crash or hang. */
  traps: number;
  lastStretchSteps: number;
  /** For so many steps after the first key, page 0 and stale TLB entries are watched. */
  watchedSteps: number;
  /** How much is traced for a cause that nothing yet points to: see `traced`. */
  records?: number;
}

const LIMITS = { traps: 100_000, lastStretchSteps: 300e6, watchedSteps: 1e9 };
/** For the calls and faults that are under way at the end of the range to end in. */
const STEPS_PAST_RANGE = 50e6;
const KEPT = { events: 64, samples: 24, chain: 8, calls: 80, history: 8192, line: 4096 };
/** A program linked at 0 has its strings in page 0. Past this many, only small offsets are watched. */
const MAX_HARMLESS_ACCESSES = 20_000;
const SMALL_OFFSETS = 64;

/** The guest time without an interrupt after which a CPU has missed several ticks. */
const silenceOf = ({ tickSeconds }: Inspector): number =>
  Math.max(0.1, 4 * tickSeconds) * INSTRUCTIONS_PER_SECOND;

function keep<T>(list: T[], item: T, most: number): void {
  if (list.push(item) > most) list.shift();
}

export class Observation {
  readonly tasks: Tasks;
  /** The commands' last calls and faults up to the end of the range, the oldest first. */
  readonly events: (Call | Fault)[] = [];
  /** The first use of each call by the system, and by the commands, up to the end of the range. */
  readonly firstCalls = new Map<string, Call>();
  /** Every task's last few thousand calls, the oldest first. */
  readonly history: Call[] = [];
  /** The step at which each byte of the wrong line was printed. */
  readonly wrongSteps: number[] = [];
  /** The last `exec` of the shell or of init that failed. */
  failedExec?: Call;
  /** The last faults of any task, or of the kernel. */
  readonly faults: Fault[] = [];
  /** The fault that the kernel was handling when it printed the wrong line. */
  reported?: Fault;
  /** The first instruction of the first task that no `fork` or `exec` accounts for, such as a thread. */
  firstStray?: Moment;
  stale?: Access;
  pageZero?: Access;
  /** For each CPU, the exceptions since it last returned from one: the first, then the last few. */
  readonly chains: { faults: Fault[]; count: number }[];
  readonly samples: Sample[][];
  /** The CPU that began to print a panic, as it was then. */
  panic?: Moment & { stack: Stack; fault?: Fault; call?: Call; previous?: Call; task?: Task };
  reset?: Moment & { cause: 'triple-fault' | 'requested'; stack: Stack; call?: Call };
  /** Just before the first return to user mode. */
  programsBegin?: number;
  /** False if the replay printed something else than the record holds. */
  matchesRecord = true;
  /** Whether a part of the run that matters was too long to observe. */
  hasGap = false;
  /** The step after which nothing matters: the run's last, or one a little past the range. */
  end: number;

  private readonly lastSwitch: number[] = [];
  private harmlessAccesses = 0;
  private stuck = false;
  private traps = 0;

  constructor(
    readonly replay: Replay,
    readonly programs: Programs,
    private readonly offsets: ConsoleOffsets,
    readonly limits: ObservationLimits = LIMITS,
  ) {
    const { machine, firstKey } = replay;
    this.end = replay.record.steps;
    this.tasks = new Tasks(machine, programs, firstKey);
    this.chains = machine.cpus.map(() => ({ faults: [], count: 0 }));
    this.samples = machine.cpus.map(() => []);
  }

  /** If the guest ended badly, this leaves the machine at that end, or at its first reset. */
  async gather(): Promise<void> {
    const { machine, cpus, record, firstKey } = this.replay;
    const { limits, offsets } = this;
    let printed = 0;
    machine.onConsole = (byte) => {
      this.matchesRecord &&= byte === record.console[printed];
      if (printed === offsets.panicAt) this.notePanic(cpus[machine.currentCpu]);
      if (printed === offsets.wrongAt) this.reported = this.faultUnderWay(cpus[machine.currentCpu]);
      if (
        printed >= (offsets.wrongAt ?? Infinity) &&
        printed < Math.min(offsets.range.to, offsets.wrongAt! + KEPT.line)
      )
        this.wrongSteps.push(machine.steps);
      if (printed === offsets.range.to)
        this.end = Math.min(this.end, machine.steps + STEPS_PAST_RANGE);
      printed++;
    };
    const isTooLong = () => this.traps > limits.traps;
    const runTo = async (step: number, givesUp = () => false) => {
      const isOver = () =>
        !!this.reset || !this.matchesRecord || machine.steps >= this.end || givesUp();
      await this.replay.runTo(Math.min(step, this.end), (stop) => this.onStop(stop), isOver);
    };

    this.observe('traps');
    await runTo(firstKey, isTooLong);
    // Only wrong output is blamed on a command's accesses.
    if (!endedBadly(record)) {
      this.observe('accesses');
      if (firstKey > 0) this.watchPageZero(PAGE_SIZE);
      await runTo(firstKey + limits.watchedSteps, isTooLong);
      this.watchPageZero(0);
    }
    this.observe('traps');
    await runTo(this.end, isTooLong);

    const lastStretch = this.end - this.lastStretchSteps();
    this.hasGap = isTooLong() && !this.reset && machine.steps < lastStretch;
    if (this.hasGap && endedBadly(record)) {
      machine.observer = undefined;
      this.forget();
      await runTo(lastStretch);
      this.observe('traps');
    }
    const isSkipped = this.hasGap && !endedBadly(record);
    if (isSkipped) machine.observer = undefined;
    if (!isSkipped || offsets.range.to < record.console.length) await runTo(this.end);
    if (machine.steps >= record.steps) this.matchesRecord &&= printed === record.console.length;
    this.stuck = machine.idle && machine.nextEventTime === Infinity;
    machine.onConsole = () => {};
    machine.observer = undefined;
  }

  /** In a storm of traps it is shorter, but still long enough to tell a CPU that misses its ticks. */
  private lastStretchSteps(): number {
    const { machine, cpus, firstKey } = this.replay;
    const fewest = cpus.length * 1.25 * silenceOf(cpus[0]);
    return Math.min(this.limits.lastStretchSteps, Math.max(fewest, machine.steps - firstKey));
  }

  private observe(what: 'traps' | 'accesses'): void {
    const { machine, cpus } = this.replay;
    const staleAccess = ({
      cpu,
      linear,
      write,
    }: {
      cpu: number;
      linear: number;
      write: boolean;
    }) => {
      if (linear >= KERNEL_BASE && !cpus[cpu].inUserMode()) return;
      // The last one before the range gives way to the first one in it.
      if (this.stale && this.stale.printed >= this.offsets.range.from) return;
      this.stale = this.access(cpus[cpu], linear, write, machine.steps) ?? this.stale;
    };
    machine.observer = {
      trap: (trap) => this.onTrap(cpus[trap.cpu], cpus[trap.cpu].trapOf(trap)),
      trapReturn: (cpu) => this.onReturn(cpus[cpu]),
      addressSpace: (cpu) => (this.lastSwitch[cpu] = machine.steps),
      ...(what === 'accesses' && { staleAccess }),
    };
  }

  /** What was under way before a gap may be long over after it. */
  private forget(): void {
    this.tasks.forget();
    for (const list of [this.events, this.history, this.faults, ...this.samples]) list.length = 0;
    for (const chain of this.chains) Object.assign(chain, { faults: [], count: 0 });
    this.failedExec = undefined;
  }

  /** Once the run is gathered, say whose stack it is: `tasks` is as at the end. */
  stackOf(cpu: Inspector, task?: Task): Stack {
    const elf = cpu.inUserMode() ? (task ?? this.tasks.on(cpu))?.program : this.programs.kernel;
    return backtrace(cpu, elf);
  }

  /** The exception whose handler a CPU is in: its frame is still on the stack. */
  faultUnderWay(cpu: Inspector): Fault | undefined {
    const inKernel = this.chains[cpu.index].faults.find(
      (fault) => fault.inKernel && cpu.isHandling(fault),
    );
    const open = this.tasks.on(cpu)?.open;
    return inKernel ?? (open?.kind === 'fault' ? open : undefined);
  }

  /** Whether a CPU has taken no interrupt for several of the timer's ticks, or never will again. */
  hasMissedTicks(cpu: Inspector): boolean {
    const since = this.replay.machine.time - (this.samples[cpu.index].at(-1)?.time ?? 0);
    return cpu.activity() === 'frozen' || this.stuck || since > silenceOf(cpu);
  }

  private moment(cpu: Inspector): Moment {
    const { steps, consoleBytes } = this.replay.machine;
    return { step: steps, printed: consoleBytes, cpu: cpu.index };
  }

  private onTrap(cpu: Inspector, trap: Trap): void {
    const moment = this.moment(cpu);
    this.traps++;
    if (trap.kind === 'exception') {
      this.onException(cpu, trap, moment);
    } else if (trap.kind === 'hardware') {
      const task = this.tasks.on(cpu);
      const stack = task ? this.stackOf(cpu) : { elf: this.programs.kernel, addresses: [cpu.pc()] };
      const { time } = this.replay.machine;
      const sample = {
        ...moment,
        time,
        task,
        inKernel: !cpu.inUserMode(),
        open: task?.open,
        stack,
      };
      if (!trap.bypassesKernel) keep(this.samples[cpu.index], sample, KEPT.samples);
      if (cpu.inUserMode()) this.tasks.enter(cpu);
    } else if (cpu.inUserMode()) {
      const call = this.tasks.call(cpu, moment);
      if (call) this.note(call);
      if (call) this.noteFirst(call);
      // Shifting so long a list for each call would copy it.
      if (call && this.history.push(call) === 2 * KEPT.history)
        this.history.splice(0, KEPT.history);
    }
  }

  private onException(cpu: Inspector, trap: Trap, moment: Moment): void {
    const { vector, errorCode, address } = trap;
    const [pc, sp, inKernel] = [cpu.pc(), cpu.sp(), !cpu.inUserMode()];
    const task = this.tasks.on(cpu);
    const stack = this.stackOf(cpu);
    const fault: Fault = {
      kind: 'fault',
      ...moment,
      ...{ vector, errorCode, inKernel, task, pc, sp, repeats: 0 },
      call: this.tasks.callOn(cpu),
      stack,
      phrase: cpu.exceptions.find((each) => each.vector === vector)?.phrase ?? 'an exception',
      planted: stack.elf && cpu.plantedTrap(trap, stack.elf),
      lastSwitch: this.lastSwitch[cpu.index],
    };
    const access = cpu.faultingAccess(trap);
    if (access) fault.access = { ...access, page: pageState(cpu, access.address, inKernel) };
    const chain = this.chains[cpu.index];
    const inDelivery = chain.faults.at(-1)?.step === moment.step;
    if (!inKernel && !inDelivery) Object.assign(chain, { faults: [], count: 0 });
    chain.count++;
    if (chain.faults.push(fault) > KEPT.chain) chain.faults.splice(1, 1);
    if (inDelivery) return;
    const earlier = this.faults.at(-1);
    if (earlier?.pc === pc && earlier.task === task && earlier.access?.address === address) {
      fault.repeats = earlier.repeats + 1;
    }
    keep(this.faults, fault, KEPT.events);
    if (inKernel) return;
    this.tasks.enter(cpu, fault);

    this.note(fault);
  }

  private onReturn(cpu: Inspector): void {
    const chain = this.chains[cpu.index];
    if (!cpu.inUserMode()) {
      const left = chain.faults.findIndex(({ inKernel, sp }) => !inKernel || sp === cpu.sp());
      if (left >= 0) chain.count -= chain.faults.splice(left).length;
      return;
    }
    if (chain.count > 0) Object.assign(chain, { faults: [], count: 0 });
    const open = this.tasks.on(cpu)?.open;
    this.tasks.resume(cpu);
    if (open?.kind === 'fault' && open.handled) open.resumedAt = this.moment(cpu);
    if (this.tasks.strays > 1)
      this.firstStray ??= { ...this.moment(cpu), step: this.replay.machine.steps + 1 };
    this.programsBegin ??= this.replay.machine.steps - 1;

    if (open?.kind !== 'call' || !open.returned) return;
    if (open.task.role === 'system' && open.name === 'exec' && open.returned.result < 0) {
      this.failedExec = open;
    }
    const at = isConsoleWrite(open) ? this.events.lastIndexOf(open) : -1;
    if (at >= 0) this.events.splice(at, 1);
  }

  private note(event: Call | Fault): void {
    if (event.task?.role === 'system' && event.kind === 'call') return;
    if (event.printed < this.offsets.range.to) keep(this.events, event, KEPT.events);
  }

  private noteFirst(call: Call): void {
    const key = `${call.task.role === 'system'} ${call.name}`;
    if (call.printed >= this.offsets.range.to || this.firstCalls.size === KEPT.calls) return;
    if (!this.firstCalls.has(key)) this.firstCalls.set(key, call);
  }

  private notePanic(cpu: Inspector): void {
    const task = this.tasks.on(cpu);
    this.panic = {
      ...this.moment(cpu),
      stack: this.stackOf(cpu),
      fault: this.faultUnderWay(cpu),
      call: this.tasks.callOn(cpu),
      task,
      previous: task?.previous,
    };
  }

  private access(
    cpu: Inspector,
    address: number,
    write: boolean,
    step: number,
  ): Access | undefined {
    const task = this.tasks.on(cpu);
    const moment = { ...this.moment(cpu), step };
    if (!task || task.role === 'system' || moment.printed >= this.offsets.range.to)
      return undefined;
    return { ...moment, address, write, task, call: this.tasks.callOn(cpu) };
  }

  private onStop(stop: Stop): boolean {
    const { machine, cpus } = this.replay;
    if (stop.reason === 'reset') {
      const cpu = cpus[stop.cpu];
      const [stack, call] = [this.stackOf(cpu), this.tasks.callOn(cpu)];
      // The instruction that asks for a reset has completed.
      if (stop.cause === 'requested') stack.addresses[0]--;
      this.reset = { ...this.moment(cpu), step: machine.steps - 1, cause: stop.cause, stack, call };
      return true;
    }
    if (stop.reason !== 'watchpoint') return false;
    const access = this.access(cpus[stop.cpu], stop.address, stop.write, machine.steps - 1);
    const section = access?.task.program?.sectionAt(stop.address);
    const ownData = section !== undefined && section.kind !== 'code';
    // A kernel may copy a whole address space through its user mapping.
    const asked = !access?.call || access.call.words.some((word) => word <= stop.address);
    const inherent = access?.call && ['fork', 'exit', 'wait'].includes(access.call.name);
    if (
      access?.task.program &&
      !ownData &&
      asked &&
      !inherent &&
      access.printed >= this.offsets.range.from
    ) {
      this.pageZero = access;
      this.watchPageZero(0);
    } else if (++this.harmlessAccesses === MAX_HARMLESS_ACCESSES) {
      this.watchPageZero(SMALL_OFFSETS);
    } else if (this.harmlessAccesses === 2 * MAX_HARMLESS_ACCESSES) {
      this.watchPageZero(0);
    }
    return false;
  }

  private watchPageZero(length: number): void {
    const watch = { address: 0, length, read: true, write: true };
    this.replay.machine.setWatchpoints(length > 0 ? [watch] : []);
  }
}
