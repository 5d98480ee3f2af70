// Searches a replay backwards: for the last store to a byte, the last visit to an address, or the
// instructions that a CPU ran. Each search replays ever longer stretches before its starting step, so
// it costs about as much as its answer is old. The limits are counts, the same on any host.

import type { Snapshot, Stop } from '../../../emulator/index.js';
import type { DataFlow, Inspector } from '../../../gdbstub/arch/index.js';
import type { Replay } from '../replay.js';

/** A search has used up what one explanation may spend. */
export class TooFar extends Error {}

export const unlessTooFar = <T>(search: Promise<T>): Promise<T | undefined> =>
  search.catch((thrown) => {
    if (thrown instanceof TooFar) return undefined;
    throw thrown;
  });

const LIMITS = { replayed: 800e6, scanned: 100_000, seeks: 2500, stops: 100_000 };
const RESOURCES = Object.keys(LIMITS) as (keyof typeof LIMITS)[];
/** Snapshots are left this far before a step that is sought, since the next is usually a little earlier. */
const DISTANCES = [2 ** 23, 2 ** 20, 2 ** 17, 2 ** 14];
const MAX_SNAPSHOTS = 24;
const FIRST_STRETCH = 2048;
const BLOCK_STEPS = 256;

/** A CPU just before one instruction. */
export interface Visit {
  step: number;
  cpu: number;
  pc: number;
  sp: number;
  user: boolean;
  space: number;
  flow: DataFlow;
  /** By linear address, for the memory that it reads or writes. */
  physical: Map<number, number | undefined>;
}

export interface Executed {
  step: number;
  cpu: number;
  pc: number;
  user: boolean;
  /** False for the delivery of an interrupt or a fault. */
  completed: boolean;
  trapped: boolean;
  writes: string[];
  isCondition: boolean;
}

export interface Store {
  step: number;
  pc: number;
  physical: number;
  /** The watched bytes just after it. */
  bytes: Uint8Array;
}

export class Past {
  private readonly left = { ...LIMITS };
  private snapshots: Snapshot[] = [];
  private readonly visits = new Map<number, Visit>();
  private readonly blocks = new Map<number, Executed[]>();

  constructor(readonly replay: Replay) {}

  private spend(what: keyof typeof LIMITS, amount = 1): void {
    if ((this.left[what] -= amount) < 0) throw new TooFar();
  }

  /** Lets a search spend only half of what is left, so that what it finds can still be told. */
  async withHalf<T>(search: () => Promise<T>): Promise<T> {
    const kept = RESOURCES.map((what) => (this.left[what] /= 2));
    try {
      return await search();
    } finally {
      RESOURCES.forEach((what, i) => (this.left[what] = Math.max(0, this.left[what]) + kept[i]));
    }
  }

  private async runTo(step: number, onStop?: (stop: Stop) => boolean | void): Promise<void> {
    this.spend('replayed', step - this.replay.machine.steps);
    await this.replay.runTo(step, onStop);
  }

  async seek(step: number): Promise<Inspector> {
    const { replay } = this;
    const { machine, firstKey } = replay;
    this.spend('seeks');
    const earliest = Math.max(step - 2 * DISTANCES[0], step >= firstKey ? firstKey : 0);
    const usable = this.snapshots.filter(({ steps }) => steps <= step && steps >= earliest);
    const nearest = usable.sort((a, b) => a.steps - b.steps).at(-1);
    if (!nearest) {
      await replay.seek(Math.max(earliest, step - DISTANCES[0]));
      this.keepSnapshot();
    } else if (machine.steps > step || machine.steps < nearest.steps) machine.restore(nearest);
    for (const distance of DISTANCES) {
      if (step - machine.steps < 2 * distance) continue;
      await this.runTo(step - distance);
      this.keepSnapshot();
    }
    await this.runTo(step);
    return replay.cpus[machine.currentCpu];
  }

  private keepSnapshot(): void {
    this.snapshots = [...this.snapshots.slice(-MAX_SNAPSHOTS), this.replay.machine.snapshot()];
  }

  async visit(step: number): Promise<Visit> {
    const known = this.visits.get(step);
    if (known) return known;
    const cpu = await this.seek(step);
    const flow = cpu.dataFlow();
    const places = [
      ...flow.moves.flatMap(({ to, from }) => [to, ...from]),
      ...flow.target,
      ...flow.sent,
    ];
    const addresses = places.flatMap((place) => ('address' in place ? place.address : []));
    const visit = {
      ...{ step, cpu: cpu.index, pc: cpu.pc(), sp: cpu.sp(), flow },
      ...{ user: cpu.inUserMode(), space: cpu.addressSpace() },
      physical: new Map(addresses.map((address) => [address, cpu.walk(address).physical])),
    };
    this.visits.set(step, visit);
    return visit;
  }

