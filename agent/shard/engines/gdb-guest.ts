// A case's guest that was started with `-gdb`. It runs in the agent like any other, and takes the
// same steps; the script's own gdb reaches the stub through the stand-in for QEMU.
import type { Duplex } from 'node:stream';
import type { RunLimits, Stop } from '../../../emulator/index.js';
import { inspect } from '../../../gdbstub/arch/index.js';
import { MachineTarget, serveConnection, Signal } from '../../../gdbstub/index.js';
import { forStub } from '../../debug/programs.js';
import { createMachine, exitStatus, Guest, parseElf, Programs } from '../../guest/index.js';
import type { Debugger, GuestConfig, GuestOutcome, QemuFlags } from '../../guest/index.js';
import { EngineError, type BootOptions } from './engine.js';

class GdbPort implements Debugger {
  stops = 0;
  waiting = false;
  onChange = (): void => {};
  /** Whether gdb has stopped the guest at a moment of the host's choosing, or changed it. */
  hostDecided = false;
  failure: Error | undefined;
  private readonly target: MachineTarget;
  private connection: Duplex | undefined;
  private serving = Promise.resolve();
  private released = false;
  private heldMs = 0;

  constructor(
    private readonly guest: Guest,
    programs: Programs,
    wait: boolean,
  ) {
    this.target = new MachineTarget(guest.machine, {
      programs: forStub(programs),
      onStop: (event) => {
        this.hostDecided ||= 'signal' in event && event.signal === Signal.interrupt;
        this.stops++;
        this.onChange();
      },
    });
    if (wait) this.target.hold();
  }

  serve(connection: Duplex): void {
    this.serving = this.serving.then(async () => {
      if (this.released || connection.destroyed) return void connection.end();
      this.connection = connection;
      this.hostDecided ||= this.guest.machine.steps > 0;
      const served = serveConnection(this.target, connection);
      connection.on('data', () => this.heard());
      this.heard();
      await served.catch((error: Error) => void (this.failure ??= error));
      this.connection = undefined;
    });
  }

  /** Returns only where Machine.run would, so that the driver types at the same steps. */
  async run(limits: RunLimits): Promise<Stop> {
    const { guest, target } = this;
    const { budgetSeconds } = guest.limits;
    // Guest time stands still while gdb holds the guest, so this budget is the wall clock's.
    const timer = setTimeout(
      () => {
        const message = `the guest was left waiting for gdb for ${Math.ceil(budgetSeconds)} s`;
        guest.ending = { kind: 'timeout', message };
        this.hostDecided = true;
        this.release();
      },
      Math.min(Math.max(0, budgetSeconds * 1000 - this.heldMs), 2 ** 31 - 1),
    );
    const [startedAt, stops] = [performance.now(), this.stops];
    try {
      for (;;) {
        this.waiting = false;
        const stop = await target.run(limits);
        const early =
          stop.reason === 'step' && guest.machine.steps < (limits.untilStep ?? Infinity);
        if (!early || guest.ending) return stop;
      }
    } finally {
      clearTimeout(timer);
      if (this.stops !== stops) this.heldMs += performance.now() - startedAt;
    }
  }

  rewound(): void {
    this.target.rewound();
  }

  release(): void {
    this.released = true;
    if (this.connection) this.connection.destroy();
    else this.target.detach();
  }

  /** Tells a waiting gdb that the guest is over. */
  async close(exitCode: number): Promise<void> {
    this.hostDecided ||= this.target.editedAt !== undefined;
    this.target.close(exitCode);
    await new Promise(setImmediate);
    this.release();
    await this.serving;
  }

  private heard(): void {
    this.waiting = true;
    this.onChange();
  }
}

/** `drive` types at the guest until it ends. `files` are the ELF files of its tree. */
export async function runUnderGdb(
  config: GuestConfig,
  flags: QemuFlags,
  files: { name: string; bytes: Uint8Array }[],
  { budgetSeconds, signal, watch, listen }: BootOptions,
  drive: (guest: Guest) => Promise<GuestOutcome>,
): Promise<GuestOutcome> {
  // Not a warm machine, since gdb may change it.
  const machine = await createMachine(config);
  const guest = new Guest(machine, config, { budgetSeconds });
  watch?.observe(guest.machine, guest.machine.cpus.map(inspect));
  const elfs = files.flatMap(({ name, bytes }) => parseElf(name, bytes) ?? []);
  const gdb = new GdbPort(guest, new Programs(elfs, config.disks[0]), flags.waitForGdb);
  guest.debugger = gdb;
  guest.run = (limits) => gdb.run(limits);

  const { port } = flags.gdb!;
  const refusal = await listen?.(port, (connection) => gdb.serve(connection));
  // A guest that does not wait for gdb can do without the port, as when a case beside it has that.
  if (refusal && flags.waitForGdb) {
    throw new EngineError(`cannot listen for gdb on port ${port}: ${refusal}`);
  }
  const release = () => gdb.release();
  signal.addEventListener('abort', release);
  let outcome: GuestOutcome | undefined;
  try {
    outcome = await drive(guest);
  } finally {
    signal.removeEventListener('abort', release);
    await gdb.close(outcome ? exitStatus(outcome.ending, flags.noReboot) : 1);
  }
  if (gdb.failure) throw gdb.failure;
  return { ...outcome, hostDecided: outcome.hostDecided || gdb.hostDecided || !!refusal };
}
