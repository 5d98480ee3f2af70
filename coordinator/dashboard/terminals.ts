// Joins a page's terminal to a guest on some agent. A guest outlives its socket for a while, and
// what it has printed is kept, so that a page that is reloaded finds it as it was.

import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { messageOf } from '../../protocol/index.js';
import type { TerminalEnded } from './messages.js';

const LINGER_MS = 30_000;
const KEPT_BYTES = 256 << 10;
/** The page closes its socket with this code when the user closes the terminal. */
const CLOSED_FOR_GOOD = 1000;

class Terminal {
  private socket: WebSocket | undefined;
  private stream: Duplex | undefined;
  private printed = Buffer.alloc(0);
  private ending: TerminalEnded | undefined;
  private linger: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(private readonly onClosed: () => void) {}

  async boot(open: () => Promise<Duplex>): Promise<void> {
    try {
      const stream = await open();
      stream.on('error', (error) => this.end(messageOf(error)));
      stream.on('close', () => this.end('the guest has ended'));
      stream.on('data', (bytes: Buffer) => {
        this.printed = Buffer.concat([this.printed, bytes]).subarray(-KEPT_BYTES);
        this.socket?.send(bytes);
      });
      this.stream = stream;
      if (this.isClosed) stream.destroy();
    } catch (error) {
      this.end(messageOf(error));
    }
  }

  attach(socket: WebSocket): void {
    clearTimeout(this.linger);
    this.socket?.send(JSON.stringify({ ended: 'another tab has taken it over' }));
    this.socket?.close();
    this.socket = socket;
    if (this.printed.length > 0) socket.send(this.printed);
    if (this.ending) socket.send(JSON.stringify(this.ending));
    socket.on('message', (keys: Buffer) => {
      if (this.socket === socket && this.stream?.writable) this.stream.write(keys);
    });
    socket.on('close', (code) => {
      if (this.socket !== socket || this.isClosed) return;
      this.socket = undefined;
      if (code === CLOSED_FOR_GOOD) this.close();
      else this.linger = setTimeout(() => this.close(), LINGER_MS);
    });
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.linger);
    this.stream?.destroy();
    this.onClosed();
  }

  private end(ended: string): void {
    if (this.ending) return;
    this.ending = { ended };
    this.socket?.send(JSON.stringify(this.ending));
  }
}

export class Terminals {
  private readonly byKey = new Map<string, Terminal>();

  /** The page picks the key. `open` is called only if no guest has that key yet. */
  join(key: string, socket: WebSocket, open: () => Promise<Duplex>): void {
    let terminal = this.byKey.get(key);
    if (!terminal) {
      this.byKey.set(key, (terminal = new Terminal(() => this.byKey.delete(key))));
      void terminal.boot(open);
    }
    terminal.attach(socket);
  }

  close(): void {
    for (const terminal of this.byKey.values()) terminal.close();
  }
}
