// A deterministic x86 PC. The same configuration and input log give the same run, step for step, on
// any host and with or without the JIT, however often it is stopped, watched or restored.

import type { ArenaSnapshot } from '../core/arena.js';
import { PAGE_SIZE } from '../core/layout.js';
import { Pc } from './board.js';
import { Processor } from './processor.js';
import type { InputEvent, MachineConfig, Observer, RunLimits, Stop, Watchpoint } from '../core/types.js';

export const MAX_CPUS = 8;
const MAX_DISKS = 4;

/** A moment of one Machine's run. */
export class Snapshot {
  /** The memory that it added to the snapshot before it. */
  readonly bytes: number;

  constructor(
    readonly steps: number,
    readonly pages: ArenaSnapshot,
  ) {
    this.bytes = pages.bytes;
  }

  /** The memory that it holds and does not share with another. */
  bytesBeyond(other: Snapshot): number {
    const own = (part: 'state' | 'frames'): number =>
      this.pages[part].reduce(
        (sum, page, i) => sum + 8 + (page === other.pages[part][i] ? 0 : PAGE_SIZE),
        0,
      );
    return own('state') + own('frames');
  }
}

function check({ cpus, memoryMiB, disks, seed }: MachineConfig): void {
  if (!Number.isInteger(cpus) || cpus < 1 || cpus > MAX_CPUS) {
    throw new Error(`a guest has 1 to ${MAX_CPUS} CPUs, not ${cpus}`);
  }
  if (!Number.isInteger(memoryMiB) || memoryMiB < 1) {
    throw new Error(`a guest's memory is a whole number of MiB from 1 up, not ${memoryMiB}`);
  }
  if (disks.length > MAX_DISKS) throw new Error(`a guest has at most ${MAX_DISKS} IDE drives`);
  if (!Number.isSafeInteger(seed) || seed < 0) {
    throw new Error(`a seed is a whole number from 0 up, not ${seed}`);
  }
}

export class Machine {
  readonly cpus: Processor[];
  readonly #pc: Pc;
  readonly #snapshots = new WeakSet<Snapshot>();

  /** Memory beyond 2 GiB is left out. */
  constructor(readonly config: MachineConfig) {
    check(config);
    const pc = (this.#pc = new Pc(config));
    this.cpus = pc.cpus.map((cpu) => new Processor(pc, cpu));
  }

  /**
   * The coordinate of a run. A step is an instruction (or one iteration of it, or its fault), the
   * delivery of an interrupt, an idle jump or a reset, on any CPU.
   */
  get steps(): number {
    return this.#pc.scheduler.steps;
  }

  get instructions(): number {
    return this.cpus.reduce((sum, cpu) => sum + cpu.retired, 0);
  }

  /** Guest time, in instructions of one CPU. */
  get time(): number {
    return this.#pc.scheduler.time;
  }

  /** Where an idle jump would go; Infinity if nowhere. */
  get nextEventTime(): number {
    return this.#pc.clock.next;
  }

  /** The CPU that takes the next step, or took the last if all are idle. */
  get currentCpu(): number {
    return this.#pc.running.index;
  }

  /** Whether the next step is an idle jump. */
  get idle(): boolean {
    return this.#pc.scheduler.idle;
  }

  /** How many bytes the console has sent. It goes back with a snapshot. */
  get consoleBytes(): number {
    return this.#pc.board.uart.sent;
  }

  get onConsole(): (byte: number) => void {
    return this.#pc.onConsole;
  }

  set onConsole(listener: (byte: number) => void) {
    this.#pc.onConsole = listener;
  }

  get observer(): Observer | undefined {
    return this.#pc.observer;
  }

  set observer(observer: Observer | undefined) {
    const pc = this.#pc;
    pc.observer = observer;
    pc.mmu.onStale =
      observer?.staleAccess &&
      ((linear, write) => observer.staleAccess?.({ cpu: pc.running.index, linear, write }));
    pc.mmu.tables.clear();
  }

  /** No snapshot holds the log: after `restore`, a run replays the entries that lie ahead. */
  get inputLog(): InputEvent[] {
    return this.#pc.board.uart.inputLog;
  }

  set inputLog(log: InputEvent[]) {
    this.#pc.board.uart.inputLog = log;
  }

  /** Runs, synchronously, until a limit is reached or something happens that the caller should know. */
  run(limits: RunLimits = {}): Stop {
    return this.#pc.run(limits);
  }

  /** For a callback: stops the run after the step under way. */
  requestStop(): void {
    this.#pc.stop({ reason: 'requested' });
  }

  /** Sends serial input at this step, in place of any that the log has still to come. */
  type(bytes: Uint8Array): void {
    this.dropFutureInput();
    for (const byte of bytes) this.inputLog.push({ step: this.steps, byte });
    this.#pc.admitInput();
  }

  dropFutureInput(): void {
    this.inputLog = this.inputLog.slice(0, this.#pc.board.uart.arrived);
  }

  /** Cheap: it shares unchanged pages with the last snapshot taken or restored. */
  snapshot(): Snapshot {
    const snapshot = new Snapshot(this.steps, this.#pc.arena.snapshot());
    // The next write to each page must mark it as changed.
    this.#pc.mmu.tables.clear();
    this.#snapshots.add(snapshot);
    return snapshot;
  }

  /** Copies only the pages that differ. Compiled code is kept. */
  restore(snapshot: Snapshot): void {
    if (!this.#snapshots.has(snapshot)) throw new Error('the snapshot is of another machine');
    const pc = this.#pc;
    pc.arena.restore(snapshot.pages, (frame) => pc.jit?.frameChanged(frame));
    pc.resume();
  }

  /** Stops before an instruction at any of these linear addresses, on any CPU. */
  setBreakpoints(addresses: Iterable<number>): void {
    const { engine, jit } = this.#pc;
    engine.breakpoints = new Set(Array.from(addresses, (address) => address >>> 0));
    engine.passBreakpointAt = -1;
    jit?.avoid(engine.breakpoints);
  }

  setWatchpoints(watchpoints: readonly Watchpoint[]): void {
    this.#pc.mmu.watches.setPoints([...watchpoints]);
    this.#pc.mmu.tables.clear();
  }

  /** Reads RAM with no effect on the guest. Devices and absent memory read as 0. */
  readPhysical(address: number, length: number): Uint8Array {
    return this.#pc.ram.read(address, length);
  }

  writePhysical(address: number, bytes: Uint8Array): void {
    this.#pc.ram.write(address, bytes);
    this.#pc.disturb();
  }

  /** What the guest has written to a drive. */
  diskWrites(index: number): { offset: number; bytes: Uint8Array }[] {
    return this.#pc.board.disks[index]?.writes() ?? [];
  }

  screenText(): string {
    return this.#pc.board.cga.text();
  }
}
