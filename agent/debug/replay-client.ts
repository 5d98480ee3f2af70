// The client's end of a gdb session: waits until the host has brought the guest to its starting
// point, then joins each of gdb's connections to it.

import type { Duplex } from 'node:stream';
import { FarmError } from '../../protocol/index.js';
import { mistakesUserCode } from './programs.js';
import { Tunnel } from './tunnel.js';

/** What the host says when it is ready. */
export interface ReplayStart {
  /** The user program that the guest is in. There are several if their code is the same. */
  running: string[];
  warnings: string[];
}

export const NAME_ARCHITECTURE = 'name-architecture';

export interface ReplayClient extends ReplayStart {
  /** Readies the stub for the `.gdbinit` in this folder, which the user's own gdb may read. */
  expectGdbIn(tree: string): void;
  /** Settles when that connection is over. */
  join(socket: Duplex): Promise<void>;
  /** Settles when the session is over, with its error if it failed. */
  readonly closed: Promise<Error | undefined>;
}

export async function connectReplay(stream: Duplex): Promise<ReplayClient> {
  const tunnel = new Tunnel(stream);
  const note = new Promise<string>((resolve) => (tunnel.onNote = resolve));
  const first = await Promise.race([note, tunnel.closed]);
  if (typeof first !== 'string') {
    throw new FarmError(`the replay did not start: ${first?.message ?? 'its host went away'}`);
  }
  return {
    ...(JSON.parse(first) as ReplayStart),
    closed: tunnel.closed,
    expectGdbIn(tree) {
      if (mistakesUserCode(tree)) tunnel.note(NAME_ARCHITECTURE);
    },
    join(socket) {
      const connection = tunnel.open();
      socket.pipe(connection).pipe(socket);
      connection.on('close', () => socket.end());
      return new Promise((resolve) => {
        socket.on('close', () => {
          connection.destroy();
          resolve();
        });
      });
    },
  };
}
