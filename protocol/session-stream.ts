// One end of a session: a reliable, ordered byte stream over any link that carries frames. On a link
// that may drop them, it resends what was not acknowledged, and notices a peer that has fallen silent.
// A slow reader withholds its acknowledgements, which stops the writer within one window.
import { Duplex } from 'node:stream';
import { FarmError } from './errors.js';
import type { SessionFrame } from './generated/messages.js';

const FRAME_BYTES = 32 << 10;
const WINDOW_FRAMES = 32;
const TICK_MS = 250;
const KEEP_ALIVE_TICKS = 8;
const SILENT_TICKS = 120;
const NO_DATA = new Uint8Array(0);

type Payload = Pick<SessionFrame, 'data' | 'end'>;

export class SessionStream extends Duplex {
  /** Not yet acknowledged. The first has the sequence number `delivered + 1`. */
  private readonly outbox: Payload[] = [];
  private delivered = 0;
  private sent = 0;
  private onRoom: { below: number; resume: () => void } | undefined;
  private received = 0;
  private acknowledged = 0;
  private readerIsFull = false;
  private inputEnded = false;
  private peerGone = false;
  private stalledTicks = 0;
  private silentTicks = 0;
  private ticks = 0;
  private readonly timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly send: (frame: SessionFrame) => void,
    link: 'lossless' | 'lossy',
  ) {
    super({ allowHalfOpen: false });
    if (link === 'lossy') this.timer = setInterval(() => this.tick(), TICK_MS);
  }

  /** Two ends in one process. */
  static pair(): [SessionStream, SessionStream] {
    const ends = [1, 0].map(
      (other) =>
        new SessionStream((frame) => queueMicrotask(() => ends[other].receive(frame)), 'lossless'),
    ) as [SessionStream, SessionStream];
    return ends;
  }

  /** Takes a frame from the link. */
  receive(frame: SessionFrame): void {
    if (this.destroyed || this.peerGone) return;
    this.silentTicks = 0;
    if (frame.closed) return void this.destroy(new FarmError(frame.closed));
    if (frame.closed !== undefined) return this.peerLeft();

    if (frame.acknowledged > this.delivered && frame.acknowledged <= this.sent) {
      this.outbox.splice(0, frame.acknowledged - this.delivered);
      this.delivered = frame.acknowledged;
      this.stalledTicks = 0;
      this.flush();
    }
    if (frame.sequence === this.received + 1) {
      this.received++;
      if (frame.data.length > 0 && !this.push(frame.data)) this.readerIsFull = true;
      if (frame.end) this.endInput();
    }
    if (frame.sequence > 0) this.transmit(0);
  }

  override _read(): void {
    this.readerIsFull = false;
    if (this.acknowledged < this.received) this.transmit(0);
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    for (let at = 0; at < chunk.length; at += FRAME_BYTES) {
      // Copied, because the writer may reuse its buffer before the frame is acknowledged.
      this.outbox.push({ data: Buffer.from(chunk.subarray(at, at + FRAME_BYTES)), end: false });
    }
    this.onRoom = { below: WINDOW_FRAMES, resume: done };
    this.flush();
  }

  override _final(done: () => void): void {
    this.outbox.push({ data: NO_DATA, end: true });
    this.onRoom = { below: 1, resume: done };
    this.flush();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearInterval(this.timer);
    const closed = error && error.name !== 'AbortError' ? error.message : '';
    const frame = { sequence: 0, acknowledged: this.received, data: NO_DATA, end: false, closed };
    if (!this.peerGone) this.send(frame);
    done(error);
  }

  private flush(): void {
    if (this.peerGone) this.outbox.length = 0;
    while (this.sent < this.delivered + Math.min(this.outbox.length, WINDOW_FRAMES)) {
      this.transmit(++this.sent);
    }
    const waiting = this.onRoom;
    if (!waiting || this.outbox.length >= waiting.below) return;
    this.onRoom = undefined;
    waiting.resume();
  }

  private transmit(sequence: number): void {
    if (this.destroyed || this.peerGone) return;
    if (!this.readerIsFull || this.inputEnded) this.acknowledged = this.received;
    const payload = sequence > 0 ? this.outbox[sequence - this.delivered - 1] : undefined;
    this.send({ sequence, acknowledged: this.acknowledged, data: NO_DATA, end: false, ...payload });
  }

  private endInput(): void {
    if (!this.inputEnded) this.push(null);
    this.inputEnded = true;
  }

  /** What it sent can still be read. What we write is dropped. */
  private peerLeft(): void {
    this.peerGone = true;
    clearInterval(this.timer);
    this.endInput();
    this.flush();
  }

  // Silence is counted in ticks, so that a pause of our own process is not held against the peer.
  private tick(): void {
    if (++this.silentTicks > SILENT_TICKS) {
      this.destroy(new FarmError('the other end of the session has fallen silent'));
    } else if (this.outbox.length > 0 && ++this.stalledTicks > 1) {
      this.stalledTicks = 0;
      this.sent = this.delivered;
      this.flush();
    } else if (++this.ticks % KEEP_ALIVE_TICKS === 0) this.transmit(0);
  }
}
