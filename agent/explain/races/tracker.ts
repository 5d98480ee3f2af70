// Finds updates of kernel memory that nothing protects. An update is a store to a word that its thread
// has read since it last took or freed a lock.
//
// Kernels hand memory from one thread to another all the time: through an allocator, a sleep lock, a busy
// flag, `fork` or `wait`. So to lack a lock in common proves nothing. These do:
//
// - A lost update: another thread's store came between the read and the write.
// - An unguarded one: another thread has written the word in this thread's lifetime, and this one has
//   made no atomic access since it entered the kernel. Nothing can have handed the word to it. The order
//   of the two does not matter, so this shows in a run that came to no harm.
//
// Third, an update may lack the lock under which the last one was made. Sound kernels do that too.

import type { GuestConfig } from '../../../emulator/index.js';
import { PAGE_SIZE, type Trap } from '../../../gdbstub/arch/index.js';
import { Locks, type Held } from '../locks/locks.js';
import type { Finding, MemoryAccess, Step, Thread } from '../trace/tracker.js';
import type { TraceContext, Tracker } from '../trace/tracker.js';
import type { Wording } from '../wording.js';
import { Reads } from './reads.js';
import { describeRace, keyOf } from './report.js';
import { Write, RACE_KINDS, type Race } from './writes.js';

/** A page's words are followed once it has had so many changes of writer since it was last filled. */
const SHARED_AFTER = 2;
/** A longer range is a buffer's contents, and not a struct's fields. */
const MAX_STRUCT = 512;
const MAX_PAGES = 256;
const MAX_RACES = 200;
const MAX_FINDINGS = 12;

/** One CPU on the default schedule is hardly ever interrupted inside an update. */
export const mayRace = ({ cpus, seed }: GuestConfig): boolean => cpus > 1 || seed !== 0;

function shareLock(some: Held | undefined, others: Held | undefined): boolean {
  for (let one = some; one; one = one.outer) {
    for (let other = others; other; other = other.outer) {
      if (one.hold.lock === other.hold.lock) return true;
    }
  }
  return false;
}

/** Whether another CPU's write came inside one instruction, such as `incl`: that did not read it. */
function isSplit(at: MemoryAccess, rival: Write): boolean {
  const comparable = rival.cpu !== at.cpu && rival.size === at.size && !Number.isNaN(rival.value);
  return at.isUpdate && comparable && rival.changed && at.old !== rival.value;
}

export class RaceTracker implements Tracker {
  /** The first of each kind at each instruction, in the order of their steps. */
  readonly races: Race[] = [];
  private readonly reported = new Set<number>();
  private readonly locks: Locks;
  /** The step of the last store that freed a lock. */
  private releasedAt = -1;
  /** By thread. */
  private readonly reads: (Reads | undefined)[] = [];
  private readonly ramBase: number;
  /** By page of RAM: its last writer's id plus 1, its changes of writer, and the last write to each word. */
  private readonly writers: Int32Array;
  private readonly changes: Uint8Array;
  private readonly pages: ((Write | undefined)[] | undefined)[];
  private readonly followed = new Set<number>();

  constructor(private readonly trace: TraceContext) {
    const { cpus, machine } = trace.replay;
    this.locks = trace.get(Locks);
    this.locks.onRelease.push((_, at) => {
      this.releasedAt = at.step;
      this.readsOf(at).synchronise(at.thread);
    });
    this.ramBase = cpus[0].ramBase;
    this.writers = new Int32Array((Math.min(machine.config.memoryMiB, 2048) * 2 ** 20) / PAGE_SIZE);
    this.changes = new Uint8Array(this.writers.length);
    this.pages = new Array<undefined>(this.writers.length).fill(undefined);
  }

  private readsOf({ thread, step }: Step): Reads {
    return (this.reads[thread.id] ??= new Reads(step));
  }

  load(access: MemoryAccess): void {
    if (!access.isRange) this.readsOf(access).note(access);
  }

  atomic(access: MemoryAccess): void {
    this.readsOf(access).synchronise(access.thread);
    // It is never at fault, but a plain update of the same word may be.
    if (access.value !== access.old) this.store(access);
  }

  emptySection(at: Step): void {
    this.readsOf(at).synchronise(at.thread);
  }

  switched(_: Thread, at: Step): void {
    // A thread that was preempted is still in the middle of whatever it was doing.
    this.readsOf(at).synchronise(at.thread);
  }

  trap(trap: Trap, _: unknown, at: Step): void {
    if (trap.kind === 'hardware') this.readsOf(at).enterInterrupt();
    else if (at.thread.state === 'user') this.readsOf(at).enterKernel();
  }

