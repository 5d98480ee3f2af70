// A port for gdb on a guest whose host goes on driving it, as `boot --gdb` and `qemu -gdb` do.

import type { RunLimits, Stop } from '../../emulator/index.js';
import type { ObservableMachine } from '../../gdbstub/arch/index.js';
import { MachineTarget, serveConnection } from '../../gdbstub/index.js';
import { listenForGdb } from './listener.js';
import { forStub, mistakesUserCode, programsInTree } from './programs.js';

export interface GdbOptions {
  /** PORT or HOST:PORT. */
  listen: string;
  /** The guest does not start before gdb says so. */
  wait: boolean;
  /** The folder that holds the guest's ELF files. */
  tree: string;
}

export interface GdbServer {
  readonly address: string;
  /**
   * To be called in place of Machine.run(), at least every 50 ms, since only in here can gdb stop
   * the guest. It is pending while gdb holds the machine, so touch that only between calls.
   */
  run(limits: RunLimits): Promise<Stop>;
  /** The guest is over. A pending run() returns. */
  close(exitCode: number): Promise<void>;
}

/** Set `machine.onConsole` first: it is then kept from output that is only being replayed. */
export async function serveGdb(
  machine: ObservableMachine,
  bootImage: Uint8Array | undefined,
  options: GdbOptions,
): Promise<GdbServer> {
  const programs = forStub(programsInTree(options.tree, bootImage));
  const target = new MachineTarget(machine, { programs });
  if (mistakesUserCode(options.tree)) target.nameArchitecture();
  if (options.wait) target.hold();
  let failure: Error | undefined;
  const listener = await listenForGdb(options.listen, (socket) =>
    serveConnection(target, socket).catch((error: Error) => void (failure = error)),
  );
  process.stderr.write(`listening on ${listener.address}\n`);
  return {
    address: listener.address,
    async run(limits) {
      const stop = await target.run(limits);
      if (failure) throw failure;
      return stop;
    },
    async close(exitCode) {
      target.close(exitCode);
      await listener.close();
    },
  };
}
