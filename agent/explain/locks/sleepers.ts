// Why each thread is switched out. For a sleeper it keeps the words that its last test read, and for
// the kernel's words who last changed them. Only explanations need this, so it has no findings.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { Call } from '../events.js';
import { KERNEL_BASE } from '../tasks.js';
import type { CallFrame, MemoryAccess, Site, Step, Thread } from '../trace/tracker.js';
import { siteOf, type TraceContext, type Tracker } from '../trace/tracker.js';
import { Locks, type Hold } from './locks.js';
import { Reads, type Read } from './reads.js';
import { outwards, Role, SPIN_CODE, type Roles } from './roles.js';

export interface Change {
  site: Site;
  value: number;
  /** Guest time, as of the last trap. */
  time: number;
  inInterrupt: boolean;
  /** The last change that another instruction made, and that one's, and no more. */
  earlier?: Change;
}

export interface WakeUp {
  channel: number;
  /** The call of the function that wakes. */
  site: Site;
}

export interface Sleep {
  thread: Thread;
  /** The call by which the function that sleeps gave up the CPU. */
  call: CallFrame;
  /** The call of the function that tests, and sleeps if it must. */
  waiter: CallFrame;
  channel: number;
  /** The latest first. */
  tested: Read[];
  /** When it last changed a word. What it read before that was its work, and not its test. */
  progressAt: number;
  /** Another thread's change to what the sleep had stored. */
  woken?: Change;
}

/** A sleep of a command's, or of its children's, that is over. `site` is its call of the switch. */
export interface PastSleep {
  sleep: Sleep;
  site: Site;
  wokeAt: number;
}

interface Release {
  hold: Hold;
  site: Site;
}

interface History {
  reads: Reads;
  releases: Release[];
  /** The steps at which it last came back from a sleep, and last changed a word. */
  wokeAt: number;
  progressAt: number;
  /** What it has stored since then in order to sleep. */
  marks: { physical: number; value: number }[];
  /** The time of its last switch, in or out. */
  switchTime: number;
  asleep?: PastSleep;
}

/** Each of two generations. A word that has not changed in so long is forgotten. */
const MAX_CHANGES = 150_000;
const MAX_RELEASES = 16;
const MAX_MARKS = 8;
const MAX_SLEEPS_OF_PLACE = 12;
const MAX_CHANNELS = 10_000;

export class Sleepers implements Tracker {
  /** Guest time, as of the last trap. */
  time = 0;
  /** The forks that succeeded and whose child has not reached user mode, with their times. */
  readonly unborn = new Map<Call, number>();
  /** The first few at each place that sleeps. Those that are not over have a `wokeAt` of Infinity. */
  readonly pastSleeps: PastSleep[] = [];
  private readonly sleepsOfPlace = new Map<number, number>();
  private readonly roles: Roles;
  private readonly ramBase: number;
  private readonly histories: (History | undefined)[] = [];
  private readonly spareReads: Reads[] = [];
  private changes = new Map<number, Change>();
  private olderChanges = new Map<number, Change>();
  private readonly lastWakeUps = new Map<number, WakeUp>();
  private readonly wakeUpsBy = new WeakMap<CallFrame, WakeUp>();
  /** The calls, two above the switch, from which a thread has come back. */
  private readonly resumable = new Set<number>();
  private lastWaking: CallFrame | undefined = undefined;
  private lastStorePc = 0;
  private afterLastStore = 0;

  constructor(private readonly trace: TraceContext) {
    const locks = trace.get(Locks);
    locks.onAcquire.push(({ site }) => this.onLock(site));
    locks.onRelease.push((hold) => this.onUnlock(hold));
    this.roles = locks.roles;
    this.ramBase = trace.replay.cpus[0].ramBase;
  }

  load(at: MemoryAccess): void {
    if (!at.isRange && !this.roles.has(at.pc, SPIN_CODE | Role.wakes | Role.sleeps))
      this.of(at.thread).reads.add(at);
  }

  atomic(at: MemoryAccess): void {
    if (at.value === at.old) this.load(at);
    else this.store(at);
  }