  ended({ id }: Thread): void {
    this.reads[id] = undefined;
  }

  store(access: MemoryAccess): void {
    if (access.step === this.releasedAt) return;
    const { writers, changes } = this;
    const offset = access.physical - this.ramBase;
    const page = Math.floor(offset / PAGE_SIZE);
    if (page < 0 || page >= writers.length) return;
    const writer = access.thread.id + 1;
    if (access.size > PAGE_SIZE / 2) {
      this.forget(page);
      changes[page] = 0;
    } else if (changes[page] < SHARED_AFTER && writers[page] !== writer) {
      changes[page]++;
    }
    writers[page] = writer;
    if (changes[page] < SHARED_AFTER) return;

    const words = this.pages[page] ?? this.follow(page);
    const first = (offset & 0xfff) >> 2;
    const end = Math.min(((offset & 0xfff) + access.size + 3) >> 2, words.length);
    if (access.size > MAX_STRUCT) return void words.fill(undefined, first, end);
    this.write(words, first, 0, access);
    for (let i = first + 1; i < end; i++) {
      if (access.isRange) this.write(words, i, 4 * i - (offset & 0xfff), access);
      else words[i] = undefined;
    }
  }

  private follow(page: number): (Write | undefined)[] {
    const { followed } = this;
    // The oldest goes. If it is a page of variables, it is soon followed again.
    if (followed.size === MAX_PAGES) this.forget(followed.values().next().value!);
    followed.add(page);
    return (this.pages[page] = new Array<undefined>(PAGE_SIZE / 4).fill(undefined));
  }

  private forget(page: number): void {
    if (this.pages[page]) this.followed.delete(page);
    this.pages[page] = undefined;
  }

  /** `distance` is the word's from the start of the access. */
  private write(words: (Write | undefined)[], i: number, distance: number, at: MemoryAccess): void {
    const physical = at.physical + distance;
    const reads = this.readsOf(at);
    const read = reads.take(physical, at.thread);
    const held = this.locks.held(at.thread);
    const unguarded = reads.isUnguarded(at.thread);
    const updates = read >= 0 || at.isUpdate;
    // Bytes that are only copied about are a buffer's.
    if (!words[i] && !updates && (at.isRange || at.size === 1)) return;
    const last = (words[i] ??= new Write(at.thread));
    const isDirect = last.thread !== at.thread;
    const rival = isDirect ? last : last.followsRival ? last.rival : undefined;
    const perCpu = rival?.cpu === at.cpu && !rival.interruptsOn && !at.interruptsOn;
    const contends = updates && rival?.physical === physical && !perCpu;
    let kind: Race['kind'] | undefined;
    if (contends && rival.step > reads.bornAt) {
      if (read >= 0 && rival.step > reads.stepAt(read) && rival.changed) kind = 'lost';
      else if (isDirect && isSplit(at, rival)) kind = 'lost';
      else if (unguarded) kind = 'unguarded';
      else if (isDirect && rival.updates && rival.held && !shareLock(rival.held, held))
        kind = 'stray';
    }
    const first = kind && this.isNew(kind, at.pc) && rival?.copy();
    // The word's two records take turns.
    const write = isDirect ? (words[i] = last.rival ?? new Write(at.thread)) : last;
    if (isDirect) write.rival = last;
    write.followsRival = contends;
    write.note(at, distance);
    write.held = held;
    write.updates = updates;
    if (!kind || !first) return;
    const reading = read >= 0 ? { step: reads.stepAt(read), pc: reads.pcAt(read) } : undefined;
    this.races.push({ kind, first, second: write.copy(), read: reading });
  }

  private isNew(kind: Race['kind'], pc: number): boolean {
    const id = RACE_KINDS.length * pc + RACE_KINDS.indexOf(kind);
    if (this.reported.has(id) || this.reported.size === MAX_RACES) return false;
    this.reported.add(id);
    return true;
  }

  async findings(say: Wording): Promise<Finding[]> {
    const found = new Map<string, Finding>();
    const sureFirst = RACE_KINDS.flatMap((kind) => this.races.filter((race) => race.kind === kind));
    for (const race of sureFirst) {
      const [key, needsBase] = [keyOf(this.trace, race), race.kind === 'stray'];
      if (found.has(key) || (!needsBase && found.size >= MAX_FINDINGS)) continue;
      const lines = await describeRace(this.trace, say, race);
      found.set(key, { kind: 'race', key, lines, step: race.second.step, needsBase });
    }
    return [...found.values()];
  }
}
