// Packets over a byte stream: acknowledgements, retransmission and flow control. Nothing here
// knows what a packet means.

import type { Duplex } from 'node:stream';
import { frame, PacketParser, type Incoming } from './framing.js';

/** A packet that arrived but cannot be read. Its sender waits for a reply all the same. */
export const UNREADABLE = Symbol('unreadable');
export type Request = string | typeof UNREADABLE;

export class Link {
  /** Cleared for no-ack mode. */
  acknowledges = true;
  /** Called on Ctrl-C. */
  onInterrupt = (): void => {};
  /** Called when there is something for receive() to return. */
  onActivity = (): void => {};

  private readonly parser = new PacketParser();
  private backlog: Incoming[] = [];
  private taken = 0;
  private lastSent?: Buffer;
  private closed = false;
  private wake = (): void => {};

  constructor(private readonly stream: Duplex) {
    stream.on('data', (chunk: Uint8Array) => this.take(chunk));
    stream.on('drain', () => this.wake());
    for (const event of ['end', 'close', 'error']) {
      stream.on(event, () => {
        this.closed = true;
        this.wake();
        this.onActivity();
      });
    }
  }

  /** Whether receive() has something to return. */
  get pending(): boolean {
    return this.closed || this.backlog.some((each, i) => i >= this.taken && isRequest(each));
  }

  /** The next request, or undefined once the peer has gone. */
  async receive(): Promise<Request | undefined> {
    for (;;) {
      const congested = this.stream.writableNeedDrain && !this.closed;
      if (!congested && this.taken < this.backlog.length) {
        const request = this.answer(this.backlog[this.taken++]);
        if (this.taken === this.backlog.length) this.readOn();
        if (request !== undefined) return request;
      } else if (this.closed) {
        return undefined;
      } else {
        await new Promise<void>((resolve) => (this.wake = resolve));
      }
    }
  }

  send(payload: string): void {
    this.write((this.lastSent = frame(payload)));
  }

  /** Whether the peer is behind with reading what we sent. */
  get congested(): boolean {
    return this.stream.writableLength > 1 << 20;
  }

  private take(chunk: Uint8Array): void {
    for (const incoming of this.parser.push(chunk)) {
      const waiting = this.taken < this.backlog.length;
      if (waiting || isRequest(incoming)) this.backlog.push(incoming);
      else this.answer(incoming);
    }
    if (this.taken === this.backlog.length) return;
    // Reading stops until the backlog is gone, so a peer that floods us only fills its own buffers.
    this.stream.pause();
    this.wake();
    this.onActivity();
  }

  private readOn(): void {
    this.backlog = [];
    this.taken = 0;
    this.stream.resume();
  }

  /** Delivers the interrupts that arrived right behind the request being served. */
  deliverInterrupts(): void {
    while (this.taken < this.backlog.length && !isRequest(this.backlog[this.taken])) {
      this.answer(this.backlog[this.taken++]);
    }
    if (this.taken === this.backlog.length) this.readOn();
  }

  private answer(incoming: Incoming): Request | undefined {
    switch (incoming.kind) {
      case 'interrupt':
        this.onInterrupt();
        return undefined;
      case 'resend':
        if (this.acknowledges && this.lastSent && !this.congested) this.write(this.lastSent);
        return undefined;
      case 'corrupt':
        if (!this.acknowledges) return UNREADABLE;
        this.write('-');
        return undefined;
      default:
        if (this.acknowledges) this.write('+');
        return incoming.kind === 'packet' ? incoming.payload : UNREADABLE;
    }
  }

  private write(data: Buffer | string): void {
    if (this.stream.writable) this.stream.write(data);
  }
}

function isRequest(incoming: Incoming): boolean {
  return incoming.kind !== 'interrupt' && incoming.kind !== 'resend';
}
