// The 8042 controller of the keyboard and the mouse. Boot sectors use it to open the A20 gate, which
// is always open here, and kernels to reset.

import type { Arena } from '../../core/arena.js';
import type { InterruptLine } from '../../devices/interrupt-line.js';
import type { PortDevice } from './port-bus.js';
import { Ps2Keyboard, Ps2Mouse } from './ps2.js';

export const KEYBOARD_DATA = 0x60;
export const KEYBOARD_COMMAND = 0x64;

// Words of state.
const LAST_READ = 0;
const QUEUED = 1;
const MODE = 2;
/** The command that waits for a data byte. */
const AWAITING = 3;

const QUEUE_LENGTH = 16;
/** Marks a byte in the queue. */
const FROM_MOUSE = 0x100;

const READ_MODE = 0x20;
const WRITE_MODE = 0x60;
const DISABLE_MOUSE = 0xa7;
const ENABLE_MOUSE = 0xa8;
const DISABLE_KEYBOARD = 0xad;
const ENABLE_KEYBOARD = 0xae;
const WRITE_OUTPUT_PORT = 0xd1;
const WRITE_AS_KEYBOARD = 0xd2;
const WRITE_AS_MOUSE = 0xd3;
const WRITE_TO_MOUSE = 0xd4;
/** The tests of the mouse's interface, itself and the keyboard's, and reading the output port. */
const ANSWERS: Record<number, number> = { 0xa9: 0x00, 0xaa: 0x55, 0xab: 0x00, 0xd0: 0xcf };

const KEYBOARD_INTERRUPTS = 0x01;
const MOUSE_INTERRUPTS = 0x02;
const KEYBOARD_OFF = 0x10;
const MOUSE_OFF = 0x20;
const TRANSLATES = 0x40;
/** Those of a keyboard's answers that translation to scan code set 1 changes. */
const TRANSLATED: Record<number, number> = { 0x01: 0x43, 0x02: 0x41, 0x03: 0x3f, 0x83: 0x41 };

const OUTPUT_FULL = 0x01;
const PASSED_AND_UNLOCKED = 0x1c;
const MOUSE_OUTPUT_FULL = 0x20;

export class Keyboard implements PortDevice {
  private readonly r: Int32Array;
  private readonly queue: Int32Array;
  private readonly keyboard: Ps2Keyboard;
  private readonly mouse: Ps2Mouse;

  constructor(
    arena: Arena,
    private readonly keyboardLine: InterruptLine,
    private readonly mouseLine: InterruptLine,
    private readonly requestReset: () => void,
  ) {
    this.r = arena.ints(AWAITING + 1);
    this.queue = arena.ints(QUEUE_LENGTH);
    this.keyboard = new Ps2Keyboard(arena);
    this.mouse = new Ps2Mouse(arena);
  }

  reset(): void {
    this.r.fill(0);
    this.r[MODE] = TRANSLATES | MOUSE_OFF | KEYBOARD_INTERRUPTS;
    this.keyboard.reset();
    this.mouse.reset();
  }

  private get output(): number {
    if (this.r[QUEUED] === 0) return 0;
    return OUTPUT_FULL | (this.queue[0] & FROM_MOUSE ? MOUSE_OUTPUT_FULL : 0);
  }

  private updateLines(): void {
    const { output, r } = this;
    this.keyboardLine(output === OUTPUT_FULL && (r[MODE] & KEYBOARD_INTERRUPTS) !== 0);
    this.mouseLine(output > OUTPUT_FULL && (r[MODE] & MOUSE_INTERRUPTS) !== 0);
  }

  read(port: number): number {
    const { r, queue } = this;
    if (port === KEYBOARD_COMMAND) return PASSED_AND_UNLOCKED | this.output;
    if (r[QUEUED] > 0) {
      r[LAST_READ] = queue[0] & 0xff;
      queue.copyWithin(0, 1);
      r[QUEUED]--;
      // Each byte makes an edge of its own.
      this.keyboardLine(false);
      this.mouseLine(false);
      this.updateLines();
    }
    return r[LAST_READ];
  }

  write(port: number, value: number): void {
    const awaiting = this.r[AWAITING];
    this.r[AWAITING] = 0;
    if (port === KEYBOARD_COMMAND) this.command(value);
    else this.data(awaiting, value);
    this.updateLines();
  }

  private command(value: number): void {
    const { r } = this;
    if (value === READ_MODE) this.enqueue([r[MODE]]);
    else if (value === DISABLE_MOUSE) r[MODE] |= MOUSE_OFF;
    else if (value === ENABLE_MOUSE) r[MODE] &= ~MOUSE_OFF;
    else if (value === DISABLE_KEYBOARD) r[MODE] |= KEYBOARD_OFF;
    else if (value === ENABLE_KEYBOARD) r[MODE] &= ~KEYBOARD_OFF;
    else if (value in ANSWERS) this.enqueue([ANSWERS[value]]);
    else if ((value & 0xf1) === 0xf0) this.requestReset();
    else if (value === WRITE_MODE || (value >= WRITE_OUTPUT_PORT && value <= WRITE_TO_MOUSE)) {
      r[AWAITING] = value;
    }
  }

  /** A byte for a device also switches its interface on. */
  private data(command: number, value: number): void {
    const { r } = this;
    if (command === WRITE_MODE) {
      r[MODE] = value;
    } else if (command === WRITE_OUTPUT_PORT) {
      if ((value & 1) === 0) this.requestReset();
    } else if (command === WRITE_AS_KEYBOARD || command === WRITE_AS_MOUSE) {
      this.enqueue([value], command === WRITE_AS_MOUSE ? FROM_MOUSE : 0);
    } else if (command === WRITE_TO_MOUSE) {
      r[MODE] &= ~MOUSE_OFF;
      this.enqueue(this.mouse.answer(value), FROM_MOUSE);
    } else {
      r[MODE] &= ~KEYBOARD_OFF;
      const bytes = this.keyboard.answer(value);
      this.enqueue(r[MODE] & TRANSLATES ? bytes.map((byte) => TRANSLATED[byte] ?? byte) : bytes);
    }
  }

  private enqueue(bytes: number[], mark = 0): void {
    const { r, queue } = this;
    for (const byte of bytes) if (r[QUEUED] < QUEUE_LENGTH) queue[r[QUEUED]++] = byte | mark;
  }
}
