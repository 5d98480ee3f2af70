// The agent's end of wrapper.sh. A wrapper writes its request into a free slot, names the slot on
// one FIFO, and sleeps on another. The reply is a piece of shell for it to run.
//
// The stand-ins for QEMU use a socket instead (shard/supervise/calls.ts), as they need a stream. sh
// cannot open a socket, and starting Perl for that costs 4.6 ms of CPU where sh costs 1.4, which
// would add a second to a build's 300 calls.
//
// A submission can write anything into slots and FIFOs. That can only garble its own build.

import fs from 'node:fs';
import { Socket } from 'node:net';
import { dirname } from 'node:path';
import { cacheKey } from '../cache/index.js';
import type { ProgramCall, Sandbox } from '../sandbox/index.js';
import { quote } from '../../protocol/index.js';

const SLOTS = 8;
const MAX_REQUEST_BYTES = 2 ** 20;
const { O_NONBLOCK, O_RDWR } = fs.constants;

export interface ToolRequest extends ProgramCall {
  /** What it saw in its environment: see wrapper.sh. */
  context: string;
  /** The `.asm` file in its folder that its output goes to, if it does. */
  listing?: string;
}

let opened = 0;

export class ToolRequestServer {
  readonly bin: string;
  private readonly path: string;
  private readonly hostPath: string;
  private readonly slots: string;
  private readonly wakes: number[] = [];
  private readonly answering = new Map<number, Promise<void>>();
  /** Slots that are being answered for a wrapper that is gone. */
  private readonly orphans = new Set<number>();
  private requests?: Socket;

  private constructor(
    private readonly sandbox: Sandbox,
    readonly name: string,
    private readonly answer: (request: ToolRequest) => Promise<string>,
    private readonly onFault: (error: Error) => void,
  ) {
    this.path = `${sandbox.control.path}/${name}`;
    this.hostPath = `${sandbox.control.hostPath}/${name}`;
    this.bin = `${this.path}/bin`;
    this.slots = `${sandbox.tmp}/.${name}-slot`;
  }

  static async open(
    sandbox: Sandbox,
    answer: (request: ToolRequest) => Promise<string>,
    onFault: (error: Error) => void,
  ): Promise<ToolRequestServer> {
    const server = new ToolRequestServer(sandbox, `build${opened++}`, answer, onFault);
    const script = fs.readFileSync(new URL('wrapper.sh', import.meta.url), 'utf8');
    const settings = `mail=${quote(server.path)} slots=${quote(server.slots)}`;
    server.write('bin/.wrapper', `#!/bin/sh\n${settings}\n${script}`);
    fs.chmodSync(server.hostPath, 0o755);
    const wakes = Array.from({ length: SLOTS }, (_, slot) => `wake${slot}`);
    await sandbox.makeFifos(['requests', ...wakes].map((fifo) => `${server.name}/${fifo}`));
    // Held for reading and writing, so that neither side ever waits to open one or meets its end.
    const hold = (fifo: string) => fs.openSync(`${server.hostPath}/${fifo}`, O_RDWR | O_NONBLOCK);
    server.wakes.push(...wakes.map(hold));
    server.listen(hold('requests'));
    sandbox.onIdle(() => server.freeSlots());
    return server;
  }

  /** Puts the wrapper on PATH under one more name. */
  addName(name: string): void {
    const link = `${this.hostPath}/bin/${name}`;
    if (!fs.existsSync(link)) fs.symlinkSync('.wrapper', link);
  }

  /** Leaves a file where commands can read it, and gives its path. */
  post(name: string, bytes: Uint8Array | string): string {
    const path = `${cacheKey(bytes).slice(0, 16)}/${name}`;
    return fs.existsSync(`${this.hostPath}/${path}`)
      ? `${this.path}/${path}`
      : this.write(path, bytes);
  }

  async close(): Promise<void> {
    this.requests?.destroy();
    this.requests = undefined;
    await Promise.all(this.answering.values());
    this.wakes.splice(0).forEach((fd) => fs.closeSync(fd));
  }

  private write(name: string, bytes: Uint8Array | string): string {
    const file = `${this.hostPath}/${name}`;
    if (name.includes('/')) {
      fs.mkdirSync(dirname(file), { recursive: true });
      fs.chmodSync(dirname(file), 0o755);
    }
    fs.writeFileSync(file, bytes);
    fs.chmodSync(file, 0o755);
    return `${this.path}/${name}`;
  }

  private listen(fd: number): void {
    let rest = '';
    this.requests = new Socket({ fd, readable: true, writable: false });
    this.requests.on('error', this.onFault).on('data', (bytes) => {
      const text = rest + bytes.toString('latin1');
      rest = /[+-]\d?$/.exec(text.slice(-2))?.[0] ?? '';
      // A set, so that a flood costs no more than one request a slot.
      for (const message of new Set(text.match(/[+-]\d\n/g))) {
        const slot = Number(message[1]);
        if (slot >= SLOTS || this.answering.has(slot)) continue;
        if (message[0] === '-') this.free(slot);
        else this.serve(slot);
      }
    });
  }

  private serve(slot: number): void {
    const reply = async () => {
      const bytes = this.sandbox.files.read(this.slots + slot, MAX_REQUEST_BYTES);
      const [cwd, listing, name, context, ...args] = String(bytes).split('\0').slice(0, -1);
      if (context === undefined || !cwd.startsWith('/')) return 'exit 126';
      return this.answer({ name, cwd, context, args, listing });
    };
    const send = (script: string) => {
      // A new file: the wrapper that had this slot before may still be reading the old one.
      fs.rmSync(`${this.hostPath}/reply${slot}`, { force: true });
      this.write(`reply${slot}`, `release\n${script}\n`);
    };
    const served = reply()
      .then(send)
      .catch((error: Error) => {
        this.onFault(error);
        send(`printf 'xv6farm: %s\\n' ${quote(error.message)} >&2; exit 126`);
      })
      .then(() => void fs.writeSync(this.wakes[slot], '\n'))
      .catch(() => undefined)
      .finally(() => {
        this.answering.delete(slot);
        if (this.orphans.delete(slot)) this.reset(slot);
      });
    this.answering.set(slot, served);
  }

  private free(slot: number): void {
    try {
      this.sandbox.files.remove(this.slots + slot);
    } catch {
      // The submission has put something else there, and has one slot fewer.
    }
  }

  private reset(slot: number): void {
    try {
      fs.readSync(this.wakes[slot], Buffer.alloc(65536));
    } catch {
      // It was empty, as it should be.
    }
    this.free(slot);
  }

  /** Once no command runs, any slot still taken is that of a wrapper that was killed. */
  private freeSlots(): void {
    if (!this.requests) return;
    for (let slot = 0; slot < SLOTS; slot++) {
      if (this.answering.has(slot)) this.orphans.add(slot);
      else if (this.sandbox.files.stat(this.slots + slot)) this.reset(slot);
    }
  }
}
