// Carries one connection of gdb after another over a session's single stream, so that a guest
// outlives a `detach`. A frame is a kind (1 byte), a connection's number and a length (4 bytes
// each, big-endian), and that many bytes.

import { Duplex } from 'node:stream';
import { FarmError } from '../../protocol/index.js';

const KINDS = ['note', 'open', 'data', 'close'] as const;
type Kind = (typeof KINDS)[number];

const HEADER_BYTES = 9;
const LARGEST_FRAME = 1 << 16;

export class Tunnel {
  /** The other end has opened a connection. Any earlier one has been closed. */
  onConnection?: (connection: Duplex) => void;
  /** The other end has sent a message that belongs to no connection. */
  onNote?: (text: string) => void;
  /** Settles when the stream is over, with its error if it failed. */
  readonly closed: Promise<Error | undefined>;

  private unread: Buffer = Buffer.alloc(0);
  private number = 0;
  private connection?: Duplex;

  constructor(private readonly stream: Duplex) {
    stream.on('data', (chunk: Buffer) => this.take(chunk));
    this.closed = new Promise<Error | undefined>((resolve) => {
      stream.on('error', resolve);
      stream.on('end', () => resolve(undefined)).on('close', () => resolve(undefined));
    }).finally(() => this.connection?.destroy());
  }

  note(text: string): void {
    this.send('note', 0, Buffer.from(text));
  }

  open(): Duplex {
    this.send('open', this.number + 1);
    return this.begin(this.number + 1);
  }

  private begin(number: number): Duplex {
    this.connection?.destroy();
    this.stream.resume();
    this.number = number;
    return (this.connection = new Duplex({
      allowHalfOpen: false,
      read: () => void this.stream.resume(),
      write: (chunk: Buffer, _, done) => this.send('data', number, chunk, () => done()),
      final: (done) => this.send('close', number, undefined, () => done()),
      destroy: (_, done) => {
        this.stream.resume();
        this.send('close', number);
        done(null);
      },
    }));
  }

  private send(
    kind: Kind,
    number: number,
    data: Buffer = Buffer.alloc(0),
    sent?: () => void,
  ): void {
    if (!this.stream.writable) return sent?.();
    const piece = data.subarray(0, LARGEST_FRAME);
    const header = Buffer.alloc(HEADER_BYTES, KINDS.indexOf(kind));
    header.writeUInt32BE(number, 1);
    header.writeUInt32BE(piece.length, 5);
    const rest = data.subarray(LARGEST_FRAME);
    this.stream.write(Buffer.concat([header, piece]), rest.length > 0 ? undefined : sent);
    if (rest.length > 0) this.send(kind, number, rest, sent);
  }

  private take(chunk: Buffer): void {
    this.unread = Buffer.concat([this.unread, chunk]);
    while (this.unread.length >= HEADER_BYTES) {
      const kind = KINDS[this.unread[0]];
      const length = this.unread.readUInt32BE(5);
      if (kind === undefined || length > LARGEST_FRAME) {
        this.stream.destroy(
          new FarmError('the other end of the session does not speak our protocol'),
        );
        return;
      }
      if (this.unread.length < HEADER_BYTES + length) return;
      const frame = this.unread.subarray(0, HEADER_BYTES + length);
      this.unread = this.unread.subarray(frame.length);
      this.deliver(kind, frame.readUInt32BE(1), frame.subarray(HEADER_BYTES));
    }
  }

  private deliver(kind: Kind, number: number, data: Buffer): void {
    if (kind === 'note') return this.onNote?.(data.toString());
    if (kind === 'open') return this.onConnection?.(this.begin(number));
    const { connection } = this;
    if (number !== this.number || !connection || connection.destroyed) return;
    if (kind === 'close') {
      connection.push(null);
      this.connection = undefined;
    } else if (!connection.push(data)) {
      this.stream.pause();
    }
  }
}
