// One traced replay from power-on. It turns the emulator's records into threads, calls and accesses,
// and tells the trackers of them.

import { RECORD, type Snapshot, type Stop, type TraceBatch } from '../../../emulator/index.js';
import type { Inspector } from '../../../gdbstub/arch/index.js';
import type { Programs } from '../../guest/programs.js';
import type { Stack } from '../backtrace.js';
import { Locks } from '../locks/locks.js';
import type { Replay } from '../replay.js';
import { Tasks } from '../tasks.js';
import type { Wording } from '../wording.js';
import { EmptySections } from './empty-sections.js';
import { Cursor, hooksOf, type Hook, type Hooks } from './hooks.js';
import { Omissions } from './omissions.js';
import { Threads } from './threads.js';
import type { CallFrame, Finding, Site, Thread } from './tracker.js';
import type { TraceContext, Tracker, TrackerClass } from './tracker.js';

const { INFO, SIZE, STEP, PC, SP, ADDRESS, PHYSICAL, VALUE, OLD } = RECORD;
const { KIND_MASK, LOAD, STORE, CALL, RETURN, INTERRUPTS_ON, RANGE, UPDATE } = RECORD;
const MAX_FRAMES = 40;
/** A batch is searched for what to omit once in so many records. */
const RECORDS_PER_SAMPLE = 50_000;
/** Nothing is omitted from the end, where a check inside a lock's functions may fail. */
const STEPS_IN_FULL = 1_000_000;
const RECORDS_PER_TRAP = 200;
const NO_ARGUMENTS = new Float64Array(3);

export interface PassOptions {
  /** Whether to record each change to the count by which interrupts are nested. */
  keepsNesting?: boolean;
}

export class TracedPass implements TraceContext {
  /** The step up to which the run has been traced, and whether that is as far as was asked. */
  end = 0;
  complete = false;
  records = 0;
  readonly tasks: Tasks;
  private traps = 0;
  private readonly trackers = new Map<TrackerClass, Tracker>();
  private readonly stacks: Threads;
  private readonly sections: EmptySections;
  private readonly objectors: Tracker[];
  private readonly omissions: Omissions;
  private paused: Snapshot | undefined = undefined;
  private nextSample = RECORDS_PER_SAMPLE;
  private readonly hooks: Hooks;
  private readonly at: Cursor;
  /** The frames of the hardware interrupts that were taken in the kernel. */
  private readonly interruptFrames = new WeakSet<CallFrame>();
  /** By CPU: it is in a trap that the kernel knows nothing of. */
  private readonly bypassing: boolean[] = [];

  constructor(
    readonly replay: Replay,
    readonly programs: Programs,
    classes: readonly TrackerClass[],
    { keepsNesting = false }: PassOptions = {},
  ) {
    this.stacks = new Threads(replay.cpus.length, (thread) => this.hooks.ended(thread));
    this.tasks = new Tasks(replay.machine, programs, replay.firstKey);
    this.at = new Cursor(this.stacks.running[0]);
    for (const tracker of classes) this.get(tracker);
    this.sections = new EmptySections(this.get(Locks));
    this.omissions = new Omissions(replay.machine, this.get(Locks), this.stacks, keepsNesting);
    const all = [...this.trackers.values()];
    this.objectors = all.filter((each) => !!each.needsSection);
    this.hooks = hooksOf(all);
  }

  /** What the pass has cost so far, in records. */
  get work(): number {
    return this.records + RECORDS_PER_TRAP * this.traps;
  }

  get threads(): Iterable<Thread> {
    return this.stacks.all;
  }

  /** The thread that a CPU was running at the end. */
  threadOn(cpu: number): Thread {
    return this.stacks.running[cpu];
  }

  get<T extends Tracker>(tracker: TrackerClass<T>): T {
    if (!this.trackers.has(tracker)) this.trackers.set(tracker, new tracker(this));
    return this.trackers.get(tracker) as T;
  }

  stackOf({ pc, frame }: Pick<Site, 'pc' | 'frame'>): Stack {
    const elf = this.programs.kernel;
    const addresses = [pc];
    for (let each = frame; each && addresses.length < MAX_FRAMES; each = each.caller) {
      if (elf?.holdsCode(each.pc)) addresses.push(each.pc);
    }
    return { elf, addresses };
  }

  async findings(say: Wording): Promise<Finding[]> {
    const found: Finding[] = [];
    for (const each of this.trackers.values()) found.push(...((await each.findings?.(say)) ?? []));
    return found.sort((a, b) => a.step - b.step);
  }

  /**
   * Traces up to a step or the first reset, or until `isEnough`. It begins at power-on, or goes on from
   * where it was ended last.
   */
  async run(until: number, isEnough: (pass: this) => boolean): Promise<this> {
    const { replay } = this;
    const { machine } = replay;
    if (this.paused) machine.restore(this.paused);
    else await this.prepare();
    let hasReset = false;
    const onStop = (stop: Stop): boolean => {
      this.hooks.stopped(stop);
      return (hasReset = stop.reason === 'reset');
    };
    const isOver = () => hasReset || isEnough(this);
    try {
      this.observe();
      machine.tracer = (batch) => this.readAndSample(batch);
      machine.omitFromTrace(this.omissions.addresses);
      await replay.runTo(until - STEPS_IN_FULL, onStop, isOver);
      machine.tracer = (batch) => this.read(batch, true);
      await replay.runTo(until, onStop, isOver);
    } finally {
      machine.setBreakpoints([]);
      machine.setWatchpoints([]);
      machine.tracer = machine.observer = undefined;
    }
    this.end = machine.steps;
    this.complete = machine.steps >= until || hasReset || !isEnough(this);
    this.paused = this.complete ? undefined : machine.snapshot();
    return this;
  }

