// What a BIOS would have left in memory: its data area, the tables of the MultiProcessor
// Specification 1.4, and the boot sector.

import type { Ram } from '../../core/ram.js';
import { SECTOR_BYTES, type Disk } from '../../devices/disk.js';
import { NO_BIOS_VECTOR } from '../cpu/interrupts.js';
import { FEATURES, SIGNATURE } from '../cpu/ops/identity.js';
import { pinOf } from './interrupt-router.js';
import { IOAPIC_VERSION } from './ioapic.js';

export const BOOT_ADDRESS = 0x7c00;
export const LAPIC_ADDRESS = 0xfee00000;
/** Its ID register: the one that can be read with no effect, at any time. */
export const LAPIC_ID_ADDRESS = LAPIC_ADDRESS + 0x20;
export const IOAPIC_ADDRESS = 0xfec00000;

const MP_POINTER = 0xf5b00;
const MP_TABLE = MP_POINTER + 16;
const IRET = 0xcf;
/** `cli; hlt`, and a jump back: what runs when no disk can be booted. */
const NOTHING_TO_BOOT = [0xfa, 0xf4, 0xeb, 0xfc];

const word = (value: number): number[] => [value & 0xff, (value >> 8) & 0xff];
const long = (value: number): number[] => [...word(value), ...word(value >> 16)];
const text = (value: string): number[] => [...Buffer.from(value)];
const zeros = (count: number): number[] => new Array<number>(count).fill(0);

function withChecksum(bytes: number[], at: number): number[] {
  return bytes.with(at, -bytes.reduce((sum, byte) => sum + byte) & 0xff);
}

function multiprocessorTable(cpus: number): number[] {
  const entries: number[][] = [];
  for (let id = 0; id < cpus; id++) {
    entries.push([
      0,
      id,
      0x14,
      id === 0 ? 3 : 1,
      ...long(SIGNATURE),
      ...long(FEATURES),
      ...zeros(8),
    ]);
  }
  entries.push([1, 0, ...text('ISA   ')]);
  entries.push([2, 0, IOAPIC_VERSION, 1, ...long(IOAPIC_ADDRESS)]);
  for (let irq = 0; irq < 16; irq++)
    if (irq !== 2) entries.push([3, 0, 0, 0, 0, irq, 0, pinOf(irq)]);

  const body = entries.flat();
  const header = [
    ...[...text('PCMP'), ...word(44 + body.length), 4, 0],
    ...[...text('XV6FARM '), ...text('PC          '), ...zeros(6)],
    ...[...word(entries.length), ...long(LAPIC_ADDRESS), ...zeros(4)],
  ];
  return withChecksum([...header, ...body], 7);
}

export function installFirmware(ram: Ram, cpus: number, bootDisk: Disk | undefined): void {
  for (let vector = 0; vector < 256; vector++) ram.poke(4 * vector, NO_BIOS_VECTOR);
  ram.write(0xf0000 + (NO_BIOS_VECTOR & 0xffff), [IRET]);

  // The first serial port, the segment of the extended data area, and the KiB of base memory.
  ram.write(0x400, word(0x3f8));
  ram.write(0x40e, word(0x9fc0));
  ram.write(0x413, word(639));

  ram.write(MP_POINTER, withChecksum([...text('_MP_'), ...long(MP_TABLE), 1, 4, ...zeros(6)], 10));
  ram.write(MP_TABLE, multiprocessorTable(cpus));

  const sector = new Uint8Array(SECTOR_BYTES);
  bootDisk?.read(0, sector, 0);
  const bootable = sector[510] === 0x55 && sector[511] === 0xaa;
  ram.write(BOOT_ADDRESS, bootable ? sector : NOTHING_TO_BOOT);
}
