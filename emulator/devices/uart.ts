// A 16550 serial port: the console. It sends at once. It receives from the input log, a byte at a
// time and no faster than a real line, and holds the next byte back until the last has been read,
// so input is never lost.

import type { Arena } from '../core/arena.js';
import type { Alarm, Clock } from '../core/clock.js';
import type { InputEvent } from '../core/types.js';
import type { InterruptLine } from './interrupt-line.js';

// Registers by their offset, then state of our own.
const RBR = 0;
const IER = 1;
const FCR = 2;
const LCR = 3;
const MCR = 4;
const LSR = 5;
const MSR = 6;
const DLL = 8;
const TRANSMIT_INTERRUPT = 10;

const IER_RECEIVE = 1;
const IER_TRANSMIT = 2;
const LCR_DLAB = 0x80;
const MCR_LOOPBACK = 0x10;
const LSR_DATA_READY = 0x01;
const LSR_TRANSMITTER_EMPTY = 0x60;
const IIR_NONE = 1;
const IIR_TRANSMIT = 2;
const IIR_RECEIVE = 4;

// Counts of bytes. They outlast a reset.
const SENT = 0;
const ARRIVED = 1;
const RECEIVED = 2;

/** About one character at 115200 baud. */
const CHARACTER_TIME = 20_000;

export class Uart {
  inputLog: InputEvent[] = [];
  /** See `GuestConfig.burstInput`. */
  bursts = false;
  private readonly r: Int32Array;
  private readonly counts: Float64Array;
  private readonly lineFree: Alarm;

  /** `onActivity` hears of each byte sent, and with no argument of each byte received. */
  constructor(
    arena: Arena,
    private readonly clock: Clock,
    private readonly line: InterruptLine,
    private readonly onActivity: (sent?: number) => void,
  ) {
    this.r = arena.ints(TRANSMIT_INTERRUPT + 1);
    this.counts = arena.floats(3);
    this.lineFree = clock.alarm(() => this.receiveNext());
  }

  reset(): void {
    this.r.fill(0);
    this.r[LSR] = LSR_TRANSMITTER_EMPTY;
    this.r[MSR] = 0xb0;
    this.r[DLL] = 12;
    this.receiveNext();
  }

  get sent(): number {
    return this.counts[SENT];
  }

  /** How many entries of the log lie in the past. */
  get arrived(): number {
    return this.counts[ARRIVED];
  }

  get nextInputStep(): number {
    const { inputLog, arrived } = this;
    return arrived < inputLog.length ? inputLog[arrived].step : Infinity;
  }

  get busy(): boolean {
    return this.counts[RECEIVED] < this.arrived && this.lineFree.time !== Infinity;
  }

  admitByte(): void {
    this.counts[ARRIVED]++;
    this.receiveNext();
  }

  private get inBurst(): boolean {
    const next = this.counts[RECEIVED];
    if (!this.bursts || next >= this.arrived) return false;
    return this.inputLog[next]?.step === this.inputLog[next - 1]?.step;
  }

  private receiveNext(): void {
    const { counts } = this;
    const waits = this.r[LSR] & LSR_DATA_READY || this.lineFree.time !== Infinity;
    if (waits || counts[RECEIVED] >= Math.min(this.arrived, this.inputLog.length)) return;
    this.receive(this.inputLog[counts[RECEIVED]++].byte);
    this.onActivity();
  }

  private receive(byte: number): void {
    this.r[RBR] = byte;
    this.r[LSR] |= LSR_DATA_READY;
    this.update();
  }

  private get cause(): number {
    const { r } = this;
    if (r[IER] & IER_RECEIVE && r[LSR] & LSR_DATA_READY) return IIR_RECEIVE;
    return r[IER] & IER_TRANSMIT && r[TRANSMIT_INTERRUPT] ? IIR_TRANSMIT : IIR_NONE;
  }

  private update(): void {
    this.line(this.cause !== IIR_NONE);
  }

  private registerAt(port: number): number {
    const offset = port & 7;
    return offset <= IER && this.r[LCR] & LCR_DLAB ? DLL + offset : offset;
  }

  read(port: number): number {
    const { r } = this;
    const register = this.registerAt(port);
    if (register === FCR) {
      const { cause } = this;
      if (cause === IIR_TRANSMIT) r[TRANSMIT_INTERRUPT] = 0;
      this.update();
      return cause | (r[FCR] & 1 ? 0xc0 : 0);
    }
    if (register === MSR && r[MCR] & MCR_LOOPBACK) {
      // DTR, RTS, OUT1 and OUT2 come back as DSR, CTS, RI and DCD.
      return ((r[MCR] & 1) << 5) | ((r[MCR] & 2) << 3) | ((r[MCR] & 0xc) << 4);
    }
    if (register === RBR && r[LSR] & LSR_DATA_READY) {
      r[LSR] &= ~LSR_DATA_READY;
      this.update();
      const byte = r[RBR];
      if (this.inBurst) this.receiveNext();
      else this.lineFree.set(this.clock.now + CHARACTER_TIME);
      return byte;
    }
    return r[register];
  }

  write(port: number, value: number): void {
    const { r } = this;
    const register = this.registerAt(port);
    if (register === RBR) return this.transmit(value);
    if (register === LSR || register === MSR) return;
    if (register === IER && value & ~r[IER] & IER_TRANSMIT) r[TRANSMIT_INTERRUPT] = 1;
    r[register] = value & (register === IER ? 0xf : register === MCR ? 0x1f : 0xff);
    this.update();
  }

  private transmit(byte: number): void {
    const { r } = this;
    r[TRANSMIT_INTERRUPT] = 0;
    this.update();
    if (r[MCR] & MCR_LOOPBACK) {
      this.receive(byte);
    } else {
      this.counts[SENT]++;
      this.onActivity(byte);
    }
    r[TRANSMIT_INTERRUPT] = 1;
    this.update();
  }
}
