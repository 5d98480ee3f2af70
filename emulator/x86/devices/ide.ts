// One IDE channel with up to two ATA drives, in PIO mode.
//
// A command takes guest time, so that its interrupt comes after the driver has gone to sleep. A
// driver that polls instead finds it done at the first look, and so wastes none.

import type { Arena } from '../../core/arena.js';
import type { Alarm, Clock } from '../../core/clock.js';
import { Unsupported } from '../../core/unsupported.js';
import { SECTOR_BYTES, type Disk } from '../../devices/disk.js';
import type { InterruptLine } from '../../devices/interrupt-line.js';
import type { PortDevice } from './port-bus.js';

// Registers by their offset in the command block, then state of our own.
const DATA = 0;
const ERROR = 1;
const SECTOR_COUNT = 2;
const LBA_LOW = 3;
const LBA_MID = 4;
const LBA_HIGH = 5;
const DEVICE = 6;
const STATUS = 7;
const CONTROL = 8;
const COMMAND = 9;
const NEXT_SECTOR = 10;
const SECTORS_LEFT = 11;
const BLOCK_SECTORS = 12;
const MULTIPLE = 13;
const POSITION = 14;
const END = 15;

const BSY = 0x80;
const READY = 0x50;
const DRQ = 0x08;
const ERR = 0x01;
const ABRT = 0x04;
const LBA = 0x40;
const NIEN = 0x02;
const SRST = 0x04;

const READ_SECTORS = 0x20;
const WRITE_SECTORS = 0x30;
const EXECUTE_DEVICE_DIAGNOSTIC = 0x90;
const READ_MULTIPLE = 0xc4;
const WRITE_MULTIPLE = 0xc5;
const SET_MULTIPLE_MODE = 0xc6;
const IDENTIFY_DEVICE = 0xec;
/** Recalibrate, verify, seek, set the geometry, standby, idle, flush and set features. */
const WITHOUT_EFFECT = new Set([0x10, 0x40, 0x41, 0x70, 0x91, 0xe0, 0xe1, 0xe7, 0xea, 0xef]);
const ANSWERED = new Set([EXECUTE_DEVICE_DIAGNOSTIC, IDENTIFY_DEVICE]);
const DMA = new Set([0x25, 0x35, 0xc8, 0xc9, 0xca, 0xcb]);
const LBA48 = new Set([0x24, 0x29, 0x34, 0x39]);

const MAX_MULTIPLE = 16;
const HEADS = 16;
const SECTORS_PER_TRACK = 63;

export class IdeChannel implements PortDevice {
  private readonly r: Int32Array;
  private readonly buffer: Uint8Array;
  private readonly completion: Alarm;

  constructor(
    arena: Arena,
    private readonly clock: Clock,
    private readonly line: InterruptLine,
    private readonly base: number,
    private readonly disks: readonly (Disk | undefined)[],
    private readonly latency: () => number,
  ) {
    this.r = arena.ints(END + 1);
    this.buffer = arena.bytes(MAX_MULTIPLE * SECTOR_BYTES);
    this.completion = clock.alarm(() => this.complete());
  }

  reset(): void {
    const { r } = this;
    r.fill(0);
    this.showSignature();
    r[STATUS] = READY;
    r[MULTIPLE] = MAX_MULTIPLE;
    this.completion.cancel();
  }

  /** What an ATA drive that has passed its self test leaves in the registers. */
  private showSignature(): void {
    const { r } = this;
    r[ERROR] = r[SECTOR_COUNT] = r[LBA_LOW] = 1;
    r[LBA_MID] = r[LBA_HIGH] = 0;
    r[DEVICE] = 0xa0;
  }

  get busy(): boolean {
    return (this.r[STATUS] & BSY) !== 0;
  }

  private get disk(): Disk | undefined {
    return this.disks[(this.r[DEVICE] >> 4) & 1];
  }

  isWide(port: number): boolean {
    return port === this.base + DATA;
  }

  read(port: number, size: number): number {
    const register = port - this.base;
    if (register === DATA) return this.transfer(size, undefined);
    // The first drive answers for an absent second one, but has no status to give for it.
    const shared = register > ERROR && register < STATUS && this.disks.some(Boolean);
    if (!this.disk && !shared) return 0;
    if (register < STATUS) return this.r[register];
    if (this.busy) this.complete();
    // The alternate status, in the control block, leaves the interrupt standing.
    if (register === STATUS) this.line(false);
    return this.r[STATUS];
  }

  write(port: number, value: number, size: number): void {
    const register = port - this.base;
    if (register === DATA) this.transfer(size, value);
    else if (register === STATUS) this.execute(value);
    else if (register > STATUS) this.control(value);
    else if (register !== ERROR) this.r[register] = value;
  }

  take(port: number, size: number, limit: number, write: boolean): Uint8Array | undefined {
    const { r } = this;
    // The block's last element is left to `transfer`, which ends the block at the right time.
    const length = Math.min(limit, (r[END] - r[POSITION] - 1) & -size);
    if (!this.isWide(port) || !this.wantsData(write) || length <= 0) return undefined;
    r[POSITION] += length;
    return this.buffer.subarray(r[POSITION] - length, r[POSITION]);
  }

  private wantsData(write: boolean): boolean {
    return (this.r[STATUS] & DRQ) !== 0 && write === (this.r[COMMAND] === WRITE_SECTORS);
  }

  private transfer(size: number, written: number | undefined): number {
    const { r, buffer } = this;
    if (this.busy && written === undefined) this.complete();
    if (!this.wantsData(written !== undefined)) return 0;
    let value = 0;
    for (let i = 0; i < size && r[POSITION] < r[END]; i++, r[POSITION]++) {
      if (written !== undefined) buffer[r[POSITION]] = written >> (8 * i);
      value |= buffer[r[POSITION]] << (8 * i);
    }
    if (r[POSITION] === r[END]) this.endBlock();
    return value;
  }

