// What the interpreter has seen run, which decides what is compiled, and when. Addresses share slots,
// so each answer is a guess: it may choose a speed, never a result.
//
// BLOCK_VISITS counts, in 16 bits, how often the interpreter has begun a block at each address.
// BRANCH_TARGETS has, for each indirect branch or return, some places to which it has gone lately.

import type { Arena } from '../../core/arena.js';
import * as w from '../../jit/wasm.js';
import type { Code, Value } from '../../jit/wasm.js';
import type { Writer } from '../../jit/writer.js';
import * as l from '../layout.js';
import { global } from '../wasm/convention.js';

const BLOCK_MASK = (1 << 17) - 1;
const BRANCH_MASK = (1 << 12) - 1;
const WAYS = 8;

/** A block that is compiled keeps so many halvings of the threshold as its count. */
const COOLED = 3;

const hash = (pc: number): number => pc ^ (pc >>> 15);
const hashed = (pc: Code): Code => w.xor(pc, w.shr(pc, 15));

/** Counts a visit to a block that has no region. Gives whether it is time to compile one. */
export function countVisit(f: Writer, pc: Code): Code {
  const at = f.keep(w.shl(w.and(hashed(pc), BLOCK_MASK), 1));
  const visits = f.keep(w.add(w.load(2, at, l.BLOCK_VISITS), 1));
  const hot = f.keep(w.notBelow(visits, global(l.HOT_THRESHOLD)));
  f.emit(w.store(2, at, l.BLOCK_VISITS, w.select(hot, w.add(w.shr(visits, COOLED), 1), visits)));
  return hot;
}

/** Each target has its way, by a hash. `to` is evaluated twice. */
export function noteTarget(from: Value, to: Code): Code {
  const way = w.shr(w.mul(to, 0x9e3779b1), 32 - Math.log2(WAYS));
  const branch =
    typeof from === 'number'
      ? (hash(from) & BRANCH_MASK) * WAYS
      : w.mul(w.and(hashed(from), BRANCH_MASK), WAYS);
  return w.store(4, w.shl(w.add(way, branch), 2), l.BRANCH_TARGETS, to);
}

export class Profile {
  constructor(private readonly arena: Arena) {}

  private slotOf(pc: number): number {
    return (l.BLOCK_VISITS >> 1) + (hash(pc) & BLOCK_MASK);
  }

  /** Whether a block has had more than a share of the visits that would make it hot. */
  hasRun(pc: number, share: number): boolean {
    return this.arena.u16[this.slotOf(pc)] > share * this.arena.i32[l.HOT_THRESHOLD >> 2];
  }

  /** A region has taken a block in. It was about to be hot too, and would get a region of its own. */
  cool(pc: number): void {
    const { u16, i32 } = this.arena;
    const slot = this.slotOf(pc);
    u16[slot] = Math.min(u16[slot], (i32[l.HOT_THRESHOLD >> 2] >> COOLED) + 1);
  }

  /** Some of the places to which an indirect jump, a call or a return has gone. */
  targetsOf(pc: number): number[] {
    const at = (l.BRANCH_TARGETS >> 2) + WAYS * (hash(pc) & BRANCH_MASK);
    return [...this.arena.i32.subarray(at, at + WAYS)].filter((to) => to !== 0);
  }
}