  store(at: MemoryAccess): void {
    const { pc, physical, value, thread } = at;
    // A loop that fills memory or a table is most of a kernel's stores, and nobody waits for those.
    const fills = pc === this.lastStorePc && physical === this.afterLastStore;
    this.lastStorePc = pc;
    this.afterLastStore = physical + at.size;
    if (fills || at.isRange || this.roles.has(pc, SPIN_CODE)) return;
    const own = this.of(thread);
    const marks = this.roles.has(pc, Role.sleeps);
    if (marks && value !== 0 && own.marks.push({ physical, value }) > MAX_MARKS) own.marks.shift();
    if (value === at.old) return;
    const inInterrupt = thread.interrupts > 0;
    if (!marks && own.marks.length === 0 && !inInterrupt && !this.roles.has(pc, Role.wakes))
      own.progressAt = at.step;
    const before = this.changes.get(this.key(physical));
    if (before && this.roles.has(before.site.pc, Role.sleeps) && !this.roles.has(pc, Role.wakes))
      this.findWaker(before.site, at);
    const earlier = before?.site.pc === pc ? before.earlier : before;
    if (earlier?.earlier) earlier.earlier.earlier = undefined;
    if (this.changes.size === MAX_CHANGES)
      [this.olderChanges, this.changes] = [this.changes, new Map<number, Change>()];
    this.changes.set(this.key(physical), {
      site: siteOf(at),
      value,
      time: this.time,
      inInterrupt,
      earlier,
    });
  }

  /** Only those by which a wake-up searches, after its first, say nothing of sleepers. */
  needsSection({ pc, thread }: Step): boolean {
    return !this.roles.has(pc, Role.wakes) || thread.frame !== this.lastWaking;
  }

  switched(from: Thread, { thread, step }: Step): void {
    this.of(from).switchTime = this.of(thread).switchTime = this.time;
    this.noteSleeps(from, thread, step);
    const call = thread.frame?.caller;
    if (!call) return;
    this.resumable.add(call.pc);
    if (this.roles.has(call.pc, Role.sleeps))
      Object.assign(this.of(thread), { wokeAt: step, marks: [] });
  }

  trap(): void {
    this.time = this.trace.replay.machine.time;
  }

  leftKernel(_: unknown, { thread: { call } }: Step): void {
    for (const fork of this.unborn.keys()) if (fork.child) this.unborn.delete(fork);
    const forked = call?.name === 'fork' && (call.returned?.result ?? 0) > 0;
    if (forked && !call.child) this.unborn.set(call, this.time);
  }

  ended({ id }: Thread): void {
    const reads = this.histories[id]?.reads;
    if (reads) this.spareReads.push(reads.clear());
    this.histories[id] = undefined;
  }

  lastChange(physical: number): Change | undefined {
    return this.changes.get(this.key(physical)) ?? this.olderChanges.get(this.key(physical));
  }

  lastWakeUp(channel: number): WakeUp | undefined {
    return this.lastWakeUps.get(channel);
  }

  /** The last that this very call made. */
  wakeUpBy(frame: CallFrame | undefined): WakeUp | undefined {
    return frame && this.wakeUpsBy.get(frame);
  }

  /** The latest first. */
  readsOf(thread: Thread): Read[] {
    return this.of(thread).reads.list();
  }

  /** How a thread let go of the spin lock that it held at a step, if that was among its last. */
  releaseAfter(thread: Thread, step: number): Release | undefined {
    return this.of(thread).releases.find(
      ({ hold, site }) => hold.site.step < step && step < site.step,
    );
  }

  switchTime(thread: Thread): number {
    return this.of(thread).switchTime;
  }

  /** The time since which a thread could have run, if it is switched out and neither asleep nor gone. */
  readySince(thread: Thread): number | undefined {
    const caller = thread.frame?.caller;
    if (thread.state !== 'waiting' || !caller) return undefined;
    const sleep = this.sleepOf(thread);
    if (sleep) return sleep.woken?.time;
    const comesBack = this.resumable.has(caller.pc) || /yield/.test(this.roles.nameAt(caller.pc));
    return comesBack ? this.of(thread).switchTime : undefined;
  }

  sleepOf(thread: Thread): Sleep | undefined {
    const call = thread.frame?.caller;
    if (thread.state !== 'waiting' || !call || !this.roles.has(call.pc, Role.sleeps))
      return undefined;
    const { marks, progressAt } = this.of(thread);
    const isInlined = !this.roles.has(call.caller?.target ?? 0, Role.sleeps);
    const waiter = isInlined ? call.caller : call.caller?.caller;
    const channel = isInlined
      ? marks.findLast(({ value }) => value >= KERNEL_BASE)?.value
      : call.caller?.arg0;
    if (!waiter || channel === undefined) return undefined;
    const woken = marks
      .map(({ physical }) => this.lastChange(physical))
      .find((change) => change && change.site.step > thread.switchedAt);
    return {
      thread,
      call,
      waiter,
      channel,
      tested: this.testOf(thread, waiter),
      progressAt,
      woken,
    };
  }

