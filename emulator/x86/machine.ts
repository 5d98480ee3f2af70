// The x86 PC, as the package's users see it.

import { checkConfig, ConfigError, GuestMachine } from '../core/guest-machine.js';
import { Pc } from './board.js';
import { OBSERVED, OBSERVES_ADDRESS_SPACES, OBSERVES_TRAPS } from './layout.js';
import { Processor } from './processor.js';
import type { MachineConfig, Observer } from './types.js';

const MAX_DISKS = 4;

export class Machine extends GuestMachine {
  readonly config: MachineConfig;
  readonly cpus: Processor[];
  readonly #pc: Pc;

  /** The disks are IDE drives 0 to 3. Memory beyond 2 GiB is left out. */
  constructor(config: MachineConfig) {
    checkConfig(config);
    if (config.disks.length > MAX_DISKS) {
      throw new ConfigError(`a guest has at most ${MAX_DISKS} IDE drives`);
    }
    const pc = new Pc(config);
    super(pc.loop);
    this.#pc = pc;
    this.config = config;
    this.cpus = pc.cpus.map((cpu) => new Processor(pc, cpu));
  }

  get observer(): Observer | undefined {
    return this.#pc.observer;
  }

  set observer(observer: Observer | undefined) {
    const pc = this.#pc;
    pc.observer = observer;
    pc.mmu.onStale =
      observer?.staleAccess &&
      ((linear, write) => observer.staleAccess?.({ cpu: pc.current.index, linear, write }));
    const traps = !!observer?.trap || !!observer?.trapReturn || !!observer?.staleAccess;
    pc.mmu.arena.i32[OBSERVED >> 2] =
      (traps ? OBSERVES_TRAPS : 0) | (observer?.addressSpace ? OBSERVES_ADDRESS_SPACES : 0);
    pc.mmu.publishWatches();
    pc.mmu.tables.clear();
  }

  override setBreakpoints(addresses: Iterable<number>): void {
    super.setBreakpoints(Array.from(addresses, (address) => address >>> 0));
  }

  screenText(): string {
    return this.#pc.devices.cga.text();
  }
}
