// What `--sanitize` reports of locks: one that was carried into user mode, and an order of taking them
// that could end in a deadlock.
//
// Locks are compared one by one, not by their type, since a kernel rightly nests a directory's lock and
// its file's. An order is left out if one outer lock was held each time, as that keeps the two apart.

import type { Finding, TraceContext, Tracker } from '../trace/tracker.js';
import type { Wording } from '../wording.js';
import { holdsIn, Locks, type Hold, type Lock } from './locks.js';
import { Phrases, stepOf } from './phrases.js';
import { outwards } from './roles.js';

/** The first time that `inner` was taken while `outer` was held. */
interface Order {
  outer: Hold;
  inner: Hold;
  /** The other locks that were held every time. */
  gates: Lock[];
}

const MAX_CYCLE = 4;

export class LockFindings implements Tracker {
  private readonly locks: Locks;
  /** By the outer lock, then the inner. */
  private readonly orders = new Map<Lock, Map<Lock, Order>>();
  /** The first for each place that takes a spin lock. */
  private readonly keptSpins = new Map<number | undefined, Hold>();

  constructor(private readonly trace: TraceContext) {
    this.locks = trace.get(Locks);
    this.locks.onAcquire.push((hold) => this.noteOrder(hold));
    this.locks.onCarriedOut.push((hold) => {
      const caller = hold.site.frame?.pc;
      if (hold.lock.kind === 'spin' && !this.keptSpins.has(caller))
        this.keptSpins.set(caller, hold);
    });
  }

  async findings(say: Wording): Promise<Finding[]> {
    const phrases = new Phrases(this.trace, say);
    const found = new Map<string, Finding>();
    // A system call may be meant to hand a program a sleeping lock, which a later one gives back.
    const never = [...this.locks.all].flatMap(({ holds }) =>
      holds.filter(({ carriedOut }) => carriedOut),
    );
    for (const hold of [...this.keptSpins.values(), ...never]) {
      const callers = [...outwards(hold.site.frame)].map(({ pc }) => this.locks.roles.nameAt(pc));
      const key = `lock-kept ${callers.slice(0, 3).join(' ')}`;
      if (found.has(key)) continue;
      found.set(key, {
        kind: 'lock-kept',
        key,
        lines: await phrases.carriedOut(hold),
        step: stepOf(hold.site),
      });
    }
    for (const cycle of this.cycles()) {
      const names = cycle.map(({ outer }) => phrases.held(outer));
      const key = `lock-order ${names
        .map((name) => name.replace(/\[\d+\]|0x\w+/g, ''))
        .sort()
        .join(' ')}`;
      if (found.has(key)) continue;
      const how = cycle.length === 2 ? 'both orders' : 'a circle';
      const lines = [
        `${names.join(' and ')} were taken in ${how}, which can end in a deadlock.`.replace(
          /^the /,
          'The ',
        ),
      ];
      for (const { outer, inner } of cycle) {
        const then = `${phrases.held(inner)} in ${await phrases.where(inner.site, 3)}`;
        lines.push(`${await phrases.took(outer)}, and then ${then}.`);
      }
      const step = Math.max(...cycle.map(({ inner }) => stepOf(inner.site)));
      found.set(key, { kind: 'lock-order', key, lines, step });
    }
    return [...found.values()];
  }

  private noteOrder(inner: Hold): void {
    const others = this.locks.held(inner.holder)?.outer;
    for (let each = others; each; each = each.outer) {
      const outer = each.hold;
      if (outer.lock.kind !== inner.lock.kind || outer.lock === inner.lock || outer.carriedOut)
        continue;
      let inners = this.orders.get(outer.lock);
      if (!inners) this.orders.set(outer.lock, (inners = new Map<Lock, Order>()));
      const known = inners.get(inner.lock);
      if (known?.gates.length === 0) continue;
      const held = holdsIn(others).map(({ lock }) => lock);
      const gates = (known?.gates ?? held).filter(
        (lock) => lock !== outer.lock && held.includes(lock),
      );
      inners.set(inner.lock, { ...(known ?? { outer, inner }), gates });
    }
  }

  /**
   * A slot of a table stands for one thing after another. So the sleeping locks of one table are not
   * compared, and only locks that are alone in their variable make a cycle of more than two.
   */
  private cycles(): Order[][] {
    const variableOf = ({ address }: Lock) => this.trace.programs.kernel?.symbolAt(address);
    const sharing = new Map<unknown, number>();
    for (const variable of [...this.locks.all].map(variableOf))
      sharing.set(variable, (sharing.get(variable) ?? 0) + 1);
    const isAlone = (lock: Lock) => !!variableOf(lock) && sharing.get(variableOf(lock)) === 1;
    const canMeet = (cycle: Order[]) => {
      const [{ outer, inner, gates }] = cycle;
      if (cycle.some(({ outer }) => outer.taker.undoneAt === undefined)) return false;
      if (gates.some((gate) => cycle.every((order) => order.gates.includes(gate)))) return false;
      const [first, second] = [variableOf(outer.lock), variableOf(inner.lock)];
      return first !== second || (first !== undefined && outer.lock.kind === 'spin');
    };
    const extend = (path: Order[]): Order[][] => {
      const [start, last] = [path[0].outer.lock, path[path.length - 1].inner.lock];
      const onward = this.orders.get(last);
      const back = onward?.get(start);
      if (back) return [[...path, back]];
      if (path.length + 1 === MAX_CYCLE || !isAlone(start) || !isAlone(last)) return [];
      const isNew = (lock: Lock) => isAlone(lock) && path.every(({ outer }) => outer.lock !== lock);
      return [...(onward?.values() ?? [])].flatMap((next) =>
        isNew(next.inner.lock) ? extend([...path, next]) : [],
      );
    };
    const all = [...this.orders.values()].flatMap((inners) => [...inners.values()]);
    return all.flatMap((order) => extend([order])).filter(canMeet);
  }
}
