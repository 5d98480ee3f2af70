// Moves a machine through its own run. The furthest step reached is the present. Any earlier one
// is reached by restoring a checkpoint and running again, which gives the same run because the
// machine is deterministic, logs its input, and has the debugger's edits made again at their steps.

import type { GuestMachine, RunLimits, Stop } from '../../emulator/index.js';
import { History, type Checkpoint, type HistoryLimits } from './history.js';

/** Short enough that Ctrl-C is answered at once. */
const SLICE_STEPS = 5_000_000;
/** A long way to a step leaves checkpoints this far before it, as the next question is often near. */
const APPROACH_GAPS = [1_000_000, 30_000];

export class Timeline {
  readonly history: History;
  /** Set while the machine is in the past. */
  private present?: Checkpoint;
  private readonly edits: { step: number; apply: () => void }[] = [];
  private editsApplied = 0;

  constructor(
    private readonly machine: GuestMachine,
    limits: HistoryLimits,
  ) {
    this.history = new History(this.capture(), limits);
  }

  get inPast(): boolean {
    return this.present !== undefined;
  }

  get presentStep(): number {
    return this.present?.snapshot.steps ?? this.machine.steps;
  }

  /** Makes new history. It may stop short of `limits`, with the reason 'step'. */
  extend(limits: RunLimits): Stop {
    if (this.present) throw new Error('new history can only be made in the present');
    const untilStep = Math.min(limits.untilStep ?? Infinity, this.keepHistory());
    return this.machine.run({ ...limits, untilStep });
  }

  /** Runs old history again. It may stop short of `step`. */
  replay(step: number): Stop {
    const { machine, present } = this;
    if (!present) throw new Error('there is nothing to replay in the present');
    const untilStep = Math.min(
      step,
      this.keepHistory(),
      present.snapshot.steps,
      this.edits[this.editsApplied]?.step ?? Infinity,
    );
    const before = machine.steps;
    const stop = machine.run({ untilStep });
    const halted = ['stuck', 'shutdown', 'unsupported'].includes(stop.reason);
    if (halted && machine.steps === before) throw new Error(`replay diverged at step ${before}`);
    this.catchUp();
    return stop;
  }

  /** Takes the machine part of the way to `step`. Call it until the machine is there. */
  approach(step: number): void {
    const { machine, history } = this;
    if (step > this.presentStep) throw new Error(`step ${step} has not happened yet`);
    if (step === this.presentStep) return this.returnToPresent();
    const nearest = history.at(step);
    if (machine.steps > step || machine.steps < nearest.snapshot.steps) {
      this.present ??= this.capture();
      this.restore(nearest);
      return this.catchUp();
    }
    const from = nearest.snapshot.steps;
    const gap =
      APPROACH_GAPS.find((each) => step - each > machine.steps && step - from > 2 * each) ?? 0;
    this.replay(step - gap);
    if (gap > 0 && machine.steps === step - gap) history.add(this.capture());
  }

  returnToPresent(): void {
    if (this.present) this.restore(this.present);
    this.present = undefined;
  }

  /** Changes the machine's state. What had happened after this step is forgotten. */
  edit(apply: () => void): void {
    apply();
    const step = this.machine.steps;
    this.edits.length = this.editsApplied;
    this.editsApplied = this.edits.push({ step, apply });
    this.history.dropAfter(step);
    this.present = undefined;
  }

  private catchUp(): void {
    const { steps } = this.machine;
    // The snapshot, unlike a replay, has what the host was last told, such as a 'quiet' stop.
    if (steps >= this.presentStep) return this.returnToPresent();
    while (this.edits[this.editsApplied]?.step === steps) this.edits[this.editsApplied++].apply();
  }

  /** Takes a checkpoint if one is due, and returns the step by which to come back. */
  private keepHistory(): number {
    const { machine, history } = this;
    const due = history.at(machine.steps).snapshot.steps + history.limits.interval;
    if (machine.steps < due) return Math.min(due, machine.steps + SLICE_STEPS);
    history.add(this.capture());
    return machine.steps + Math.min(history.limits.interval, SLICE_STEPS);
  }

  private capture(): Checkpoint {
    return { snapshot: this.machine.snapshot(), edits: this.editsApplied };
  }

  private restore({ snapshot, edits }: Checkpoint): void {
    this.machine.restore(snapshot);
    this.editsApplied = edits;
  }
}
