// The 8042 keyboard controller, with a keyboard on which nobody types: the console is the serial
// port. Boot sectors use it to open the A20 gate, which is always open here, and kernels to reset.

import type { Arena } from '../memory/arena.js';
import type { InterruptLine, PortDevice } from './port-bus.js';

export const KEYBOARD_DATA = 0x60;
export const KEYBOARD_COMMAND = 0x64;

const OUTPUT = 0;
const OUTPUT_FULL = 1;
const MODE = 2;
/** The command that waits for a data byte. */
const AWAITING = 3;

const READ_MODE = 0x20;
const WRITE_MODE = 0x60;
const DISABLE_KEYBOARD = 0xad;
const ENABLE_KEYBOARD = 0xae;
const WRITE_OUTPUT_PORT = 0xd1;
const WRITE_OUTPUT_BUFFER = 0xd2;
/** Self test, interface test, and reading the output port. */
const ANSWERS: Record<number, number> = { 0xaa: 0x55, 0xab: 0x00, 0xd0: 0xcf };
const MODE_DISABLED = 0x10;
const ACKNOWLEDGE = 0xfa;
const STATUS_PASSED_AND_UNLOCKED = 0x1c;

export class Keyboard implements PortDevice {
  private readonly r: Int32Array;

  constructor(
    arena: Arena,
    private readonly line: InterruptLine,
    private readonly requestReset: () => void,
  ) {
    this.r = arena.ints(4);
  }

  reset(): void {
    this.r.fill(0);
    this.r[MODE] = 0x61;
  }

  read(port: number): number {
    if (port === KEYBOARD_COMMAND) return STATUS_PASSED_AND_UNLOCKED | this.r[OUTPUT_FULL];
    this.r[OUTPUT_FULL] = 0;
    this.line(false);
    return this.r[OUTPUT];
  }

  write(port: number, value: number): void {
    const { r } = this;
    const awaiting = r[AWAITING];
    r[AWAITING] = 0;
    if (port === KEYBOARD_COMMAND) this.command(value);
    else if (awaiting === WRITE_MODE) r[MODE] = value;
    else if (awaiting === WRITE_OUTPUT_BUFFER) this.answer(value);
    else if (awaiting !== WRITE_OUTPUT_PORT) this.answer(ACKNOWLEDGE);
    else if ((value & 1) === 0) this.requestReset();
  }

  private command(value: number): void {
    if (value === READ_MODE) this.answer(this.r[MODE]);
    else if (value === DISABLE_KEYBOARD) this.r[MODE] |= MODE_DISABLED;
    else if (value === ENABLE_KEYBOARD) this.r[MODE] &= ~MODE_DISABLED;
    else if (value in ANSWERS) this.answer(ANSWERS[value]);
    else if ((value & 0xf1) === 0xf0) this.requestReset();
    else if ([WRITE_MODE, WRITE_OUTPUT_PORT, WRITE_OUTPUT_BUFFER].includes(value)) {
      this.r[AWAITING] = value;
    }
  }

  private answer(value: number): void {
    this.r[OUTPUT] = value;
    this.r[OUTPUT_FULL] = 1;
    this.line((this.r[MODE] & 1) !== 0);
  }
}
