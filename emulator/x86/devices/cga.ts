// The CGA text screen: plain RAM at 0xb8000, and the 6845's registers, which hold the cursor.

import type { Arena } from '../../core/arena.js';
import type { Ram } from '../../core/ram.js';
import type { PortDevice } from './port-bus.js';

const SCREEN = 0xb8000;
const COLUMNS = 80;
const ROWS = 25;
const INDEX_PORT = 0x3d4;
const DATA_PORT = 0x3d5;
const STATUS_PORT = 0x3da;

const REGISTERS = 32;
const INDEX = REGISTERS;
const STATUS = REGISTERS + 1;

export class Cga implements PortDevice {
  private readonly r: Uint8Array;

  constructor(
    arena: Arena,
    private readonly ram: Ram,
  ) {
    this.r = arena.bytes(STATUS + 1);
  }

  reset(): void {
    this.r.fill(0);
    this.ram.fill(SCREEN, 4096, 0);
  }

  read(port: number): number {
    // A program that waits for the retrace sees it begin and end in turn.
    if (port === STATUS_PORT) return (this.r[STATUS] ^= 0x09);
    if (port === INDEX_PORT) return this.r[INDEX];
    return port === DATA_PORT ? this.r[this.r[INDEX] % REGISTERS] : 0xff;
  }

  write(port: number, value: number): void {
    if (port === INDEX_PORT) this.r[INDEX] = value;
    if (port === DATA_PORT) this.r[this.r[INDEX] % REGISTERS] = value;
  }

  text(): string {
    const cells = this.ram.read(SCREEN, 2 * COLUMNS * ROWS);
    const characters = cells.filter((_, i) => i % 2 === 0).map((byte) => Math.max(byte, 0x20));
    const row = (i: number): string =>
      String.fromCharCode(...characters.subarray(i * COLUMNS, (i + 1) * COLUMNS)).trimEnd();
    const rows = Array.from({ length: ROWS }, (_, i) => row(i));
    return rows.join('\n').trimEnd();
  }
}
