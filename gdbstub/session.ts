// What one connection of gdb has chosen so far, and the services that command handlers share.

import { Focus } from './focus.js';
import { BadPacket, fields, parseNumber, toHex } from './packets/fields.js';
import type { Link } from './packets/link.js';
import { TargetError, type Feature, type StopEvent, type Target, type Thread } from './target.js';

const CHARACTERS_PER_PRINT = 1024;

export class Session {
  /** The features that gdb named in `qSupported`. */
  peerFeatures = new Set<string>();
  /** Whose registers and memory gdb is looking at (`Hg`). */
  selected = 1;
  readonly focus = new Focus();
  /** The only thread that the old-style `c`, `s`, `bc` and `bs` are to move (`Hc`), if any. */
  moving?: number;
  lastStop: StopEvent = { thread: 1, signal: 0 };
  /** How gdb has ended the session, if it has. */
  endedBy?: 'detach' | 'kill';

  private motion?: AbortController;
  private interruptPending = false;

  constructor(
    readonly target: Target,
    readonly link: Link,
  ) {
    // gdb does `next` as many short motions, and Ctrl-C may well fall between two of them.
    link.onInterrupt = () => {
      if (this.motion) this.motion.abort();
      else this.interruptPending = true;
    };
    link.onActivity = () => this.motion?.abort();
  }

  /** A gdb built without XML knows the first set of registers only, and would misread the rest. */
  get features(): readonly Feature[] {
    const said = [...this.peerFeatures];
    const readsXml = said.length === 0 || said.some((name) => name.startsWith('xmlRegisters='));
    // Only i386's gdb says whether it does.
    const { architecture, features } = this.target;
    return readsXml || (architecture ?? 'i386') !== 'i386' ? features : features.slice(0, 1);
  }

  get thread(): Thread {
    return this.target.threads()[this.selected - 1];
  }

  parseAddress(text: string): number {
    if (this.target.addressBits !== 64) return parseNumber(text);
    return Number(BigInt.asIntN(64, BigInt(`0x${fields(text, /^([0-9a-f]{1,16})$/i)[0]}`)));
  }

  /** How many bytes there are from `address` to the last address. */
  roomFrom(address: number): number {
    if (this.target.addressBits !== 64) return 2 ** 32 - address;
    return Number.isSafeInteger(address)
      ? (address < 0 ? 0 : Number.MAX_SAFE_INTEGER) - address
      : 0;
  }

  /** A thread's number, or undefined for "any" and "all". */
  parseThread(text: string): number | undefined {
    const thread = text === '-1' ? 0 : parseNumber(text);
    if (thread > this.target.threads().length) throw new TargetError(`no thread ${thread}`);
    return thread || undefined;
  }

  requireThread(text: string): number {
    const thread = this.parseThread(text);
    if (thread === undefined) throw new BadPacket('one thread must be named');
    return thread;
  }

  /** Shows text in gdb. It listens only during a motion or a monitor command. */
  print(text: string): void {
    for (let at = 0; at < text.length && !this.link.congested; at += CHARACTERS_PER_PRINT) {
      this.link.send('O' + toHex(text.slice(at, at + CHARACTERS_PER_PRINT)));
    }
  }

  /** Waits for a motion, which Ctrl-C, another packet or the end of the connection cuts short. */
  async move(start: (interrupt: AbortSignal) => Promise<StopEvent>): Promise<void> {
    const motion = (this.motion = new AbortController());
    this.link.deliverInterrupts();
    if (this.interruptPending || this.link.pending) motion.abort();
    this.interruptPending = false;
    try {
      this.stopped(await start(motion.signal));
    } finally {
      this.motion = undefined;
    }
  }

  stopped(event: StopEvent): void {
    this.lastStop = event;
    // gdb takes it that a stop selects its thread, and sends no `Hg` for it.
    if ('thread' in event) this.focus.stopped((this.selected = event.thread));
  }

  forgetInterrupt(): void {
    this.interruptPending = false;
  }
}
