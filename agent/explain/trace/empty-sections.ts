// A kernel with a lock for each process wakes a sleeper by taking and releasing every one of them. On
// xv6-riscv nine locks in ten are taken like that, with only loads in between. Once the trackers have seen a
// lock taken under the same other locks, such a section tells them nothing, and the pass steps over it.

import { RECORD, type TraceBatch } from '../../../emulator/index.js';
import type { Held, Lock, Locks } from '../locks/locks.js';
import type { Thread } from './tracker.js';

const { INFO, SP, PHYSICAL, VALUE, OLD, KIND_MASK, LOAD, STORE, ATOMIC, CALL, RETURN } = RECORD;
const MOST_CONTEXTS = 50_000;

/** Locks that are held together, in one order. It has the contexts that one more lock has made of it. */
type Context = Map<Lock, Context>;

export class EmptySections {
  private readonly nothingHeld: Context = new Map();
  private contexts = 0;
  private last: { held: Held | undefined; context: Context | undefined };

  constructor(private readonly locks: Locks) {
    this.last = { held: undefined, context: this.nothingHeld };
  }

  /** If the call in record `n` begins an empty section that is no news, its last record; else -1. */
  endOf({ count, words, doubles }: TraceBatch, n: number, thread: Thread): number {
    if (n + 5 >= count || (words[16 * (n + 1) + INFO] & KIND_MASK) !== ATOMIC) return -1;
    if ((words[16 * (n + 2) + INFO] & KIND_MASK) !== RETURN) return -1;
    if (doubles[8 * (n + 1) + OLD] !== 0) return -1;
    let call = n + 3;
    while (call + 3 < count && (words[16 * call + INFO] & KIND_MASK) === LOAD) call++;
    const [release, end] = [call + 1, call + 2];
    const how = words[16 * release + INFO] & KIND_MASK;
    const physical = doubles[8 * (n + 1) + PHYSICAL];
    const isSection =
      (words[16 * call + INFO] & KIND_MASK) === CALL &&
      (how === STORE || how === ATOMIC) &&
      (words[16 * end + INFO] & KIND_MASK) === RETURN &&
      doubles[8 * release + PHYSICAL] === physical &&
      doubles[8 * release + VALUE] === 0 &&
      doubles[8 * end + SP] === doubles[8 * call + SP] &&
      doubles[8 * (n + 2) + SP] === doubles[8 * n + SP];
    return isSection && this.isKnown(physical, thread) ? end : -1;
  }

  private isKnown(physical: number, thread: Thread): boolean {
    const { locks, last } = this;
    const lock = locks.lockAt(physical);
    if (lock?.kind !== 'spin' || lock.holds.length > 0) return false;
    const held = locks.held(thread);
    if (held !== last.held) {
      last.held = held;
      last.context = this.contextOf(held);
    }
    if (last.context?.has(lock)) return true;
    this.within(last.context, lock);
    return false;
  }

  private contextOf(held: Held | undefined): Context | undefined {
    return held ? this.within(this.contextOf(held.outer), held.hold.lock) : this.nothingHeld;
  }

  private within(outer: Context | undefined, lock: Lock): Context | undefined {
    let inner = outer?.get(lock);
    if (outer && !inner && this.contexts++ < MOST_CONTEXTS)
      outer.set(lock, (inner = new Map<Lock, Context>()));
    return inner;
  }
}
