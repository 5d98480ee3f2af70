// The RISC-V machine, as the package's users see it.

import { checkConfig, GuestMachine } from '../core/guest-machine.js';
import { Virt } from './board.js';
import { HartView } from './hart.js';
import type { Hart, RiscvConfig, RiscvObserver } from './types.js';
import { RAM_BASE } from './wiring.js';

export class RiscvMachine extends GuestMachine {
  readonly config: RiscvConfig;
  readonly cpus: Hart[];
  readonly #virt: Virt;

  /** Memory beyond 2 GiB is left out. */
  constructor(config: RiscvConfig) {
    checkConfig(config);
    const virt = new Virt(config);
    super(virt.loop);
    this.#virt = virt;
    this.config = config;
    this.cpus = virt.cpus.map((core) => new HartView(virt, core));
  }

  get observer(): RiscvObserver | undefined {
    return this.#virt.observer;
  }

  set observer(observer: RiscvObserver | undefined) {
    this.#virt.observer = observer;
    this.#virt.mmu.tables.clear();
  }

  /** The part of a range that lies in RAM: its offset there, and its start and end in the range. */
  #inRam(address: number, length: number): [offset: number, start: number, end: number] {
    const clamp = (at: number): number => Math.max(0, Math.min(at - address, length));
    const start = clamp(RAM_BASE);
    return [address + start - RAM_BASE, start, clamp(RAM_BASE + this.#virt.mmu.ram.size)];
  }

  override readPhysical(address: number, length: number): Uint8Array {
    const [offset, start, end] = this.#inRam(address, length);
    const bytes = new Uint8Array(length);
    bytes.set(super.readPhysical(offset, end - start), start);
    return bytes;
  }

  override writePhysical(address: number, bytes: Uint8Array): void {
    const [offset, start, end] = this.#inRam(address, bytes.length);
    super.writePhysical(offset, bytes.subarray(start, end));
  }
}
