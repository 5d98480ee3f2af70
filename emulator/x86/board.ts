// The whole computer: it builds the parts, connects them, and runs them until something stops it.
// Machine is its public face.

import { Cpu, type Surroundings } from './cpu/cpu.js';
import { loadRealSegment } from './cpu/descriptors.js';
import * as x from './cpu/state.js';
import { ACTIVITY } from './cpu/state.js';
import { Board, type BoardWiring } from './devices/chipset.js';
import { Clock, INSTRUCTIONS_PER_SECOND } from '../core/clock.js';
import { Disk } from '../devices/disk.js';
import { BOOT_ADDRESS } from './devices/firmware.js';
import { Engine, type EngineHost } from './slice-runner.js';
import { Unsupported } from './fault.js';
import { Jit } from './jit/jit.js';
import { Arena } from '../core/arena.js';
import { PAGE_SIZE } from '../core/layout.js';
import { Mmu } from './memory/mmu.js';
import { Ram } from '../core/ram.js';
import { Scheduler } from '../core/scheduler.js';
import { Timing } from '../core/timing.js';
import type { MachineConfig, Observer, RunLimits, Stop, Trap } from '../core/types.js';

const MiB = 1 << 20;
const MAX_RAM = 2048 * MiB;
/** Host addresses must stay positive 32-bit integers. */
const MAX_BACKED = 1280 * MiB;
const MAX_SLICE = 1 << 30;
const QUIET_TIME = INSTRUCTIONS_PER_SECOND / 100;

// Words of state.
/** When the console will count as quiet at the latest; Infinity once it has. */
const QUIET_AT = 0;
const POWER = 1;
const EXIT_CODE = 2;
/** A bit for each CPU that has been sent INIT during the step under way. */
const INITS = 3;

const ON = 0;
const RESETTING = 1;
const SHUT_DOWN = 2;

export class Pc implements Surroundings, BoardWiring, EngineHost {
  onConsole: (byte: number) => void = () => {};
  // A field that appeared later would change the object's shape, and undo V8's optimised code.
  observer: Observer | undefined = undefined;
  readonly arena: Arena;
  readonly ram: Ram;
  readonly mmu: Mmu;
  readonly cpus: Cpu[];
  readonly timing: Timing;
  readonly scheduler: Scheduler;
  readonly clock: Clock;
  readonly board: Board;
  readonly jit: Jit | undefined;
  readonly engine: Engine;
  /** For each CPU, its steps that completed no instruction. */
  private readonly forfeited: Float64Array;
  private readonly state: Float64Array;
  private stops: Stop[] = [];
  private reportedIdleAt = -1;

  constructor(readonly config: MachineConfig) {
    const ramBytes = Math.min(config.memoryMiB * MiB, MAX_RAM);
    const diskBytes = config.disks.reduce(
      (sum, image) => sum + (image ? Disk.capacity(image) : 0),
      0,
    );
    const needed = ramBytes + Ram.overhead(ramBytes) + diskBytes + PAGE_SIZE;
    const arena = (this.arena = new Arena(Math.min(needed, MAX_BACKED)));
    this.state = arena.floats(INITS + 1);
    this.forfeited = arena.floats(config.cpus);
    this.ram = new Ram(arena, ramBytes);
    this.mmu = new Mmu(arena, this.ram);
    this.cpus = Array.from({ length: config.cpus }, (_, i) => new Cpu(i, arena, this.mmu, this));
    this.timing = new Timing(arena, config.seed);
    this.scheduler = new Scheduler(arena, this.mmu, this.cpus, this.timing);
    this.clock = new Clock(arena, this.scheduler);
    this.mmu.devices = this.board = new Board(this);
    this.jit = config.jit === false ? undefined : new Jit(this.mmu, config.hotThreshold);
    this.mmu.onDeviceRead = () => this.jit?.noteDeviceRead(this.running.startEip);
    this.engine = new Engine(this, this.scheduler, this.jit);
    this.powerOn();
    this.settle();
  }

  private powerOn(): void {
    this.state.fill(0);
    for (const cpu of this.cpus) this.resetCpu(cpu);
    this.board.reset();
    const { s } = this.cpus[0];
    s[x.EIP] = BOOT_ADDRESS;
    s[x.ESP] = 0x6f00;
    s[x.EDX] = 0x80;
    s[x.EFLAGS] |= x.IF;
    s[x.CR0] = x.CR0_ET;
    s[ACTIVITY] = x.RUNNING;
    this.consoleActive();
  }

