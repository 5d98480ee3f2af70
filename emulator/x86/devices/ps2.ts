// The PS/2 keyboard and mouse behind the 8042. They answer a driver's commands, but nobody presses a
// key or moves the mouse: the console is the serial port.

import type { Arena } from '../../core/arena.js';

const ACKNOWLEDGE = 0xfa;
const RESEND = 0xfe;
const SELF_TEST_PASSED = 0xaa;

// Commands to either device.
const IDENTIFY = 0xf2;
const SET_RATE = 0xf3;
const ENABLE = 0xf4;
const DISABLE = 0xf5;
const SET_DEFAULTS = 0xf6;
const RESET = 0xff;

// To the keyboard.
const SET_LEDS = 0xed;
const ECHO = 0xee;
const SCAN_CODE_SET = 0xf0;

// To the mouse.
const SCALE_1_TO_1 = 0xe6;
const SCALE_2_TO_1 = 0xe7;
const SET_RESOLUTION = 0xe8;
const READ_STATUS = 0xe9;
const STREAM_MODE = 0xea;
const READ_DATA = 0xeb;
const REMOTE_MODE = 0xf0;

// Words of state.
/** The command that waits for its parameter. */
const AWAITING = 0;
const SET = 1;
const STATUS = 1;
const RESOLUTION = 2;
const RATE = 3;

export class Ps2Keyboard {
  private readonly r: Int32Array;

  constructor(arena: Arena) {
    this.r = arena.ints(SET + 1);
  }

  reset(): void {
    this.r.set([0, 2]);
  }

  /** The bytes that it sends back. */
  answer(byte: number): number[] {
    const { r } = this;
    const awaiting = r[AWAITING];
    r[AWAITING] = 0;
    if (awaiting === SCAN_CODE_SET && byte === 0) return [ACKNOWLEDGE, r[SET]];
    if (awaiting === SCAN_CODE_SET && byte > 3) return [RESEND];
    if (awaiting === SCAN_CODE_SET) r[SET] = byte;
    if (awaiting !== 0) return [ACKNOWLEDGE];
    switch (byte) {
      case ECHO:
        return [ECHO];
      case IDENTIFY:
        return [ACKNOWLEDGE, 0xab, 0x83];
      case RESET:
        this.reset();
        return [ACKNOWLEDGE, SELF_TEST_PASSED];
      case SET_LEDS:
      case SCAN_CODE_SET:
      case SET_RATE:
        r[AWAITING] = byte;
        return [ACKNOWLEDGE];
      default:
        return [byte >= ENABLE ? ACKNOWLEDGE : RESEND];
    }
  }
}

/** For each command that does no more, the bit of the mouse's status that it changes, and to what. */
const SWITCHES: Record<number, [bit: number, on: boolean]> = {
  [SCALE_1_TO_1]: [0x10, false],
  [SCALE_2_TO_1]: [0x10, true],
  [DISABLE]: [0x20, false],
  [ENABLE]: [0x20, true],
  [STREAM_MODE]: [0x40, false],
  [REMOTE_MODE]: [0x40, true],
};
const STANDARD_MOUSE = 0;
const NO_MOVEMENT = [0x08, 0, 0];

export class Ps2Mouse {
  private readonly r: Int32Array;

  constructor(arena: Arena) {
    this.r = arena.ints(RATE + 1);
  }

  /** Four counts a millimetre, and 100 samples a second. */
  reset(): void {
    this.r.set([0, 0, 2, 100]);
  }

  /** The bytes that it sends back. */
  answer(byte: number): number[] {
    const { r } = this;
    const awaiting = r[AWAITING];
    r[AWAITING] = 0;
    if (awaiting !== 0) {
      r[awaiting === SET_RATE ? RATE : RESOLUTION] = byte;
      return [ACKNOWLEDGE];
    }
    if (byte in SWITCHES) {
      const [bit, on] = SWITCHES[byte];
      r[STATUS] = (r[STATUS] & ~bit) | (on ? bit : 0);
      return [ACKNOWLEDGE];
    }
    switch (byte) {
      case READ_STATUS:
        return [ACKNOWLEDGE, ...r.subarray(STATUS)];
      case READ_DATA:
        return [ACKNOWLEDGE, ...NO_MOVEMENT];
      case IDENTIFY:
        return [ACKNOWLEDGE, STANDARD_MOUSE];
      case SET_RESOLUTION:
      case SET_RATE:
        r[AWAITING] = byte;
        return [ACKNOWLEDGE];
      case SET_DEFAULTS:
      case RESET:
        this.reset();
        return byte === RESET ? [ACKNOWLEDGE, SELF_TEST_PASSED, STANDARD_MOUSE] : [ACKNOWLEDGE];
      default:
        return [RESEND];
    }
  }
}
