// The x86 PC: it builds the CPUs, the MMU, the JIT and the devices, and connects them to the run loop.

import { Arena } from '../core/arena.js';
import type { Board } from '../core/board.js';
import { MiB } from '../core/layout.js';
import type { Pace } from '../core/pace.js';
import { Ram } from '../core/ram.js';
import { RunLoop } from '../core/run-loop.js';
import { Disk } from '../devices/disk.js';
import { Cpu, type CpuWiring } from './cpu/cpu.js';
import { DecodedInstructions } from './cpu/decoded.js';
import * as x from './cpu/state.js';
import { Chipset } from './devices/chipset.js';
import { BOOT_ADDRESS } from './devices/firmware.js';
import { Jit } from './jit/jit.js';
import { Mmu } from './memory/mmu.js';
import { Runtime } from './runtime.js';
import { SliceRunner } from './slice-runner.js';
import type { MachineConfig, Observer } from './types.js';

const MAX_RAM = 2048 * MiB;
const PACE: Pace = {
  // Long enough that changing CPUs costs little, and a fifth of xv6's tick.
  sharedTurn: 500_000,
  turnJitter: 0,
  wakeInterval: 0,
  watchesWaiters: false,
  probeGaps: [0, 1_000, 24_000, 250_000, 4_000_000, 8_000_000],
  probeSteps: 3_000,
  longProbeSteps: 30_000,
  maskedLapSteps: Infinity,
  maxWritten: 128,
  probesAfterHalt: true,
  dozes: false,
};

export class Pc implements Board, CpuWiring {
  // A field that appeared later would change the object's shape, and undo V8's optimised code.
  observer: Observer | undefined = undefined;
  readonly pace = PACE;
  readonly followsHints = true;
  readonly mmu: Mmu;
  readonly cpus: Cpu[];
  readonly loop: RunLoop;
  readonly devices: Chipset;
  readonly jit: Jit;
  private readonly runner: SliceRunner;

  constructor(config: MachineConfig) {
    const ramBytes = Math.min(config.memoryMiB * MiB, MAX_RAM);
    const arena = new Arena(Ram.capacity(ramBytes) + Disk.capacity(config.disks));
    this.mmu = new Mmu(arena, new Ram(arena, ramBytes), new Runtime());
    this.cpus = Array.from({ length: config.cpus }, (_, i) => new Cpu(i, arena, this.mmu, this));
    this.loop = new RunLoop(this, config.seed);
    this.mmu.devices = this.devices = new Chipset(config, this.loop, this.cpus);
    const decoded = new DecodedInstructions(this.mmu);
    this.jit = new Jit(this.mmu, decoded, config.jit === false ? Infinity : config.hotThreshold);
    this.runner = new SliceRunner(this.loop, this.mmu, this.devices.interrupts, decoded);
    const imports = { ...this.mmu.imports(), ...this.jit.imports(), ...this.runner.imports() };
    this.mmu.runtime.link(arena.memory, imports);
    this.loop.powerOn();
  }

  get current(): Cpu {
    return this.cpus[this.loop.scheduler.current.index];
  }

  powerOn(): void {
    this.devices.reset();
    const { s } = this.cpus[0];
    s[x.EIP] = BOOT_ADDRESS;
    s[x.ESP] = 0x6f00;
    s[x.EDX] = 0x80;
    s[x.EFLAGS] |= x.IF;
    s[x.CR0] = x.CR0_ET;
    s[x.ACTIVITY] = x.RUNNING;
  }

  runSlice(budget: number): void {
    this.runner.run(this.current, budget);
    this.jit.review();
  }

  restored(frames: readonly number[]): void {
    for (const frame of frames) this.jit.codePages.unbind(frame);
    for (const cpu of this.cpus) cpu.tlb.reindex();
  }
}