  private control(value: number): void {
    if (value & SRST) this.reset();
    if (value & (SRST | NIEN)) this.line(false);
    this.r[CONTROL] = value;
  }

  private execute(command: number): void {
    const { r, disk } = this;
    if (!disk || this.busy) return;
    if (DMA.has(command) || LBA48.has(command)) {
      const feature = DMA.has(command) ? 'DMA' : '48-bit addressing';
      throw new Unsupported(`ATA ${feature} (command 0x${command.toString(16)})`);
    }
    this.line(false);
    r[ERROR] = r[SECTORS_LEFT] = 0;
    r[COMMAND] = command;
    if ((command & ~1) === READ_SECTORS) this.begin(disk, READ_SECTORS, 1);
    else if ((command & ~1) === WRITE_SECTORS) this.begin(disk, WRITE_SECTORS, 1);
    else if (command === READ_MULTIPLE) this.begin(disk, READ_SECTORS, r[MULTIPLE]);
    else if (command === WRITE_MULTIPLE) this.begin(disk, WRITE_SECTORS, r[MULTIPLE]);
    else if (command === SET_MULTIPLE_MODE) this.setMultiple(r[SECTOR_COUNT]);
    else if (!ANSWERED.has(command) && !WITHOUT_EFFECT.has(command)) r[ERROR] = ABRT;

    if (r[COMMAND] === WRITE_SECTORS && r[ERROR] === 0) this.openBlock();
    else this.work();
  }

  private setMultiple(sectors: number): void {
    if (sectors > MAX_MULTIPLE || sectors & (sectors - 1)) this.r[ERROR] = ABRT;
    else this.r[MULTIPLE] = sectors;
  }

  private begin(disk: Disk, command: number, blockSectors: number): void {
    const { r } = this;
    const cylinder = (r[LBA_HIGH] << 8) | r[LBA_MID];
    const head = r[DEVICE] & 0xf;
    const first =
      r[DEVICE] & LBA
        ? (head << 24) | (cylinder << 8) | r[LBA_LOW]
        : (cylinder * HEADS + head) * SECTORS_PER_TRACK + r[LBA_LOW] - 1;
    r[COMMAND] = command;
    r[NEXT_SECTOR] = first;
    r[SECTORS_LEFT] = r[SECTOR_COUNT] || 256;
    r[BLOCK_SECTORS] = blockSectors;
    if (blockSectors === 0 || first < 0 || first + r[SECTORS_LEFT] > disk.sectors) r[ERROR] = ABRT;
  }

  private work(): void {
    this.r[STATUS] = BSY | READY;
    this.completion.set(this.clock.now + this.latency());
  }

  private complete(): void {
    const { r, disk } = this;
    this.completion.cancel();
    r[STATUS] = READY;
    if (r[ERROR] !== 0 || !disk) r[STATUS] |= ERR;
    else if (r[COMMAND] === EXECUTE_DEVICE_DIAGNOSTIC) this.showSignature();
    else if (r[COMMAND] === IDENTIFY_DEVICE) this.identify(disk);
    else if (r[SECTORS_LEFT] > 0) this.openBlock();
    if ((r[CONTROL] & NIEN) === 0) this.line(true);
  }

  private openBlock(): void {
    const { r, disk } = this;
    r[POSITION] = 0;
    r[END] = Math.min(r[SECTORS_LEFT], r[BLOCK_SECTORS]) * SECTOR_BYTES;
    r[STATUS] = READY | DRQ;
    if (r[COMMAND] !== READ_SECTORS) return;
    for (let at = 0; at < r[END]; at += SECTOR_BYTES, r[SECTORS_LEFT]--) {
      if (disk && r[NEXT_SECTOR] < disk.sectors) disk.read(r[NEXT_SECTOR]++, this.buffer, at);
    }
  }

  private endBlock(): void {
    const { r, disk } = this;
    r[STATUS] = READY;
    if (r[COMMAND] === WRITE_SECTORS) {
      for (let at = 0; at < r[END]; at += SECTOR_BYTES, r[SECTORS_LEFT]--) {
        const sector = this.buffer.subarray(at, at + SECTOR_BYTES);
        if (disk && r[NEXT_SECTOR] < disk.sectors) disk.write(r[NEXT_SECTOR]++, sector);
      }
    }
    if (r[COMMAND] !== IDENTIFY_DEVICE) r[SECTOR_COUNT] = r[SECTORS_LEFT];
    if (r[COMMAND] === WRITE_SECTORS || r[SECTORS_LEFT] > 0) this.work();
  }

  private identify(disk: Disk): void {
    const words = new Uint16Array(this.buffer.buffer, this.buffer.byteOffset, 256).fill(0);
    words[0] = 0x40;
    words[1] = Math.min(16383, Math.floor(disk.sectors / (HEADS * SECTORS_PER_TRACK)));
    words[3] = HEADS;
    words[6] = SECTORS_PER_TRACK;
    Buffer.from('XV6FARM DISK'.padEnd(40))
      .swap16()
      .copy(this.buffer, 2 * 27);
    words[47] = 0x8000 | MAX_MULTIPLE;
    words[49] = 1 << 9;
    words[59] = 0x100 | this.r[MULTIPLE];
    words[60] = disk.sectors;
    words[61] = disk.sectors >>> 16;
    this.r[POSITION] = 0;
    this.r[END] = SECTOR_BYTES;
    this.r[STATUS] = READY | DRQ;
  }
}
