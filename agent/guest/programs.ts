// Which ELF file a guest is running. Every xv6 program is linked at the same address, and each
// kernel keeps its process table differently, so we compare the guest's memory with the files.

import type { Inspector } from '../../gdbstub/arch/index.js';
import type { GuestRecord } from '../../protocol/index.js';
import { parseElf, type Elf } from './elf.js';
import type { ReadBlob } from './record.js';

const PAGE = 4096;
/** A program may overwrite a little of its own code. */
const MAX_CHANGED_SHARE = 1 / 16;
const SAMPLE_BYTES = 4096;

const codeSize = (elf: Elf) =>
  elf.sections.reduce((sum, { kind, size }) => sum + (kind === 'code' ? size : 0), 0);

const isKernel = ({ segments, architecture }: Elf) =>
  segments.some(({ physical }) => physical >= architecture.kernelLoadAddress);

function isOnDisk(elf: Elf, disk: Uint8Array): boolean {
  const code = elf.sections.find(({ kind }) => kind === 'code')?.bytes ?? new Uint8Array();
  const image = Buffer.from(disk.buffer, disk.byteOffset, disk.length);
  return code.length > 0 && image.includes(Buffer.from(code.subarray(-SAMPLE_BYTES)));
}

/** How many bytes of code and constants differ in memory; undefined if it is another program. */
function distance(elf: Elf, read: (page: number) => Uint8Array): number | undefined {
  const fixed = elf.sections.filter(({ kind }) => kind !== 'data');
  const allowed = fixed.reduce((sum, { bytes }) => sum + bytes.length, 0) * MAX_CHANGED_SHARE;
  let [compared, changed] = [0, 0];
  for (const { address, bytes } of fixed) {
    for (let done = 0; done < bytes.length;) {
      const offset = (address + done) % PAGE;
      const count = Math.min(PAGE - offset, bytes.length - done);
      const page = read(address + done - offset);
      if (page.length === PAGE) {
        for (let i = 0; i < count; i++) if (page[offset + i] !== bytes[done + i]) changed++;
        if (changed > allowed) return undefined;
        compared += count;
      }
      done += count;
    }
  }
  return compared > 0 && changed <= compared * MAX_CHANGED_SHARE ? changed : undefined;
}

export class Programs {
  readonly kernel: Elf | undefined;
  /** All the others, which include the boot loader. */
  readonly user: Elf[];

  /** With the boot disk, a stale or second kernel in the tree is told from the one that boots. */
  constructor(elfs: Elf[], bootDisk?: Uint8Array) {
    const kernels = elfs
      .filter(isKernel)
      .sort((a, b) => codeSize(b) - codeSize(a) || a.bytes.length - b.bytes.length);
    this.kernel = bootDisk ? kernels.find((elf) => isOnDisk(elf, bootDisk)) : kernels[0];
    this.user = elfs.filter((elf) => elf !== this.kernel);
  }

  /**
   * The program mapped in an address space, by default the CPU's current one. Programs with equal
   * code cannot be told apart, and then `likely` says which name to prefer.
   */
  running(cpu: Pick<Inspector, 'read'>, space?: number, likely?: string): Elf | undefined {
    const matches = this.matching(cpu, space);
    return matches.find((elf) => elf.command === likely) ?? matches[0];
  }

  /** All the programs that fit an address space best. */
  matching(cpu: Pick<Inspector, 'read'>, space?: number): Elf[] {
    const pages = new Map<number, Uint8Array>();
    const read = (page: number) => {
      if (!pages.has(page)) pages.set(page, cpu.read(page, PAGE, space));
      return pages.get(page)!;
    };
    const distances = this.user.map((elf) => distance(elf, read) ?? Infinity);
    const least = Math.min(...distances);
    return least === Infinity ? [] : this.user.filter((_, index) => distances[index] === least);
  }
}

export async function loadPrograms(record: GuestRecord, read: ReadBlob): Promise<Programs> {
  const elfs = await Promise.all(
    record.programs.map(async ({ name, digest }) => parseElf(name, await read(digest))),
  );
  const bootDisk = record.disks[0] ? await read(record.disks[0]) : undefined;
  return new Programs(
    elfs.filter((elf) => elf !== undefined),
    bootDisk,
  );
}
