// Many iterations of a forward string instruction at once, up to the end of a page. Each function
// returns how many it did, and 0 wherever that could differ from doing them one by one.

import { PAGE_SIZE } from '../../../core/layout.js';
import { maskOf, type Cpu } from '../cpu.js';
import { REP, type Instruction } from '../decode.js';
import { subtract } from '../flags.js';
import { BASE, CPL, CS, EAX, EDI, EDX, ES, ESI } from '../state.js';

export type Bulk = (cpu: Cpu, instruction: Instruction, limit: number) => number;

/** How many elements from `segment:offset` on lie in the same page. */
function roomAt(cpu: Cpu, segment: number, offset: number, size: number): number {
  return Math.floor((PAGE_SIZE - ((cpu.s[segment + BASE] + offset) & 0xfff)) / size);
}

/** The physical address of a range of plain RAM that nobody watches, or -1. */
function plainRam(
  cpu: Cpu,
  segment: number,
  offset: number,
  bytes: number,
  write: boolean,
): number {
  const { mmu, s } = cpu;
  if (bytes === 0 || cpu.checksAlignment || !cpu.allows(segment, offset, bytes, write)) return -1;
  const { generation } = mmu.translator;
  const physical = mmu.unobserved((s[segment + BASE] + offset) | 0, bytes, write, cpu.user);
  // After a TLB entry is lost, the next iteration would fetch and translate afresh.
  if (!mmu.ram.contains(physical) || mmu.translator.generation !== generation) return -1;
  if (!write) return physical;
  // The next iteration would also see what this one wrote over the instruction itself.
  const frame = mmu.ram.frameOf(physical);
  if (frame === 0) return physical;
  const start = frame + (physical & 0xfff);
  const pc = (s[CS + BASE] + cpu.startEip) | 0;
  const overwrites = (linear: number): boolean => {
    const host = mmu.fetch(linear, cpu.user);
    return host + 15 >= start && host < start + bytes + 15;
  };
  return overwrites(pc) || overwrites((cpu.linearPc - 1) | 0) ? -1 : physical;
}

export const bulkFill: Bulk = (cpu, { a: { size } }, limit) => {
  const count = Math.min(limit, roomAt(cpu, ES, cpu.s[EDI], size));
  const bytes = count * size;
  const physical = plainRam(cpu, ES, cpu.s[EDI], bytes, true);
  if (physical < 0) return 0;
  const { ram, arena } = cpu.mmu;
  const value = cpu.register(EAX, size);
  if (value === (Math.imul(value & 0xff, 0x01010101) & maskOf(size))) {
    ram.fill(physical, bytes, value & 0xff);
  } else {
    const host = ram.locate(physical, bytes, true);
    for (let i = 0; i < bytes; i++) arena.u8[host + i] = value >> (8 * (i & (size - 1)));
  }
  return count;
};

export const bulkCopy: Bulk = (cpu, { a: { size }, segment }, limit) => {
  const { s } = cpu;
  const count = Math.min(limit, roomAt(cpu, segment, s[ESI], size), roomAt(cpu, ES, s[EDI], size));
  const bytes = count * size;
  const source = plainRam(cpu, segment, s[ESI], bytes, false);
  if (source < 0) return 0;
  const destination = plainRam(cpu, ES, s[EDI], bytes, true);
  if (destination < 0 || (destination > source && destination < source + bytes)) return 0;
  const { ram, arena } = cpu.mmu;
  const from = ram.ensureFrame(source) + (source & 0xfff);
  arena.u8.copyWithin(ram.locate(destination, bytes, true), from, from + bytes);
  return count;
};

/** Goes as far as the pair that ends the repeat, and leaves that pair's flags. */
export const bulkCompare: Bulk = (cpu, { a: { size }, segment, repeat }, limit) => {
  const { s } = cpu;
  const count = Math.min(limit, roomAt(cpu, segment, s[ESI], size), roomAt(cpu, ES, s[EDI], size));
  const source = plainRam(cpu, segment, s[ESI], count * size, false);
  if (source < 0) return 0;
  const destination = plainRam(cpu, ES, s[EDI], count * size, false);
  if (destination < 0) return 0;
  const { ram } = cpu.mmu;
  const left = ram.ensureFrame(source) + (source & 0xfff);
  const right = ram.ensureFrame(destination) + (destination & 0xfff);
  const element = (host: number): number => cpu.mmu.load(host, size);
  const last = (count - 1) * size;
  let at = 0;
  while (at < last && (element(left + at) === element(right + at)) === (repeat === REP)) at += size;
  subtract(cpu, element(left + at), element(right + at), 0, size);
  return at / size + 1;
};

function bulkPort(output: boolean): Bulk {
  return (cpu, instruction, limit) => {
    const { size } = instruction.a;
    if (cpu.s[CPL] > cpu.iopl) return 0;
    const segment = output ? instruction.segment : ES;
    const offset = cpu.s[output ? ESI : EDI];
    const bytes = Math.min(limit, roomAt(cpu, segment, offset, size)) * size;
    const physical = plainRam(cpu, segment, offset, bytes, !output);
    if (physical < 0) return 0;
    const buffer = cpu.board.devices.ports.take(cpu.register(EDX, 2), size, bytes, output);
    if (!buffer) return 0;
    const { ram, arena } = cpu.mmu;
    const host = ram.locate(physical, buffer.length, !output);
    if (output) arena.u8.copyWithin(buffer.byteOffset, host, host + buffer.length);
    else arena.u8.set(buffer, host);
    return buffer.length / size;
  };
}

export const bulkInput = bulkPort(false);
export const bulkOutput = bulkPort(true);