  private resetCpu(cpu: Cpu): void {
    cpu.reset();
    this.scheduler.reset(cpu);
    this.scheduler.attach();
  }

  /** To be called after a snapshot has been restored. */
  resume(): void {
    for (const cpu of this.cpus) cpu.tlb.reindex();
    this.scheduler.attach();
    this.stops = [];
    this.engine.passBreakpointAt = this.reportedIdleAt = -1;
  }

  /** To be called after a debugger has changed the guest. */
  disturb(): void {
    this.scheduler.disturb();
    this.settle();
  }

  retiredBy(cpu: Cpu): number {
    return this.scheduler.stepsOf(cpu) - this.forfeited[cpu.index];
  }

  /** Does all that is due before the next step. A second call does nothing. */
  settle(): void {
    const { clock, scheduler, state } = this;
    if (state[INITS] !== 0) {
      for (const cpu of this.cpus) if (state[INITS] & (1 << cpu.index)) this.resetCpu(cpu);
      state[INITS] = 0;
    }
    if (state[POWER] !== ON) return;
    do {
      clock.ringDue();
      scheduler.settle();
    } while (clock.next <= scheduler.time);
  }

  run(limits: RunLimits): Stop {
    const { scheduler, state } = this;
    const { uart } = this.board;
    const { untilStep = Infinity, untilTime = Infinity } = limits;
    for (;;) {
      this.settle();
      const stop = this.stops.shift();
      if (stop) return stop;
      if (state[POWER] === SHUT_DOWN) return this.shutdownStop();
      if (this.fallsQuiet() && limits.stopWhenQuiet) return { reason: 'quiet' };
      if (uart.nextInputStep <= scheduler.steps) {
        this.admitInput();
        continue;
      }
      if (scheduler.steps >= untilStep) return { reason: 'step' };
      if (scheduler.time >= untilTime) return { reason: 'time' };

      if (state[POWER] === RESETTING) {
        scheduler.skipTo(scheduler.time + 1);
        this.powerOn();
      } else if (!scheduler.idle) {
        const time = Math.min(this.clock.next, state[QUIET_AT], Math.ceil(untilTime));
        const toStep = Math.min(untilStep, uart.nextInputStep) - scheduler.steps;
        this.runSlice(Math.min(scheduler.budget(time), Math.ceil(toStep), MAX_SLICE));
      } else if (this.clock.next === Infinity) {
        return { reason: 'stuck' };
      } else if (limits.stopWhenIdle && this.reportedIdleAt !== scheduler.steps) {
        this.reportedIdleAt = scheduler.steps;
        return { reason: 'idle' };
      } else {
        scheduler.skipTo(this.clock.next);
      }
    }
  }

  /** True once after each activity of the console. */
  private fallsQuiet(): boolean {
    const { state, scheduler } = this;
    if (state[QUIET_AT] === Infinity) return false;
    if (scheduler.time < state[QUIET_AT] && (!scheduler.idle || this.board.busy)) return false;
    state[QUIET_AT] = Infinity;
    return true;
  }

  /** Lets in the logged input of this step, in the same order of events when typed and replayed. */
  admitInput(): void {
    const { uart } = this.board;
    this.fallsQuiet();
    while (uart.nextInputStep <= this.scheduler.steps) {
      uart.admitByte();
      this.settle();
    }
  }

  private runSlice(budget: number): void {
    const cpu = this.running;
    try {
      this.engine.run(cpu, budget | 0);
    } catch (thrown) {
      if (!(thrown instanceof Unsupported)) throw thrown;
      cpu.rollBack();
      this.stop({ reason: 'unsupported', cpu: cpu.index, what: thrown.what });
    } finally {
      this.scheduler.report();
    }
  }

  private shutdownStop(): Stop {
    const exitCode = this.state[EXIT_CODE];
    return exitCode === 0 ? { reason: 'shutdown' } : { reason: 'shutdown', exitCode };
  }

  // What the engine asks for.

  stop(stop: Stop): void {
    this.stops.push(stop);
    this.engine.interrupted = true;
  }