  private async prepare(): Promise<void> {
    for (const each of this.trackers.values()) {
      if (!each.prepare) continue;
      await this.replay.seek(0);
      await each.prepare();
    }
    await this.replay.seek(0);
  }

  private observe(): void {
    const { machine, cpus } = this.replay;
    const now = (index: number): Inspector => this.catchUp(cpus[index]);
    const isWanted = (hook: Hook) => [...this.trackers.values()].some((each) => !!each[hook]);
    machine.observer = {
      trap: (event) => this.onTrap(now(event.cpu), event),
      trapReturn: (cpu) => this.onTrapReturn(now(cpu)),
      ...(isWanted('addressSpace') && {
        addressSpace: (cpu) => this.hooks.addressSpace(cpus[cpu]),
      }),
      ...(isWanted('staleAccess') && {
        staleAccess: ({ cpu, linear, write }) => this.hooks.staleAccess(cpus[cpu], linear, write),
      }),
    };
  }

  private readAndSample(batch: TraceBatch): void {
    this.read(batch, false);
    if (this.records < this.nextSample) return;
    this.nextSample = this.records + RECORDS_PER_SAMPLE;
    this.omissions.learnFrom(batch);
  }

  // This runs for every record, which is why it is flat.
  private read(batch: TraceBatch, isInFull: boolean): void {
    const { cpu, firstStep, count, words, doubles } = batch;
    const { at, hooks } = this;
    at.cpu = cpu;
    let thread = (at.thread = this.stacks.running[cpu]);
    this.records += count;
    for (let i = 0; i < 8 * count; i += 8) {
      const info = words[2 * i + INFO];
      const kind = info & KIND_MASK;
      const step = (at.step = firstStep + doubles[i + STEP]);
      const pc = (at.pc = doubles[i + PC]);
      const sp = (at.sp = doubles[i + SP]);
      const address = doubles[i + ADDRESS];
      at.interruptsOn = (info & INTERRUPTS_ON) !== 0;
      if (kind === CALL) {
        hooks.calling(at);
        const end = isInFull ? -1 : this.sections.endOf(batch, i >> 3, thread);
        if (end >= 0 && !this.isSectionNeeded()) {
          hooks.emptySection(at);
          i = 8 * end;
          continue;
        }
        thread.push(pc, address, sp, step, doubles, i + PHYSICAL);
        thread.sp = sp;
      } else if (kind === RETURN) {
        if (!thread.ends(address, sp)) {
          // Its call was still omitted.
          if (this.omissions.addresses.has(address - 1)) continue;
          const from = thread;
          thread = at.thread = this.stacks.afterStrayReturn(from, address, sp, step);
          if (thread !== from) hooks.switched(from, at);
        }
        thread.sp = sp;
        if (thread.ends(address, sp)) thread.unwind(thread.depth - 1);
      } else {
        at.address = address;
        at.physical = doubles[i + PHYSICAL];
        at.value = doubles[i + VALUE];
        at.old = doubles[i + OLD];
        at.size = words[2 * i + SIZE];
        at.isRange = (info & RANGE) !== 0;
        at.isUpdate = (info & UPDATE) !== 0;
        if (kind === LOAD) hooks.load(at);
        else if (kind === STORE) hooks.store(at);
        else hooks.atomic(at);
      }
    }
  }

  private isSectionNeeded(): boolean {
    for (const each of this.objectors) if (each.needsSection!(this.at)) return true;
    return false;
  }

  /** Reads the records up to now, and makes `at` describe the CPU as it stands. */
  private catchUp(cpu: Inspector): Inspector {
    const { at } = this;
    const { machine } = this.replay;
    machine.flushTrace();
    at.step = machine.steps;
    at.cpu = cpu.index;
    at.thread = this.stacks.running[cpu.index];
    at.pc = cpu.linearPc();
    at.sp = cpu.linearSp();
    at.interruptsOn = cpu.interruptsEnabled();
    return cpu;
  }

  private onTrap(cpu: Inspector, event: { cpu: number }): void {
    const { at } = this;
    const { pc, sp, step } = at;
    const thread = this.stacks.running[cpu.index];
    const trap = cpu.trapOf(event);
    this.traps++;
    if (trap.bypassesKernel) return void (this.bypassing[cpu.index] = true);
    const fromUser = cpu.inUserMode();
    if (fromUser && trap.kind === 'software') {
      const printed = this.replay.machine.consoleBytes;
      thread.call = this.tasks.call(cpu, { step, printed, cpu: cpu.index });
    } else if (fromUser) {
      this.tasks.enter(cpu);
    }
    this.hooks.trap(trap, cpu, at);
    thread.state = 'kernel';
    if (trap.kind === 'hardware') thread.interrupts++;
    if (fromUser) return;
    thread.push(pc, 0, sp, step, NO_ARGUMENTS, 0);
    if (trap.kind === 'hardware') this.interruptFrames.add(thread.frame!);
  }

  private onTrapReturn(cpu: Inspector): void {
    const thread = this.stacks.running[cpu.index];
    if (this.bypassing[cpu.index]) return void (this.bypassing[cpu.index] = false);
    if (cpu.inUserMode()) {
      thread.task = this.tasks.resume(cpu);
      thread.unwind(0);
      thread.interrupts = 0;
      this.hooks.leftKernel(cpu, this.at);
      thread.call = undefined;
      thread.state = 'user';
      return;
    }
    const depth = thread.trapDepth;
    if (depth === 0) return;
    thread.unwind(depth);
    if (this.interruptFrames.has(thread.frame!)) thread.interrupts--;
    thread.unwind(depth - 1);
  }
}
