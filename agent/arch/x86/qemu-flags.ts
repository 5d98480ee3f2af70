// The flags of QEMU's `pc` machine: its IDE disks, its CPU and its ISA devices.

import { FarmError } from '../../../protocol/index.js';
import { parseOptionList } from '../option-list.js';
import { harmless, noteMissing, wholeNumber } from '../qemu-flags.js';
import type { DiskFlag, Flag, FlagParse } from '../qemu-flags.js';

const IDE_POSITIONS = 4;

function place(parse: FlagParse, index: number, disk: DiskFlag): void {
  if (parse.disks[index]) throw new FarmError(`IDE position ${index} already has a disk`);
  parse.disks[index] = disk;
}

function drive(parse: FlagParse, value: string): void {
  const known = 'file index bus unit media format if snapshot readonly id cache aio file.locking';
  const options = parseOptionList(value, known.split(' '));
  const only = (key: string, allowed: string) => {
    if ((options[key] ?? allowed) !== allowed)
      throw new FarmError(`only ${key}=${allowed} is emulated`);
  };
  only('media', 'disk');
  only('format', 'raw');
  only('if', 'ide');
  if (!options.file) throw new FarmError('file=IMAGE is missing');
  const writeBack = options.snapshot !== 'on' && options.readonly !== 'on';
  const disk = { path: options.file, writeBack };
  if (options.index !== undefined) {
    place(parse, wholeNumber(options.index, 'index', 0, IDE_POSITIONS - 1), disk);
  } else if (options.bus !== undefined || options.unit !== undefined) {
    const [bus, unit] = ['bus', 'unit'].map((key) => wholeNumber(options[key] ?? '0', key, 0, 1));
    place(parse, bus * 2 + unit, disk);
  } else {
    parse.unplaced.push(disk);
  }
}

function device(parse: FlagParse, value: string): void {
  const { driver = '', drive } = parseOptionList(value, 'any', 'driver');
  if (drive) throw new FarmError('a disk can only be given as an IDE -drive');
  if (driver !== 'isa-debug-exit') return noteMissing(parse, driver);
  const { iobase } = parseOptionList(value, ['driver', 'iobase', 'iosize', 'id'], 'driver');
  parse.debugExitPort = wholeNumber(iobase ?? '0x501', 'iobase', 0, 0xffff);
}

const hardDisk = (index: number): Flag => ({
  value: 'IMAGE',
  help: `the disk at IDE position ${index}`,
  apply: (parse, path) => place(parse, index, { path, writeBack: true }),
});

export const PC_FLAGS: Record<string, Flag> = {
  drive: { value: 'file=IMAGE[,index=N]', help: 'a raw IDE disk', apply: drive },
  hda: hardDisk(0),
  hdb: hardDisk(1),
  hdc: hardDisk(2),
  hdd: hardDisk(3),
  device: {
    value: 'NAME[,OPTIONS]',
    help: 'isa-debug-exit ends the guest; any card is left out, with a warning',
    apply: device,
  },
  machine: harmless(
    'pc',
    /^((type=)?pc(-i440fx[\d.-]*)?|accel=[\w:]+)(,|$)/,
    'only pc is emulated',
  ),
  cpu: harmless('qemu32', /^(qemu32|qemu64|pentium[23]?|486|max)$/, 'the CPU is an i686'),
  boot: harmless('c', /^(order=)?c(,|$)/, 'only the first hard disk can boot'),
};

export function finishFlags({ disks, unplaced }: FlagParse): void {
  for (let index = 0; index < IDE_POSITIONS; index++) disks[index] ??= undefined;
  for (const disk of unplaced) {
    const free = disks.indexOf(undefined);
    if (free < 0)
      throw new FarmError(`${disk.path}: all ${IDE_POSITIONS} IDE positions are taken.`);
    disks[free] = disk;
  }
  if (!disks[0]) {
    throw new FarmError('there is no disk to boot from. Give -drive file=xv6.img,index=0.');
  }
}
