// The TCP port that gdb connects to. Whoever reaches it owns the guest, so it is on loopback
// unless a host is named, and takes one gdb at a time.

import { createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { FarmError } from '../../protocol/index.js';

const LOOPBACK = '127.0.0.1';
/** A gdb that attaches again at once may arrive before the end of its last connection has. */
const HANDOVER_MS = 1000;
const CLOSE_WAIT_MS = 200;

export interface GdbListener {
  /** HOST:PORT, as `target remote` takes it. */
  readonly address: string;
  /** Frees the port, and drops a gdb that has not left within a moment. */
  close(): Promise<void>;
}

/** Takes PORT, HOST:PORT or [IPV6]:PORT. */
export function parseListenAddress(text: string): { host: string; port: number } {
  const match = /^(?:(?:\[([^\]]+)\]|([^:]*)):)?(\d{1,5})$/.exec(text);
  if (!match || Number(match[3]) > 65535) {
    throw new FarmError(
      `cannot listen on "${text}": give PORT or HOST:PORT, with PORT 0 to 65535.`,
    );
  }
  return { host: match[1] ?? (match[2] || LOOPBACK), port: Number(match[3]) };
}

/** `serve` must settle once its socket has closed, and must not reject. */
export async function listenForGdb(
  where: string,
  serve: (socket: Socket) => Promise<void>,
): Promise<GdbListener> {
  const sockets = new Set<Socket>();
  let serving: Promise<void> | undefined;
  const servedWithin = (ms: number) =>
    Promise.race([serving, sleep(ms, undefined, { ref: false })]);
  const accept = async (socket: Socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket)).on('error', () => socket.destroy());
    if (serving) await servedWithin(HANDOVER_MS);
    if (serving || socket.destroyed) socket.destroy();
    else serving = serve(socket).finally(() => (serving = undefined));
  };
  const server = createServer({ noDelay: true }, (socket) => void accept(socket));
  await bind(server, where);
  const { address, port, family } = server.address() as AddressInfo;
  return {
    address: `${family === 'IPv6' ? `[${address}]` : address}:${port}`,
    async close() {
      server.close();
      await servedWithin(CLOSE_WAIT_MS);
      for (const socket of sockets) {
        if (socket.writableEnded && socket.writableLength > 0) socket.destroySoon();
        else socket.destroy();
      }
      await serving;
    },
  };
}

function bind(server: Server, where: string): Promise<void> {
  const { host, port } = parseListenAddress(where);
  return new Promise((resolve, reject) => {
    server.once('error', (error: NodeJS.ErrnoException) => {
      const cause =
        error.code === 'EADDRINUSE'
          ? 'the port is in use. Is another guest still running? Port 0 picks a free one.'
          : error.message;
      reject(new FarmError(`cannot listen on ${host}:${port}: ${cause}`));
    });
    server.listen({ host, port }, resolve);
  });
}
