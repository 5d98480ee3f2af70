// QEMU's `virt` board: it builds the harts, the runtime, the JIT and the devices, and connects them to
// the run loop.

import { Arena } from '../core/arena.js';
import type { Board } from '../core/board.js';
import { MiB } from '../core/layout.js';
import type { Pace } from '../core/pace.js';
import { Ram } from '../core/ram.js';
import { RunLoop } from '../core/run-loop.js';
import { Disk } from '../devices/disk.js';
import { HartCore, type HartWiring } from './cpu/hart-core.js';
import { HostCsrs } from './cpu/host-csrs.js';
import { VirtDevices } from './devices/virt.js';
import { Jit, MAX_REGIONS } from './jit/jit.js';
import { Mmu } from './memory/mmu.js';
import { createRuntime, type Runtime } from './runtime.js';
import { SliceRunner } from './slice-runner.js';
import type { RiscvConfig, RiscvObserver } from './types.js';
import type { Devices } from './wiring.js';

const MAX_RAM = 2048 * MiB;

const PACE: Pace = {
  // Tests order their harts by delays of some ten thousand steps, and count on their overlapping.
  sharedTurn: 3_500,
  turnJitter: 2_000,
  // One lap of xv6's scheduler is about 8,000 steps, and probing it costs as much as a million.
  wakeInterval: 2_500_000,
  watchesWaiters: true,
  probeGaps: [0, 100_000, 1_000_000, 2_000_000, 8_000_000, 32_000_000],
  probeSteps: 28_000,
  longProbeSteps: 100_000,
  maskedLapSteps: 600,
  maxWritten: 512,
  probesAfterHalt: false,
  dozes: true,
};

export class Virt implements Board, HartWiring {
  // A field that appeared later would change the object's shape, and undo V8's optimised code.
  observer: RiscvObserver | undefined = undefined;
  readonly pace = PACE;
  readonly mmu: Mmu;
  readonly cpus: HartCore[];
  readonly csrs: HostCsrs[];
  readonly loop: RunLoop;
  readonly devices: Devices;
  readonly runtime: Runtime;
  readonly jit: Jit | undefined;
  private readonly runner: SliceRunner;

  constructor(config: RiscvConfig) {
    const ramBytes = Math.min(config.memoryMiB * MiB, MAX_RAM);
    const arena = new Arena(Ram.capacity(ramBytes) + Disk.capacity(config.disks));
    this.mmu = new Mmu(arena, new Ram(arena, ramBytes), this);
    this.cpus = Array.from({ length: config.cpus }, (_, i) => new HartCore(i, arena, this));
    this.loop = new RunLoop(this, config.seed);
    this.csrs = this.cpus.map((hart) => new HostCsrs(arena, hart, this));
    this.devices = new VirtDevices(config, this.loop, this.cpus);
    const regions = new WebAssembly.Table({ element: 'anyfunc', initial: MAX_REGIONS });
    this.jit =
      config.jit === false ? undefined : new Jit(this, this.mmu, regions, config.hotThreshold);
    this.runner = new SliceRunner(this, this.mmu, this.csrs);
    this.runtime = createRuntime(arena.memory, regions, this.runner.imports(this.jit));
    this.loop.powerOn();
  }

  powerOn(): void {
    this.mmu.tables.clear();
    for (const csrs of this.csrs) csrs.reset();
    this.devices.reset();
  }

  select(index: number): void {
    this.mmu.hart = this.cpus[index];
  }

  runSlice(budget: number): void {
    this.runner.run(budget);
  }

  restored(frames: readonly number[]): void {
    this.mmu.tables.clear();
    for (const frame of frames) this.jit?.codePages.unbind(frame);
  }
}
