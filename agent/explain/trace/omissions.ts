// Three records in four come from inside the functions that take and release spin locks: they find the
// CPU, check the holder and note the callers. No tracker needs that more than once. So samples of the
// trace are searched for calls of those functions, and the emulator is told to omit what they did.
//
// What stays is each call of such a function, each write to a lock's word, and any count that only goes
// up, since that may race. The count by which interrupts are nested stays only if it is asked for.

import { RECORD, type GuestMachine, type TraceBatch } from '../../../emulator/index.js';
import type { Locks } from '../locks/locks.js';
import { Role } from '../locks/roles.js';
import type { Threads } from './threads.js';

const { INFO, PC, SP, ADDRESS, PHYSICAL, VALUE, OLD, KIND_MASK, RANGE } = RECORD;
const { LOAD, ATOMIC, CALL, RETURN } = RECORD;
const FIRST_ARGUMENT = PHYSICAL;
/** A lock's word lies so close to the pointer that its functions are given. */
const LOCK_BYTES = 128;
const MOST_RECORDS_IN_CALL = 200;
const MOST_CALLS_IN_SAMPLE = 16;
const MOST_LOWERED = 64;

export class Omissions {
  /** As `GuestMachine.omitFromTrace` takes them. */
  readonly addresses = new Set<number>();
  /** The functions that locking calls, and of which nothing is left in the trace. */
  private readonly silent = new Set<number>();
  /** The words that locking has counted down. */
  private readonly lowered = new Set<number>();

  constructor(
    private readonly machine: GuestMachine,
    private readonly locks: Locks,
    private readonly threads: Threads,
    private readonly keepsNesting: boolean,
  ) {}

  /** The trackers must have read the batch. */
  learnFrom(batch: TraceBatch): void {
    const { count, words, doubles } = batch;
    const { roles } = this.locks;
    const known = this.addresses.size;
    for (let n = 0, calls = 0; n < count && calls < MOST_CALLS_IN_SAMPLE; n++) {
      if ((words[16 * n + INFO] & KIND_MASK) !== CALL) continue;
      const target = doubles[8 * n + ADDRESS];
      // One that does both has had them copied in, and has other work.
      if (roles.has(target, Role.takesSpin) !== roles.has(target, Role.releasesSpin)) {
        this.omitWithin(batch, n, this.endOfCall(batch, n));
        calls++;
      } else if (this.silent.has(target)) {
        this.omitCall(batch, n, this.endOfCall(batch, n));
      }
    }
    if (this.addresses.size > known) this.machine.omitFromTrace(this.addresses);
  }

  /** The record of a call's return; -1 if that is not near. */
  private endOfCall({ count, words, doubles }: TraceBatch, call: number): number {
    const end = Math.min(count, call + MOST_RECORDS_IN_CALL);
    for (let n = call, depth = 0; n < end; n++) {
      const kind = words[16 * n + INFO] & KIND_MASK;
      if (kind === CALL) depth++;
      else if (kind === RETURN && --depth === 0)
        return doubles[8 * n + SP] === doubles[8 * call + SP] ? n : -1;
    }
    return -1;
  }

  private omitWithin(batch: TraceBatch, call: number, end: number): void {
    const { words, doubles } = batch;
    const field = (n: number, index: number) => doubles[8 * n + index];
    const kindOf = (n: number) => words[16 * n + INFO] & KIND_MASK;
    const inside = Array.from({ length: Math.max(0, end - call - 1) }, (_, i) => call + 1 + i);
    const accesses = inside.filter((n) => kindOf(n) < CALL);
    const writes = accesses.filter((n) => kindOf(n) !== LOAD);
    const ofLocks = writes.filter((n) => this.locks.lockAt(field(n, PHYSICAL)));
    const offsets = ofLocks.map((n) => field(n, ADDRESS) - field(call, FIRST_ARGUMENT));
    if (!offsets.some((offset) => offset >= 0 && offset < LOCK_BYTES)) return;

    const counts = writes.filter((n) => {
      const [physical, change] = [field(n, PHYSICAL), field(n, VALUE) - field(n, OLD)];
      // An atomic addition is a statistic of contention, and cannot race.
      if (kindOf(n) === ATOMIC || Math.abs(change) !== 1 || ofLocks.includes(n)) return false;
      if (change < 0 && this.lowered.size < MOST_LOWERED) this.lowered.add(physical);
      return this.keepsNesting || !this.lowered.has(physical);
    });
    const isCounted = (n: number) =>
      !this.keepsNesting && counts.some((each) => field(each, PHYSICAL) === field(n, PHYSICAL));
    const kept = accesses.filter(
      (n) =>
        ofLocks.includes(n) ||
        counts.includes(n) ||
        (kindOf(n) === LOAD ? isCounted(n) : words[16 * n + INFO] & RANGE),
    );
    for (const n of accesses) if (!kept.includes(n)) this.addresses.add(field(n, PC));
    for (const inner of inside.filter((n) => kindOf(n) === CALL)) {
      const innerEnd = this.endOfCall(batch, inner);
      const isInside = (n: number) => n > inner && n < innerEnd;
      // The frame in which a lock is taken is told.
      if (innerEnd < 0 || ofLocks.some(isInside)) continue;
      if (!kept.some(isInside)) this.silent.add(field(inner, ADDRESS));
      this.omitCall(batch, inner, innerEnd);
    }
  }

  private omitCall({ doubles }: TraceBatch, call: number, end: number): void {
    if (end < 0) return;
    const lastByte = doubles[8 * end + ADDRESS] - 1;
    // A call that is under way needs its return.
    if (this.addresses.has(lastByte) || this.threads.isAnyIn(doubles[8 * call + PC])) return;
    this.addresses.add(lastByte);
  }
}
