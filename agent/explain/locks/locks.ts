// Which locks each thread holds. Locks are recognised by what is done to them:
//
// - An atomic exchange that turns a word from zero takes a lock, and a store of zero releases it. With
//   interrupts off it is a spin lock, which passes to the next thread at a context switch.
// - A function that may sleep takes a sleeping lock when it adds one to a word under a spin lock. So a
//   count of operations under way is such a lock, with several holders.
//
// An instruction is believed to take locks only once its thread has undone what it did, in the same
// visit to the kernel. That leaves out flags, statistics and counts of references.

import { KERNEL_BASE } from '../tasks.js';
import type { CallFrame, MemoryAccess, Site, Step, Thread } from '../trace/tracker.js';
import { siteOf, type TraceContext, type Tracker } from '../trace/tracker.js';
import { Role, Roles, SPIN_CODE } from './roles.js';

export interface Lock {
  /** Of the word that says whether it is held. */
  readonly address: number;
  readonly physical: number;
  kind: 'spin' | 'sleeping';
  holds: Hold[];
  lastRelease?: Site;
}

/** An instruction that takes locks. */
interface Taker {
  kind: Lock['kind'];
  /** The instruction that first undid its work. */
  undoneAt?: number;
}

export interface Hold {
  readonly lock: Lock;
  readonly site: Site;
  readonly taker: Taker;
  /** For a spin lock, the thread that it has been handed to. */
  holder: Thread;
  /** The holder's first return to user mode with it. */
  carriedOut?: Site;
}

/** What a thread holds, the latest first. It never changes. */
export interface Held {
  readonly hold: Hold;
  readonly outer: Held | undefined;
}

export function holdsIn(held: Held | undefined): Hold[] {
  const holds: Hold[] = [];
  for (let each = held; each; each = each.outer) holds.push(each.hold);
  return holds;
}

function without(held: Held | undefined, hold: Hold): Held | undefined {
  if (!held || held.hold === hold) return held?.outer;
  return { hold: held.hold, outer: without(held.outer, hold) };
}

interface ThreadLocks {
  held: Held | undefined;
  /** Additions in this visit to the kernel by instructions that are not yet believed, by address. */
  guesses: Map<number, { pc: number; guard: Lock }>;
  /** The last call that stored its own argument under a spin lock, as `sleep` does with its channel. */
  noted: CallFrame | undefined;
}

/** A thread that leaks a count in a loop has shown all that there is to see by then. */
const MAX_HOLDS = 64;

export class Locks implements Tracker {
  readonly roles: Roles;
  /** Called after `held` has changed. */
  readonly onAcquire: ((hold: Hold, at: Step) => void)[] = [];
  readonly onRelease: ((hold: Hold, at: Step) => void)[] = [];
  readonly onCarriedOut: ((hold: Hold) => void)[] = [];
  /** By CPU: its first try for a spin lock that it has not got. */
  readonly spinning: (
    { address: number; physical: number; found: number; site: Site } | undefined
  )[] = [];
  private readonly locks = new Map<number, Lock>();
  private readonly takers = new Map<number, Taker | null>();
  private readonly threads: (ThreadLocks | undefined)[] = [];
  private readonly ramBase: number;

  constructor(private readonly trace: TraceContext) {
    this.roles = new Roles(trace);
    this.ramBase = trace.replay.cpus[0].ramBase;
  }

  held(thread: Thread): Held | undefined {
    return this.threads[thread.id]?.held;
  }

  lockAt(physical: number): Lock | undefined {
    return this.locks.get(this.key(physical));
  }

  get all(): Iterable<Lock> {
    return this.locks.values();
  }

  atomic(at: MemoryAccess): void {
    if (at.value === 0) return this.store(at);
    const taker = this.exchangeAt(at);
    if (!taker) return;
    if (at.old === 0) {
      this.spinning[at.cpu] = undefined;
      this.take(at, taker);
    } else if (taker.kind === 'spin' && this.spinning[at.cpu]?.site.frame !== at.thread.frame) {
      this.spinning[at.cpu] = {
        address: at.address,
        physical: at.physical,
        found: at.old,
        site: siteOf(at),
      };
    }
  }

  store(at: MemoryAccess): void {
    const { value, old, thread } = at;
    if (at.isRange) return;
    if (value === old + 1) {
      if (this.roles.has(at.pc, Role.waits)) this.onAddition(at);
    } else if (value === old - 1 || (value === 0 && old !== 0)) {
      this.onSubtraction(at);
    } else if (value >= KERNEL_BASE && !at.interruptsOn && !this.roles.has(at.pc, SPIN_CODE)) {
      if (value === thread.frame?.arg0) this.of(thread).noted = thread.frame;
    }
  }

  switched(from: Thread, { thread }: Step): void {
    const [giver, heir] = [this.of(from), this.of(thread)];
    for (const hold of holdsIn(giver.held).reverse()) {
      if (hold.lock.kind !== 'spin') continue;
      if (hold.taker.undoneAt === undefined) this.drop(hold);
      else {
        giver.held = without(giver.held, hold);
        heir.held = { hold, outer: heir.held };
        hold.holder = thread;
      }
    }
    // A thread that exits may look like a sleeper, but does not come back. The name serves until one has.
    const [leaving, resuming] = [this.noteOf(from), this.noteOf(thread)];
    if (resuming) this.roles.add(resuming.target, Role.sleeps);
    if (leaving && !this.roles.has(leaving.target, Role.sleeps)) {
      if (/sleep/.test(this.roles.nameAt(leaving.target)))
        this.roles.add(leaving.target, Role.sleeps);
    }
  }

