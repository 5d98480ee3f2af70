// Machines kept between cases, with their compiled code and a snapshot at the first prompt. A run
// that starts from the snapshot is the same, step for step, as one from power-on.

import { INSTRUCTIONS_PER_SECOND } from '../../emulator/index.js';
import { inspect, type ObservableMachine } from '../../gdbstub/arch/index.js';
import { configKey, createMachine, imageDigest, type GuestConfig } from './config.js';
import { Dialogue, type DialogueOptions } from './dialogue.js';
import { runDriven, type Driver } from './driven.js';
import { consoleLimit } from './ending.js';
import { Guest } from './guest.js';
import type { ProgramWatch } from './program-watch.js';
import type { GuestLimits, GuestOutcome, Mark } from './guest.js';

interface WarmMachine {
  machine: ObservableMachine;
  config: GuestConfig;
  powerOn: Mark;
  prompt?: { mark: Mark; printed: Uint8Array; matched: number };
  /** A boot that never reaches the prompt ends the same way for every command. */
  failedBoot?: { limits: string; outcome: GuestOutcome };
}

const kernelOf = ({ disks: [boot] }: GuestConfig) => boot && imageDigest(boot);

export class WarmGuests {
  /** Machines not in use, the least recently used first. */
  private readonly idle = new Map<string, WarmMachine>();

  constructor(private readonly capacity = 2) {}

  /** Does what `run-xv6-command.exp` does once QEMU has started, for one command or several. */
  runCommand(
    config: GuestConfig,
    commands: string | string[],
    limits: GuestLimits,
    options: DialogueOptions & { watch?: ProgramWatch } = {},
  ): Promise<GuestOutcome> {
    return this.using(config, async (warm) => {
      const limitsKey = JSON.stringify(limits);
      if (warm.failedBoot?.limits === limitsKey) return warm.failedBoot.outcome;
      const { prompt } = warm;
      const reachable =
        prompt !== undefined &&
        prompt.mark.time < limits.budgetSeconds * INSTRUCTIONS_PER_SECOND &&
        prompt.printed.length < (limits.maxConsoleBytes ?? consoleLimit(limits.budgetSeconds));
      const start = reachable ? prompt : undefined;
      const guest = new Guest(warm.machine, config, limits, start?.printed);
      guest.rewind(start?.mark ?? warm.powerOn);
      const dialogue = new Dialogue(guest, options, start?.matched);
      if (!start) {
        await dialogue.stockGreeting();
        if (guest.ending) {
          warm.failedBoot = { limits: limitsKey, outcome: guest.outcome() };
          return warm.failedBoot.outcome;
        }
        const { matched } = dialogue;
        warm.prompt = { mark: guest.mark(), printed: guest.transcript.copy(), matched };
      }
      options.watch?.observe(warm.machine, warm.machine.cpus.map(inspect));
      await dialogue.stockCommands([commands].flat());
      return guest.outcome();
    });
  }

  /** Runs a guest from power-on for an outside driver, such as an `expect` script. */
  runDriven(
    config: GuestConfig,
    driver: Driver,
    limits: GuestLimits,
    watch?: ProgramWatch,
  ): Promise<GuestOutcome> {
    return this.using(config, (warm) => {
      const guest = new Guest(warm.machine, config, limits);
      guest.rewind(warm.powerOn);
      watch?.observe(warm.machine, warm.machine.cpus.map(inspect));
      return runDriven(guest, driver);
    });
  }

  /** Runs a guest from power-on under `drive`, which may set breakpoints. */
  run(
    config: GuestConfig,
    limits: GuestLimits,
    drive: (guest: Guest) => Promise<GuestOutcome>,
    watch?: ProgramWatch,
  ): Promise<GuestOutcome> {
    return this.using(config, async ({ machine, powerOn }) => {
      const guest = new Guest(machine, config, limits);
      guest.rewind(powerOn);
      watch?.observe(machine, machine.cpus.map(inspect));
      return drive(guest).finally(() => machine.setBreakpoints([]));
    });
  }

  /** Provides a machine at power-on, to replay a run under observation. */
  inspect<T>(config: GuestConfig, work: (machine: ObservableMachine) => Promise<T>): Promise<T> {
    return this.using(config, async ({ machine, powerOn }) => {
      machine.restore(powerOn.snapshot);
      const result = await work(machine);
      machine.setBreakpoints([]);
      machine.setWatchpoints([]);
      return result;
    });
  }

  /** A disk of a machine that is kept, which saves fetching, unpacking and hashing it. */
  image(digest: string): Uint8Array | undefined {
    const disks = [...this.idle.values()].flatMap(({ config }) => config.disks);
    return disks.find((disk) => disk && imageDigest(disk) === digest);
  }

  private async using<T>(config: GuestConfig, work: (warm: WarmMachine) => Promise<T>): Promise<T> {
    const key = configKey(config);
    let warm = this.idle.get(key);
    this.idle.delete(key);
    // A machine holds about 30 MB, and another kernel's is seldom wanted again.
    for (const [other, kept] of this.idle) {
      if (kernelOf(kept.config) !== kernelOf(config)) this.idle.delete(other);
    }
    this.shrinkTo(this.capacity - 1);
    if (!warm) {
      const machine = await createMachine(config);
      warm = {
        machine,
        config,
        powerOn: new Guest(machine, config, { budgetSeconds: Infinity }).mark(),
      };
    }
    const result = await work(warm);
    if (warm.machine.observer) warm.machine.observer = undefined;
    this.idle.set(key, warm);
    this.shrinkTo(this.capacity);
    return result;
  }

  private shrinkTo(size: number): void {
    for (const key of this.idle.keys()) if (this.idle.size > size) this.idle.delete(key);
  }
}
