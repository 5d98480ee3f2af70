// Moving about in a recorded run: forwards with checkpoints left on the way, and back to any step.

import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Snapshot, Stop } from '../../emulator/index.js';
import { inspect, type Inspector, type ObservableMachine } from '../../gdbstub/arch/index.js';
import type { GuestRecord } from '../../protocol/index.js';

const SLICE_STEPS = 5_000_000;
const MAX_CHECKPOINTS = 12;
const MAX_CHECKPOINT_BYTES = 192 << 20;
const TURN_MS = 20;

export class Replay {
  readonly cpus: Inspector[];
  private checkpoints: Snapshot[];
  private spacing = 20 * SLICE_STEPS;
  private turnEndsAt = 0;

  /** The machine must be at power-on. */
  constructor(
    readonly machine: ObservableMachine,
    readonly record: GuestRecord,
    /** fs.img, as it was at power-on. */
    readonly fileSystem: Uint8Array | undefined,
    readonly signal?: AbortSignal,
  ) {
    this.cpus = machine.cpus.map(inspect);
    machine.onConsole = () => {};
    machine.inputLog = record.input.map(({ step, byte }) => ({ step, byte }));
    this.checkpoints = [machine.snapshot()];
  }

  /** The step at which the first key was typed; 0 if the guest never got that far. */
  get firstKey(): number {
    return this.record.input.find(({ step }) => step > 0)?.step ?? 0;
  }

  /** Runs on to `step`, or until `onStop` returns true, or `isOver` does between two slices. */
  async runTo(
    step: number,
    onStop: (stop: Stop) => boolean | void = () => {},
    isOver = () => false,
  ): Promise<void> {
    const { machine, firstKey } = this;
    while (machine.steps < step && !isOver()) {
      const until = Math.min(step, machine.steps + SLICE_STEPS);
      const before = machine.steps;
      const stop = machine.run({
        untilStep: before < firstKey ? Math.min(until, firstKey) : until,
      });
      this.checkpoint();
      if (stop.reason !== 'step' && onStop(stop)) return;
      const over = ['stuck', 'shutdown', 'unsupported'].includes(stop.reason);
      if (over && machine.steps === before) return;
      if (performance.now() < this.turnEndsAt) continue;
      await nextTurn();
      this.signal?.throwIfAborted();
      this.turnEndsAt = performance.now() + TURN_MS;
    }
  }

  /** Leaves the machine just before `step`, and gives the CPU that takes it. */
  async seek(step: number): Promise<Inspector> {
    const { machine } = this;
    const nearest = this.checkpoints.findLast(({ steps }) => steps <= step)!;
    if (machine.steps > step || machine.steps < nearest.steps) machine.restore(nearest);
    await this.runTo(step);
    return this.cpus[machine.currentCpu];
  }

  /** The last step from `from` up to `to` at which a CPU is about to execute `address`. */
  async lastVisit(
    cpu: number,
    address: number,
    from: number,
    to: number,
  ): Promise<number | undefined> {
    let last: number | undefined;
    await this.seek(from);
    this.machine.setBreakpoints([address]);
    await this.runTo(to, (stop) => {
      if (stop.reason === 'breakpoint' && stop.cpu === cpu) last = this.machine.steps;
    });
    this.machine.setBreakpoints([]);
    return last;
  }

  /** For a step that is about to be sought again and again. It may be thinned out like the others. */
  keepCheckpoint(): void {
    if (this.checkpoints.some(({ steps }) => steps === this.machine.steps)) return;
    this.checkpoints.push(this.machine.snapshot());
    this.checkpoints.sort((a, b) => a.steps - b.steps);
  }

  private checkpoint(): void {
    const { steps } = this.machine;
    const since = steps - this.checkpoints[this.checkpoints.length - 1].steps;
    if (since < this.spacing && (steps !== this.firstKey || since <= 0)) return;
    this.checkpoints.push(this.machine.snapshot());
    while (this.checkpoints.length > 3 && this.holdsTooMuch()) {
      this.spacing *= 2;
      // The newest stays, since most questions are about the end.
      const newest = this.checkpoints.length - 1;
      this.checkpoints = this.checkpoints.filter(
        ({ steps }, index) => index === 0 || steps === this.firstKey || (newest - index) % 2 === 0,
      );
      if (this.checkpoints.length > newest) return;
    }
  }

  private holdsTooMuch(): boolean {
    const { checkpoints } = this;
    const sizes = checkpoints.slice(1).map((each, index) => each.bytesBeyond(checkpoints[index]));
    const bytes = sizes.reduce((sum, size) => sum + size, 0);
    return checkpoints.length > MAX_CHECKPOINTS || bytes > MAX_CHECKPOINT_BYTES;
  }
}