  /** Every store to some bytes between two steps. */
  async stores(physical: number, length: number, from: number, to: number): Promise<Store[]> {
    const { machine } = this.replay;
    const found: Store[] = [];
    await this.seek(from);
    machine.setWatchpoints([
      { address: physical, length, read: false, write: true, physical: true },
    ]);
    try {
      await this.runTo(to, (stop) => {
        if (stop.reason !== 'watchpoint') return;
        this.spend('stops');
        const bytes = machine.readPhysical(physical, length);
        found.push({ step: machine.steps - 1, pc: stop.eip, physical: stop.address, bytes });
      });
    } finally {
      machine.setWatchpoints([]);
    }
    return found;
  }

  /** The steps at which a CPU that `accepts` is about to execute an address. */
  async arrivals(
    address: number,
    from: number,
    to: number,
    accepts: (cpu: Inspector) => boolean,
  ): Promise<number[]> {
    const { machine, cpus } = this.replay;
    const found: number[] = [];
    await this.seek(from);
    machine.setBreakpoints([address]);
    try {
      await this.runTo(to, (stop) => {
        if (stop.reason !== 'breakpoint') return;
        this.spend('stops');
        if (accepts(cpus[stop.cpu])) found.push(machine.steps);
      });
    } finally {
      machine.setBreakpoints([]);
    }
    return found;
  }

  /** The last thing that `search` finds before a step. Undefined if there is none since power-on. */
  async last<T>(
    before: number,
    search: (from: number, to: number) => Promise<T[]>,
  ): Promise<T | undefined> {
    const { firstKey } = this.replay;
    for (let [to, length] = [before, FIRST_STRETCH]; to > 0; length *= 8) {
      const from = to > firstKey ? Math.max(to - length, firstKey) : 0;
      const found = await search(from, to);
      if (found.length > 0) return found[found.length - 1];
      to = from;
    }
    return undefined;
  }

  /** What one CPU did before a step, the latest first. */
  async *before(cpu: number, step: number): AsyncGenerator<Executed> {
    while (step > 0) {
      const start = Math.floor((step - 1) / BLOCK_STEPS) * BLOCK_STEPS;
      const own = (await this.block(start)).filter((each) => each.cpu === cpu);
      for (const executed of own.reverse()) if (executed.step < step) yield executed;
      step = own.length > 0 ? start : await this.endOfTurn(cpu, start);
    }
  }

  /** The step after the last instruction that a CPU completed before `step`. */
  private async endOfTurn(cpu: number, step: number): Promise<number> {
    const retiredAt = async (at: number) => {
      await this.seek(at);
      return this.replay.cpus[cpu].processor.retired;
    };
    const retired = await retiredAt(step);
    let [low, high] = [step, step];
    for (let length = FIRST_STRETCH; low > 0 && (await retiredAt(low)) === retired; length *= 4)
      [low, high] = [Math.max(low - length, 0), low];
    while (high - low > BLOCK_STEPS) {
      const middle = Math.floor((low + high) / 2);
      if ((await retiredAt(middle)) === retired) high = middle;
      else low = middle;
    }
    return high;
  }

  private async block(start: number): Promise<Executed[]> {
    const known = this.blocks.get(start);
    if (known) return known;
    const { machine, cpus, record } = this.replay;
    this.spend('scanned', BLOCK_STEPS);
    await this.seek(start);
    const block: Executed[] = [];
    const decoded = new Map<string, Pick<Executed, 'writes' | 'isCondition'>>();
    let traps = 0;
    machine.observer = { trap: () => traps++ };
    for (let step = start; step < Math.min(start + BLOCK_STEPS, record.steps); step++) {
      const cpu = cpus[machine.currentCpu];
      const [pc, user, { retired }, { idle }] = [
        cpu.pc(),
        cpu.inUserMode(),
        cpu.processor,
        machine,
      ];
      const key = `${pc} ${cpu.addressSpace()}`;
      if (!decoded.has(key)) {
        const { moves, tested } = cpu.dataFlow();
        const writes = moves.flatMap(({ to }) => ('register' in to ? to.register : []));
        decoded.set(key, { writes, isCondition: tested.length > 0 });
      }
      const trapsBefore = traps;
      machine.run({ untilStep: step + 1 });
      if (machine.steps === step) await this.replay.runTo(step + 1);
      const [completed, trapped] = [cpu.processor.retired !== retired, traps > trapsBefore];
      if (!idle)
        block.push({ step, cpu: cpu.index, pc, user, completed, trapped, ...decoded.get(key)! });
    }
    machine.observer = undefined;
    this.blocks.set(start, block);
    return block;
  }
}
