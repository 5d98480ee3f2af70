// What `-kernel` does with no firmware: an ELF file's segments go to their physical addresses. The
// harts begin at the start of RAM.

import { ConfigError } from '../../core/guest-machine.js';
import { RAM_BASE } from '../wiring.js';
import type { GuestMemory } from './guest-memory.js';

const ELF_MAGIC = 0x464c457f;
const ELF_HEADER_BYTES = 64;
const PROGRAM_HEADER_BYTES = 56;
const ELFCLASS64 = 2;
const ELFDATA2LSB = 1;
const EM_RISCV = 243;
const PT_LOAD = 1;

interface Segment {
  address: number;
  bytes: Uint8Array;
  /** What `bytes` does not fill is zeroed. */
  size: number;
}

const hex = (address: number): string => `0x${address.toString(16)}`;

function segmentsOf(kernel: Uint8Array): Segment[] {
  const file = Buffer.from(kernel.buffer, kernel.byteOffset, kernel.length);
  if (file.length === 0) throw new ConfigError('the kernel is an empty file. Build it again.');
  if (file.length < 4 || file.readUInt32LE(0) !== ELF_MAGIC) {
    throw new ConfigError("the kernel is not an ELF file. Give -kernel the linker's output.");
  }
  const slice = (offset: number, length: number): Buffer => {
    if (length === 0 || offset + length <= file.length)
      return file.subarray(offset, offset + length);
    throw new ConfigError("the kernel's ELF file is cut short or damaged. Build it again.");
  };
  const header = slice(0, ELF_HEADER_BYTES);
  if (
    header[4] !== ELFCLASS64 ||
    header[5] !== ELFDATA2LSB ||
    header.readUInt16LE(18) !== EM_RISCV
  ) {
    throw new ConfigError('the kernel is not built for 64-bit RISC-V. Check the tool prefix.');
  }
  const [table, count] = [Number(header.readBigUInt64LE(32)), header.readUInt16LE(56)];
  const segments: Segment[] = [];
  for (let i = 0; i < count; i++) {
    const entry = slice(table + i * PROGRAM_HEADER_BYTES, PROGRAM_HEADER_BYTES);
    const [offset, address, length, size] = [8, 24, 32, 40].map((at) =>
      Number(entry.readBigUInt64LE(at)),
    );
    if (entry.readUInt32LE(0) !== PT_LOAD || size === 0) continue;
    segments.push({ address, bytes: slice(offset, Math.min(length, size)), size });
  }
  return segments;
}

/** Throws a ConfigError for a kernel that could not run. What lies outside RAM is dropped. */
export function loadKernel(kernel: Uint8Array, memory: GuestMemory): void {
  const segments = segmentsOf(kernel);
  const end = RAM_BASE + memory.size;
  if (!segments.some(({ address, size }) => address < end && address + size > RAM_BASE)) {
    throw new ConfigError(`no part of the kernel lies in RAM. Link it at ${hex(RAM_BASE)}.`);
  }
  let room = memory.size;
  for (const { address, bytes, size } of segments) {
    const [from, to] = [Math.max(address, RAM_BASE), Math.min(address + size, end)];
    if (from >= to) continue;
    room -= to - from;
    if (room < 0) throw new ConfigError("the kernel's segments overlap. Check its linker script.");
    const loaded = bytes.subarray(from - address, to - address);
    memory.write(from, loaded);
    memory.zero(from + loaded.length, to - from - loaded.length);
  }
}