  acknowledgeInterrupt(cpu: Cpu): number {
    return this.board.interrupts.acknowledge(cpu);
  }

  forfeit(cpu: Cpu): void {
    this.forfeited[cpu.index]++;
  }

  park(cpu: Cpu): void {
    this.mmu.recordWith(undefined);
    this.rest(cpu, x.REPEATING, this.scheduler.repetition.dead);
  }

  private rest(cpu: Cpu, activity: number, dead: boolean): void {
    cpu.s[ACTIVITY] = dead && activity === x.REPEATING ? x.FROZEN : activity;
    this.engine.interrupted = true;
    if (dead) this.stop({ reason: 'frozen', cpu: cpu.index });
  }

  // What a CPU asks for.

  get time(): number {
    this.deviceUsed();
    return this.scheduler.time;
  }

  readPort(port: number, size: number): number {
    return this.board.readPort(port, size);
  }

  writePort(port: number, size: number, value: number): void {
    this.board.writePort(port, size, value);
  }

  portBuffer(port: number, size: number, limit: number, write: boolean): Uint8Array | undefined {
    return this.board.ports.take(port, size, limit, write);
  }

  floatingPointError(): void {
    this.deviceUsed();
    this.board.floatingPointError(true);
  }

  halted(): void {
    const cpu = this.running;
    this.scheduler.abandonProbe();
    this.rest(cpu, x.HALTED, (cpu.s[x.EFLAGS] & x.IF) === 0);
  }

  spinning(physical: number): void {
    if (!this.ram.contains(physical)) return;
    this.scheduler.spinning(physical);
    this.engine.interrupted = true;
  }

  locking(linear: number): void {
    const { repetition } = this.scheduler;
    if (repetition.probing)
      repetition.recordLock(this.mmu.physicalOf(linear, true, this.running.user));
  }

  trapping(trap: Trap): void {
    this.observer?.trap?.(trap);
  }

  returnedFromTrap(): void {
    const cpu = this.running;
    // The handler may have changed a page table, which an audit must see before the next access.
    if (this.mmu.onStale) this.mmu.tables.clear();
    // An interrupt that changed nothing for a parked CPU leaves it parked, with no new probe.
    if (this.scheduler.repetition.stillRepeats) {
      this.scheduler.abandonProbe();
      this.park(cpu);
    } else if (cpu.s[x.CPL] === 0) {
      this.noteContext(cpu);
    }
    this.observer?.trapReturn?.(cpu.index);
  }

  switchedAddressSpace(): void {
    const cpu = this.running;
    if (this.scheduler.repetition.seeksIdleLoop) this.scheduler.abandonProbe();
    this.noteContext(cpu);
    this.observer?.addressSpace?.(cpu.index);
  }

  private noteContext(cpu: Cpu): void {
    this.scheduler.repetition.noteContext(this.scheduler.stepsOf(cpu));
    this.engine.interrupted = true;
  }

  tripleFaulted(): void {
    this.requestReset('triple-fault');
  }

  // What the board asks for.

  get running(): Cpu {
    return this.scheduler.current;
  }

  deviceUsed(): void {
    this.scheduler.abandonProbe();
    this.engine.interrupted = true;
  }

  consoleActive(sent?: number): void {
    this.state[QUIET_AT] = this.scheduler.time + QUIET_TIME;
    if (sent !== undefined) this.onConsole(sent);
  }

  requestReset(cause: 'triple-fault' | 'requested' = 'requested'): void {
    this.state[POWER] = RESETTING;
    this.stop({ reason: 'reset', cpu: this.running.index, cause });
  }

  shutDown(exitCode = 0): void {
    this.state[POWER] = SHUT_DOWN;
    this.state[EXIT_CODE] = exitCode;
  }

  init(cpu: Cpu): void {
    // INIT sends the first CPU back to the BIOS, which reboots.
    if (cpu.index === 0) this.requestReset();
    else this.state[INITS] |= 1 << cpu.index;
  }

  startUp(cpu: Cpu, page: number): void {
    if (cpu.s[ACTIVITY] !== x.OFF) return;
    loadRealSegment(cpu, x.CS, page << 8);
    cpu.s[ACTIVITY] = x.RUNNING;
    this.scheduler.endTurn();
  }
}