  private noteSleeps(leaving: Thread, resuming: Thread, step: number): void {
    const own = this.histories[resuming.id];
    if (own?.asleep) [own.asleep.wokeAt, own.asleep] = [step, undefined];
    const { task, call, cpu, frame } = leaving;
    const place = frame?.caller?.caller?.pc;
    if (!call || task?.role === 'system' || place === undefined) return;
    const count = this.sleepsOfPlace.get(place) ?? 0;
    const sleep = count < MAX_SLEEPS_OF_PLACE ? this.sleepOf(leaving) : undefined;
    if (!sleep) return;
    this.sleepsOfPlace.set(place, count + 1);
    const site = {
      step,
      cpu,
      pc: sleep.call.pc,
      frame: sleep.call.caller,
      thread: leaving,
      task,
      call,
    };
    this.pastSleeps.push((this.of(leaving).asleep = { sleep, site, wokeAt: Infinity }));
  }

  /** The function that wakes is the one which was given a sleeper's channel, and took a lock to use it. */
  private findWaker(mark: Site, { thread }: Step): void {
    if (mark.thread.state !== 'waiting' || !this.roles.has(mark.frame?.target ?? 0, Role.sleeps))
      return;
    const call = [...outwards(thread.frame)].find(
      ({ target, arg0 }) =>
        arg0 === mark.frame?.arg0 &&
        (this.roles.has(target, Role.wakes) ||
          this.roles.callees(target).some((each) => this.roles.has(each, Role.takesSpin))),
    );
    if (call) this.roles.add(call.target, Role.wakes);
  }

  private onUnlock(hold: Hold): void {
    const site = hold.lock.lastRelease!;
    if (hold.lock.kind !== 'spin' || site.thread.interrupts > 0) return;
    if (this.roles.has(hold.site.frame?.pc ?? 0, Role.wakes)) return;
    const { releases } = this.of(site.thread);
    if (releases.push({ hold, site }) > MAX_RELEASES) releases.shift();
  }

  /** A function that wakes begins by taking a lock, which saves looking at every call. */
  private onLock(taken: Site): void {
    const call = taken.frame?.caller;
    if (!call?.caller || !this.roles.has(call.target, Role.wakes)) return;
    this.lastWaking = call;
    if (this.wakeUpsBy.get(call.caller)?.site.step === call.step) return;
    const site = { ...taken, step: call.step, pc: call.pc, frame: call.caller };
    const wakeUp = { channel: call.arg0, site };
    if (this.lastWakeUps.size === MAX_CHANNELS) this.lastWakeUps.clear();
    this.lastWakeUps.set(wakeUp.channel, wakeUp);
    this.wakeUpsBy.set(call.caller, wakeUp);
  }

  /** What the waiting function has read since it last woke: itself, or through a callee under a lock. */
  private testOf(thread: Thread, waiter: CallFrame): Read[] {
    const { wokeAt, reads } = this.of(thread);
    const stackPage = Math.floor(waiter.sp / PAGE_SIZE);
    const isAside = ({ target }: CallFrame) =>
      target === 0 || this.roles.has(target, SPIN_CODE | Role.wakes | Role.sleeps);
    const isTest = ({ step, frame, address, physical, interruptsOn }: Read) => {
      if (step < wokeAt || step > thread.frame!.caller!.step) return false;
      const frames = [...outwards(frame)];
      const depth = frames.indexOf(waiter);
      if (depth < 0 || (depth > 0 && interruptsOn) || frames.slice(0, depth).some(isAside))
        return false;
      // Those are how a thread finds out which process it is.
      const change = this.lastChange(physical);
      const isSchedulers = change?.site.thread.firstSp === 0 && !change.inInterrupt;
      return Math.floor(address / PAGE_SIZE) !== stackPage && !(isSchedulers && depth > 0);
    };
    const all = reads.list().filter(isTest);
    return all.filter(
      (read, index) => all.findIndex((each) => each.physical === read.physical) === index,
    );
  }

  private key(physical: number): number {
    return (physical - this.ramBase) | 0;
  }

  private of({ id }: Thread): History {
    return (this.histories[id] ??= {
      reads: this.spareReads.pop() ?? new Reads(),
      releases: [],
      wokeAt: 0,
      progressAt: 0,
      marks: [],
      switchTime: 0,
    });
  }
}
