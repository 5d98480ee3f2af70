// Calls from a script's stand-ins to the agent, over a socket in the sandbox's control folder. The
// other end is client.pl, but a submission can call too, so trust nothing in a call.
//
// A frame is a letter, a 32-bit length and that many bytes. The caller sends `c` (the call), `d`
// (data), `n` (no more data), `k` (keys were echoed) and `s` (a command's status). We send `o` and
// `e` (print), `r` (run a command), `i` (forward your input), `f` (print to a file), `p` (write
// your pid), `b` (become a command) and `x` (exit).
//
// After our `l` (listen on a port), which the caller answers with `l`, it relays one connection at a
// time: `a` says that it has accepted one, and both sides send `g` (bytes) and `z` (closed).
import { once } from 'node:events';
import { chmodSync, closeSync, openSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { Duplex, PassThrough, Writable, type Readable } from 'node:stream';
import { FarmError } from '../../../protocol/index.js';
import { Escapes } from '../../guest/escapes.js';
import type { ProgramCall } from '../../sandbox/index.js';
import { shorten } from './log.js';

const HEADER_BYTES = 5;
const MAX_FRAME_BYTES = 1 << 20;
const MAX_TYPED_BYTES = 1 << 20;
const MAX_CALLERS = 16;
const MAX_ADDRESS_BYTES = 100;

export class Call implements ProgramCall {
  name = '';
  cwd = '/';
  args: string[] = [];
  /** As `NAME=value`, sorted. */
  env: string[] = [];
  /** Whether Ctrl-A X was typed at its console. */
  saidQuit = false;
  /** Whether keys came before the terminal was made raw, and so were echoed by it. */
  echoedKeys = false;
  private readonly hangUp = new AbortController();
  /** Aborted when the caller has gone. */
  readonly signal = this.hangUp.signal;
  private onFrame?: (type: string, body: Buffer) => void;
  private onPortFrame?: (type: string, body: Buffer) => void;

  constructor(
    private readonly socket: Socket,
    onCall: (call: Call) => void,
  ) {
    this.onFrame = (_, body) => {
      const [name, cwd = '/', count, ...rest] = body.toString().split('\0');
      this.args = rest.splice(0, Number(count));
      [this.name, this.cwd, this.env, this.onFrame] = [name, cwd, rest, undefined];
      onCall(this);
    };
    let pending = Buffer.alloc(0);
    socket.on('data', (bytes) => {
      pending = Buffer.concat([pending, bytes]);
      while (pending.length >= HEADER_BYTES) {
        const end = HEADER_BYTES + pending.readUInt32BE(1);
        if (end > MAX_FRAME_BYTES) socket.destroy();
        if (end > pending.length) break;
        const frame = pending.subarray(0, end);
        pending = pending.subarray(end);
        const type = String.fromCharCode(frame[0]);
        const handler = 'lagz'.includes(type) ? this.onPortFrame : this.onFrame;
        handler?.(type, frame.subarray(HEADER_BYTES));
      }
    });
    socket.on('error', () => undefined).on('close', () => this.hangUp.abort());
  }

  variable(name: string): string | undefined {
    return this.env.find((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1);
  }

  print(bytes: Uint8Array | string): void {
    this.send('o', bytes);
  }

  exit(status: number, complaint = ''): void {
    if (complaint) this.send('e', `${complaint}\n`);
    this.send('x', `${status}`);
  }

  writePid(file: string): void {
    this.send('p', file);
  }

  become(argv: string[]): void {
    this.send('b', argv.join('\0'));
  }

  /** Has the caller run a command, in its own folder and environment. Rejects if it hangs up. */
  run(
    argv: string[],
    onOutput: (count: number) => void,
  ): Promise<{ status: number; output: Buffer }> {
    this.signal.throwIfAborted();
    const parts: Buffer[] = [];
    this.send('r', argv.join('\0'));
    return new Promise((resolve, reject) => {
      this.signal.addEventListener('abort', () => reject(this.signal.reason as Error));
      this.onFrame = (type, body) => {
        if (type === 'd') {
          parts.push(body);
          onOutput(body.length);
        } else resolve({ status: Number(body.toString()), output: shorten(Buffer.concat(parts)) });
      };
    });
  }

  /**
   * Has the caller listen on its own loopback, which in a sandbox is not ours. Resolves to why it
   * cannot, or to nothing once it does.
   */
  listen(port: number, serve: (connection: Duplex) => void): Promise<string | undefined> {
    this.signal.throwIfAborted();
    let connection: Duplex | undefined;
    const drop = () => {
      const dropped = connection;
      connection = undefined;
      dropped?.destroy();
    };
    const accept = () => {
      const relay = (type: string, bytes: Buffer | string, done: () => void) =>
        connection === accepted ? this.send(type, bytes, done) : done();
      const accepted: Duplex = new Duplex({
        read() {},
        write: (bytes: Buffer, _, done) => relay('g', bytes, done),
        final: (done) => relay('z', '', done),
      });
      drop();
      serve((connection = accepted));
    };
    this.send('l', `${port}`);
    return new Promise((resolve, reject) => {
      this.signal.addEventListener('abort', () => {
        drop();
        reject(this.signal.reason as Error);
      });
      this.onPortFrame = (type, body) => {
        if (type === 'l') resolve(body.toString() || undefined);
        else if (type === 'a') accept();
        else if (type === 'z') drop();
        else if (connection && connection.readableLength < MAX_TYPED_BYTES) connection.push(body);
      };
    });
  }

  /**
   * The caller's terminal, made raw, unless the serial port leads to a file or nowhere. The input
   * ends when the caller has gone.
   */
  console(file?: string): { input: Readable; output: Writable; hasSentAll: () => boolean } {
    const input = new PassThrough();
    const escapes = new Escapes();
    let typed = 0;
    let sentAll = false;
    this.onFrame = (type, body) => {
      this.echoedKeys ||= type === 'k';
      sentAll ||= type === 'n';
      this.saidQuit ||= escapes.decode(body).includes('quit');
      if ((typed += body.length) <= MAX_TYPED_BYTES) input.write(body);
    };
    if (this.signal.aborted) input.end();
    this.signal.addEventListener('abort', () => input.end());
    this.send(file === undefined ? 'i' : 'f', file ?? '');
    const write = (bytes: Buffer, _: string, done: () => void) => this.send('o', bytes, done);
    return { input, output: new Writable({ write }), hasSentAll: () => sentAll };
  }

  close(): void {
    this.socket.destroy();
    this.hangUp.abort();
  }

  private send(type: string, content: Uint8Array | string, done?: () => void): void {
    const body = typeof content === 'string' ? Buffer.from(content) : content;
    const header = Buffer.alloc(HEADER_BYTES, type);
    header.writeUInt32BE(body.length, 1);
    if (this.socket.writable) this.socket.write(Buffer.concat([header, body]), () => done?.());
    else done?.();
  }
}

export class CallServer {
  /** Whoever runs a script sets this. Between scripts, callers are turned away. */
  handler: ((call: Call) => void) | undefined;
  private readonly sockets = new Set<Socket>();
  private readonly server: Server;
  private folder?: number;

  constructor() {
    this.server = createServer((socket) => {
      this.sockets.add(socket.on('close', () => this.sockets.delete(socket)));
      new Call(socket, (call) => (this.handler ? this.handler(call) : call.close()));
    });
    this.server.maxConnections = MAX_CALLERS;
  }

  async listen(folder: string): Promise<void> {
    let address = `${folder}/calls`;
    if (Buffer.byteLength(address) > MAX_ADDRESS_BYTES) {
      if (process.platform !== 'linux') {
        throw new FarmError(
          `${folder} is too long a path for a socket. Set TMPDIR to a shorter one.`,
        );
      }
      this.folder = openSync(folder, 'r');
      address = `/proc/self/fd/${this.folder}/calls`;
    }
    await once(this.server.listen(address), 'listening');
    chmodSync(address, 0o666);
  }

  async close(): Promise<void> {
    this.sockets.forEach((socket) => socket.destroy());
    await new Promise((resolve) => this.server.close(resolve));
    if (this.folder !== undefined) closeSync(this.folder);
  }
}
