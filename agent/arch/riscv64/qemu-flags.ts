// The flags of QEMU's `virt` machine: its kernel, its virtio disk and its harts. The kernel's ELF
// file takes the first place among the disks, as the boot disk does on a PC.

import { FarmError } from '../../../protocol/index.js';
import { parseOptionList } from '../option-list.js';
import { harmless, noteMissing, type Flag, type FlagParse } from '../qemu-flags.js';

const [KERNEL, DISK] = [0, 1];
const NETWORK_CARD = /^(e1000|tulip|virtio-net|rtl8139|ne2k)/;
const USE_QEMU = 'It needs real QEMU (--engine qemu)';

function drive(parse: FlagParse, value: string): void {
  const known = 'file if format id media snapshot readonly cache aio file.locking';
  const options = parseOptionList(value, known.split(' '));
  if (options.if !== 'none')
    throw new FarmError('only if=none, with a virtio-blk-device, is emulated');
  if ((options.format ?? 'raw') !== 'raw') throw new FarmError('only format=raw is emulated');
  if (!options.file) throw new FarmError('file=IMAGE is missing');
  const writeBack = options.snapshot !== 'on' && options.readonly !== 'on';
  parse.unplaced.push({ path: options.file, writeBack });
}

function device(parse: FlagParse, value: string): void {
  const { driver = '', bus } = parseOptionList(value, 'any', 'driver');
  if (NETWORK_CARD.test(driver)) {
    throw new FarmError(`the emulator has no ${driver} network card. ${USE_QEMU}`);
  }
  if (driver !== 'virtio-blk-device') return noteMissing(parse, driver);
  if (bus !== 'virtio-mmio-bus.0') throw new FarmError('only bus=virtio-mmio-bus.0 is emulated');
}

function global(parse: FlagParse, value: string): void {
  const legacy = /^virtio-mmio\.force-legacy=(\w+)$/.exec(value)?.[1];
  if (legacy) parse.modernVirtio = /^(false|off|no)$/.test(legacy);
}

function bios(parse: FlagParse, value: string): void {
  if (value !== 'none') throw new FarmError(`the emulator has no SBI firmware. ${USE_QEMU}`);
  parse.noFirmware = true;
}

export const VIRT_FLAGS: Record<string, Flag> = {
  machine: harmless(
    'virt',
    /^(type=)?virt(,accel=\w+)?$/,
    'only virt, with no options, is emulated',
  ),
  bios: {
    value: 'none',
    help: 'there is no firmware: the kernel starts in machine mode',
    apply: bios,
  },
  kernel: {
    value: 'ELF',
    help: 'the kernel, linked at 0x80000000',
    apply: (parse, path) => (parse.disks[KERNEL] = { path, writeBack: false }),
  },
  drive: { value: 'file=IMAGE,if=none', help: 'a raw disk', apply: drive },
  device: { value: 'NAME[,OPTIONS]', help: 'virtio-blk-device, on the first bus', apply: device },
  global: {
    value: 'OPTION',
    help: 'virtio-mmio.force-legacy=false gives version 2',
    apply: global,
  },
  cpu: harmless('rv64', /^(rv64|max|any)(,|$)/, 'the harts are RV64IMAC, with Sstc'),
};

export function finishFlags({ disks, unplaced, noFirmware }: FlagParse): void {
  if (!disks[KERNEL]) throw new FarmError('there is no kernel to boot. Give -kernel ELF.');
  if (!noFirmware) {
    throw new FarmError(
      `without -bios none QEMU starts OpenSBI, which the emulator lacks. ${USE_QEMU}.`,
    );
  }
  if (unplaced.length > 1) throw new FarmError(`the emulator has one virtio disk. ${USE_QEMU}.`);
  disks[DISK] = unplaced[0];
}
