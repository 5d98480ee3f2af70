// A deterministic machine of any architecture. The same configuration and input log give the same run,
// step for step, on any host and with or without the JIT, however often it is stopped or restored.

import type { Board } from './board.js';
import type { RunLoop } from './run-loop.js';
import { Snapshot } from './snapshot.js';
import type { Tracer } from './trace.js';
import type { GuestConfig, GuestCpu, InputEvent, RunLimits, Stop, Watchpoint } from './types.js';

export const MAX_CPUS = 8;

/** The machine that was asked for cannot be built. */
export class ConfigError extends Error {}

export function checkConfig({ cpus, memoryMiB, seed }: GuestConfig): void {
  if (!Number.isInteger(cpus) || cpus < 1 || cpus > MAX_CPUS) {
    throw new ConfigError(`a guest has 1 to ${MAX_CPUS} CPUs, not ${cpus}`);
  }
  if (!Number.isInteger(memoryMiB) || memoryMiB < 1) {
    throw new ConfigError(`a guest's memory is a whole number of MiB from 1 up, not ${memoryMiB}`);
  }
  if (!Number.isSafeInteger(seed) || seed < 0) {
    throw new ConfigError(`a seed is a whole number from 0 up, not ${seed}`);
  }
}

export abstract class GuestMachine {
  abstract readonly config: GuestConfig;
  abstract readonly cpus: GuestCpu[];
  readonly #loop: RunLoop;
  readonly #board: Board;
  readonly #snapshots = new WeakSet<Snapshot>();

  protected constructor(loop: RunLoop) {
    this.#loop = loop;
    this.#board = loop.board;
  }

  /**
   * The coordinate of a run. A step is an instruction (or one iteration of it, or its fault), the
   * delivery of an interrupt, an idle jump or a reset, on any CPU.
   */
  get steps(): number {
    return this.#loop.scheduler.steps;
  }

  get instructions(): number {
    return this.cpus.reduce((sum, cpu) => sum + cpu.retired, 0);
  }

  /** Guest time, in instructions of one CPU. */
  get time(): number {
    return this.#loop.scheduler.time;
  }

  /** Where an idle jump would go; Infinity if nowhere. */
  get nextEventTime(): number {
    return this.#loop.clock.next;
  }

  /** The CPU that takes the next step, or took the last if all are idle. */
  get currentCpu(): number {
    return this.#loop.scheduler.current.index;
  }

  /** Whether the next step is an idle jump. */
  get idle(): boolean {
    return this.#loop.scheduler.idle;
  }

  /** How many bytes the console has sent. It goes back with a snapshot. */
  get consoleBytes(): number {
    return this.#board.devices.uart.sent;
  }

  get onConsole(): (byte: number) => void {
    return this.#loop.onConsole;
  }

  set onConsole(listener: (byte: number) => void) {
    this.#loop.onConsole = listener;
  }

  get tracer(): Tracer | undefined {
    return this.#loop.trace.tracer;
  }

  /** It gets a trace of what the kernel does. Set it only between runs. */
  set tracer(tracer: Tracer | undefined) {
    if (!tracer !== !this.tracer) this.#board.jit?.clear();
    this.#loop.trace.tracer = tracer;
  }

  /**
   * Until the tracer changes, leaves out the loads and stores of the instructions at these addresses. The
   * last byte of a call stands for the call and its return. Addresses a whole number of MiB apart are one.
   */
  omitFromTrace(addresses: Iterable<number>): void {
    this.#loop.trace.omit(addresses);
  }

  /** For a callback: gives the tracer all that has happened up to now. */
  flushTrace(): void {
    this.#loop.trace.flush();
  }

  /** No snapshot holds the log: after `restore`, a run replays the entries that lie ahead. */
  get inputLog(): InputEvent[] {
    return this.#board.devices.uart.inputLog;
  }

  set inputLog(log: InputEvent[]) {
    this.#board.devices.uart.inputLog = log;
  }

  /** Runs, synchronously, until a limit is reached or something happens that the caller should know. */
  run(limits: RunLimits = {}): Stop {
    return this.#loop.run(limits);
  }

  /** For a callback: stops the run after the step under way. */
  requestStop(): void {
    this.#loop.stop({ reason: 'requested' });
  }

  /** Sends serial input at this step, in place of any that the log has still to come. */
  type(bytes: Uint8Array): void {
    this.dropFutureInput();
    for (const byte of bytes) this.inputLog.push({ step: this.steps, byte });
    this.#loop.admitInput();
  }

  dropFutureInput(): void {
    this.inputLog = this.inputLog.slice(0, this.#board.devices.uart.arrived);
  }

  /** Cheap: it shares unchanged pages with the last snapshot taken or restored. */
  snapshot(): Snapshot {
    const snapshot = new Snapshot(this.steps, this.#board.mmu.arena.snapshot());
    // The next write to each page must mark it as changed.
    this.#board.mmu.tables.clear();
    this.#snapshots.add(snapshot);
    return snapshot;
  }

  /** Copies only the pages that differ. Compiled code is kept. */
  restore(snapshot: Snapshot): void {
    if (!this.#snapshots.has(snapshot)) throw new Error('the snapshot is of another machine');
    this.#board.restored(this.#board.mmu.arena.restore(snapshot.pages));
    this.#loop.restored();
  }

  /** Stops before an instruction at any of these linear addresses, on any CPU. */
  setBreakpoints(addresses: Iterable<number>): void {
    this.#loop.breakpoints = new Set(addresses);
    this.#loop.passBreakpointAt = -1;
    this.#board.jit?.avoid(this.#loop.breakpoints);
  }

  setWatchpoints(watchpoints: readonly Watchpoint[]): void {
    this.#board.mmu.watches.setPoints([...watchpoints]);
    this.#board.mmu.tables.clear();
  }

  /** Reads RAM with no effect on the guest. Devices and absent memory read as 0. */
  readPhysical(address: number, length: number): Uint8Array {
    return this.#board.mmu.ram.read(address, length);
  }

  writePhysical(address: number, bytes: Uint8Array): void {
    this.#board.mmu.ram.write(address, bytes);
    this.#loop.guestEdited();
  }

  /** What the guest has written to a drive. */
  diskWrites(index: number): { offset: number; bytes: Uint8Array }[] {
    return this.#board.devices.disks[index]?.writes() ?? [];
  }
}