  leftKernel(_: unknown, at: Step): void {
    const own = this.of(at.thread);
    if (own.guesses.size > 0) own.guesses.clear();
    for (const hold of holdsIn(own.held)) {
      if (hold.taker.undoneAt === undefined) this.drop(hold);
      else if (!hold.carriedOut) {
        hold.carriedOut = siteOf(at);
        for (const listener of this.onCarriedOut) listener(hold);
      }
    }
  }

  ended({ id }: Thread): void {
    this.threads[id] = undefined;
  }

  /** A small integer, which a Map finds much faster than a double. */
  private key(physical: number): number {
    return (physical - this.ramBase) | 0;
  }

  private of({ id }: Thread): ThreadLocks {
    return (this.threads[id] ??= { held: undefined, guesses: new Map(), noted: undefined });
  }

  /** For a thread at its switch: the call that noted a channel, if it called the switch's caller. */
  private noteOf(thread: Thread): CallFrame | undefined {
    const { noted } = this.of(thread);
    return thread.interrupts === 0 && noted === thread.frame?.caller?.caller ? noted : undefined;
  }

  private exchangeAt({ pc, interruptsOn }: MemoryAccess): Taker | null {
    let taker = this.takers.get(this.key(pc));
    if (taker === undefined) {
      const { programs, replay } = this.trace;
      const exchanges = programs.kernel && replay.cpus[0].isExchange(programs.kernel, pc);
      taker = exchanges ? { kind: interruptsOn ? 'sleeping' : 'spin' } : null;
      this.takers.set(this.key(pc), taker);
    }
    return taker;
  }

  private guardOf(thread: Thread): Lock | undefined {
    const lock = this.held(thread)?.hold.lock;
    return lock?.kind === 'spin' && thread.interrupts === 0 ? lock : undefined;
  }

  private onAddition(at: MemoryAccess): void {
    const guard = this.guardOf(at.thread);
    if (!guard) return;
    const taker = this.takers.get(this.key(at.pc));
    if (taker) this.take(at, taker);
    else this.of(at.thread).guesses.set(this.key(at.physical), { pc: at.pc, guard });
  }

  private onSubtraction(at: MemoryAccess): void {
    const { thread, pc } = at;
    const latest = this.held(thread)?.hold.lock;
    const lock = latest?.physical === at.physical ? latest : this.lockAt(at.physical);
    if (lock && lock.holds.length > 0) return this.release(lock, at);
    const guard = this.guardOf(thread);
    const guess = guard && this.of(thread).guesses.get(this.key(at.physical));
    if (!guess || guess.guard !== guard || at.value !== at.old - 1) return;
    if (this.roles.nameAt(pc) === this.roles.nameAt(guess.pc)) return;
    const taker: Taker = { kind: 'sleeping' };
    this.takers.set(this.key(guess.pc), taker);
    this.believe(taker, guess.pc, pc);
  }

  private believe(taker: Taker, takenAt: number, undoneAt: number): void {
    const { roles } = this;
    const spins = taker.kind === 'spin';
    taker.undoneAt = undoneAt;
    roles.add(takenAt, spins ? Role.takesSpin : Role.takesSleeping);
    roles.add(undoneAt, spins ? Role.releasesSpin : Role.releasesSleeping);
    if (!spins) return;
    // They also call the function that panics, but that one's work is printing.
    const servants = (pc: number) =>
      roles.callees(pc).filter((at) => !/panic/.test(roles.nameAt(at)));
    for (const callee of [takenAt, undoneAt].flatMap(servants)) {
      for (const each of [callee, ...servants(callee)]) roles.add(each, Role.servesSpin);
    }
  }

  private take(at: MemoryAccess, taker: Taker): void {
    const { address, physical, thread } = at;
    let lock = this.lockAt(physical);
    if (!lock)
      this.locks.set(
        this.key(physical),
        (lock = { address, physical, kind: taker.kind, holds: [] }),
      );
    // Its memory has been cleared, or put to another use.
    while (at.old === 0 && lock.holds.length > 0) this.drop(lock.holds[0]);
    if (lock.holds.length === MAX_HOLDS) return;
    lock.kind = taker.kind;
    const hold: Hold = { lock, site: siteOf(at), taker, holder: thread, carriedOut: undefined };
    const own = this.of(thread);
    lock.holds.push(hold);
    own.held = { hold, outer: own.held };
    for (const listener of this.onAcquire) listener(hold, at);
  }

  private release(lock: Lock, at: MemoryAccess): void {
    const { holds } = lock;
    const hold = holds.findLast(({ holder }) => holder === at.thread) ?? holds[holds.length - 1];
    if (hold.taker.undoneAt === undefined && hold.holder === at.thread) {
      this.believe(hold.taker, hold.site.pc, at.pc);
    }
    this.drop(hold);
    lock.lastRelease = siteOf(at);
    for (const listener of this.onRelease) listener(hold, at);
  }

  private drop(hold: Hold): void {
    const { holds } = hold.lock;
    if (holds[holds.length - 1] === hold) holds.pop();
    else holds.splice(holds.indexOf(hold), 1);
    const own = this.threads[hold.holder.id];
    if (own) own.held = without(own.held, hold);
  }
}
