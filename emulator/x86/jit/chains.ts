// Finds regions that run one after another so often that one large region should take their place.
// Going from region to region costs as much as some 25 compiled instructions.
//
// TRAIL is a ring of the regions that have been entered last, with 0 wherever the interpreter ran.

import type { Arena } from '../../core/arena.js';
import * as w from '../../jit/wasm.js';
import type { Code, Value } from '../../jit/wasm.js';
import * as l from '../layout.js';
import { global, setGlobal } from '../wasm/convention.js';

const TRAIL_LENGTH = 512;
const ENTRIES_BETWEEN_SAMPLES = 100_000;
/** Compiling an instruction again costs about as much as entering so many regions. */
const ENTRIES_PER_NODE = 700;
const MAX_CHAIN_NODES = 900;

export function noteEntry(slot: Value): Code {
  const count = global(l.TRAIL_COUNT);
  const at = w.shl(w.and(count, TRAIL_LENGTH - 1), 1);
  return [w.store(2, at, l.TRAIL, slot), setGlobal(l.TRAIL_COUNT, w.add(count, 1))];
}

export class Chains {
  /** By a region's slot: the entries that its chain would have saved by now, as one region. */
  private readonly savings = new Map<number, number>();

  /** `nodesOf` gives a region's size, or Infinity if it cannot be part of a chain. */
  constructor(
    private readonly arena: Arena,
    private readonly nodesOf: (slot: number) => number,
  ) {}

  get sampleIsDue(): boolean {
    return this.arena.i32[l.TRAIL_COUNT >> 2] >= ENTRIES_BETWEEN_SAMPLES;
  }

  forget(): void {
    this.savings.clear();
    this.arena.i32[l.TRAIL_COUNT >> 2] = 0;
  }

  /** Looks at the trail. Gives the slots of a chain that has earned a large region, if one has. */
  sample(): number[] | undefined {
    const { i32, u16 } = this.arena;
    const entries = i32[l.TRAIL_COUNT >> 2];
    i32[l.TRAIL_COUNT >> 2] = 0;
    const trail: number[] = [];
    const places = new Map<number, number[]>();
    for (let i = 0; i < TRAIL_LENGTH; i++) {
      const slot = (trail[i] = u16[(l.TRAIL >> 1) + ((entries + i) % TRAIL_LENGTH)]);
      if (!places.get(slot)?.push(i)) places.set(slot, [i]);
    }

    let [best, mostSaved]: [number[] | undefined, number] = [undefined, 0];
    places.forEach((starts, head) => {
      const { slots, nodes, saved } = this.follow(trail, starts);
      const savings = (this.savings.get(head) ?? 0) + (saved * entries) / TRAIL_LENGTH;
      this.savings.set(head, savings);
      if (saved > mostSaved && savings >= nodes * ENTRIES_PER_NODE)
        [best, mostSaved] = [slots, saved];
    });
    for (const slot of best ?? []) this.savings.delete(slot);
    return best;
  }

  /** From a region's first place in the trail, for as long as half of its other places go the same way. */
  private follow(trail: number[], starts: number[]) {
    const slots = [trail[starts[0]]];
    let [nodes, saved, agreeing] = [this.nodesOf(slots[0]), 0, starts];
    for (let step = 1; ; step++) {
      const next = trail[starts[0] + step] ?? 0;
      const larger = nodes + this.nodesOf(next);
      if (larger > MAX_CHAIN_NODES) break;
      agreeing = agreeing.filter((start) => trail[start + step] === next);
      if (agreeing.length * 2 < starts.length) break;
      saved += agreeing.length;
      if (next === slots[0]) break;
      slots.push(next);
      nodes = larger;
    }
    return { slots, nodes, saved };
  }
}
