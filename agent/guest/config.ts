// From QEMU's flags to a guest's configuration, and from the guest's disks back to their files.

import { createHash } from 'node:crypto';
import { accessSync, closeSync, constants, openSync, statSync, writeSync } from 'node:fs';
import { resolve } from 'node:path';
import { readDiskImage } from '../../emulator/disk-image.js';
import type { MachineConfig } from '../../emulator/index.js';
import type { ObservableMachine } from '../../gdbstub/arch/index.js';
import { FarmError } from '../../protocol/index.js';
import { guestArchitecture } from '../arch/index.js';
import type { QemuFlags } from './flags.js';

/** With the input log, all that a run depends on. */
export interface GuestConfig extends MachineConfig {
  /** Absent means x86. */
  arch?: string;
  noReboot?: boolean;
  modernVirtio?: boolean;
}

export type DiskWrites = { offset: number; bytes: Uint8Array }[];

const MAX_IMAGE_BYTES = 2 ** 30;

export function readImage(path: string): Uint8Array {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) throw new FarmError(`the disk image ${path} does not exist. Build it first.`);
  if (!stats.isFile()) throw new FarmError(`the disk image ${path} is not a file.`);
  if (stats.size > MAX_IMAGE_BYTES) throw new FarmError(`the disk image ${path} is over 1 GiB.`);
  const file = openSync(path, 'r');
  try {
    return readDiskImage(file);
  } finally {
    closeSync(file);
  }
}

/** `read` gets each path as the flags spell it. The flags of a submission may name any file. */
export function guestConfig(
  flags: QemuFlags,
  seed: number,
  read: (path: string) => Uint8Array = readImage,
): GuestConfig {
  const { cpus, memoryMiB, noReboot, debugExitPort, modernVirtio } = flags;
  const disks = flags.disks.map((disk) => disk && read(disk.path));
  const arch = flags.arch === guestArchitecture().name ? undefined : flags.arch;
  return { arch, cpus, memoryMiB, disks, seed, noReboot, debugExitPort, modernVirtio };
}

export async function createMachine(config: GuestConfig): Promise<ObservableMachine> {
  try {
    return await guestArchitecture(config.arch).createMachine({ ...config, burstInput: true });
  } catch (error) {
    // Such as a kernel for another machine, which is advice to a user and no fault of ours.
    const isAdvice = error instanceof Error && error.constructor.name === 'ConfigError';
    throw isAdvice ? new FarmError(error.message) : error;
  }
}

const digests = new WeakMap<Uint8Array, string>();

/** Hashing an image costs about as much as running a case, so keep using the same array. */
export function imageDigest(image: Uint8Array): string {
  let digest = digests.get(image);
  if (!digest) digests.set(image, (digest = createHash('sha256').update(image).digest('hex')));
  return digest;
}

export function configKey(config: GuestConfig): string {
  const disks = config.disks.map((disk) => disk && imageDigest(disk));
  const entries = Object.entries({ ...config, noReboot: !!config.noReboot, disks });
  return JSON.stringify(entries.filter(([, value]) => value !== undefined).sort());
}

/** Finds out before the guest starts whether its writes could be saved. */
export function checkWritable(flags: QemuFlags): void {
  for (const disk of flags.disks) {
    try {
      if (disk?.writeBack) accessSync(disk.path, constants.W_OK);
    } catch {
      throw new FarmError(`the disk image ${disk?.path} is not writable. Add -snapshot.`);
    }
  }
}

/** Saves what the guest wrote, to those images that the flags do not protect. */
export function writeBack(flags: QemuFlags, writes: DiskWrites[], folder = '.'): void {
  for (const [index, disk] of flags.disks.entries()) {
    if (!disk?.writeBack || !writes[index]?.length) continue;
    const file = openSync(resolve(folder, disk.path), 'r+');
    try {
      for (const { offset, bytes } of writes[index])
        writeSync(file, bytes, 0, bytes.length, offset);
    } finally {
      closeSync(file);
    }
  }
}
