// Port I/O, and who may do it.

import { Fault, GP } from '../../fault.js';
import type { Cpu } from '../cpu.js';
import { TSS_32 } from '../descriptors.js';
import { ACCESS, BASE, CPL, EDX, ES, LIMIT, TR } from '../state.js';

const IO_MAP_BASE = 102;

function checkPort(cpu: Cpu, port: number, size: number): void {
  const { s, mmu } = cpu;
  if (s[CPL] === 0 || s[CPL] <= cpu.iopl) return;
  const limit = s[TR + LIMIT] >>> 0;
  if ((s[TR + ACCESS] & 0x1d) !== TSS_32 || limit <= IO_MAP_BASE) throw new Fault(GP, 0);
  const offset = mmu.read((s[TR + BASE] + IO_MAP_BASE) | 0, 2, 0) + (port >> 3);
  if (offset + 1 > limit) throw new Fault(GP, 0);
  const denied = mmu.read((s[TR + BASE] + offset) | 0, 2, 0) >> (port & 7);
  if (denied & ((1 << size) - 1)) throw new Fault(GP, 0);
}

export function readPort(cpu: Cpu, port: number, size: number): number {
  checkPort(cpu, port, size);
  return cpu.board.devices.readPort(port, size);
}

export function writePort(cpu: Cpu, port: number, size: number, value: number): void {
  checkPort(cpu, port, size);
  cpu.board.devices.writePort(port, size, value);
}

export function inputElement(cpu: Cpu, offset: number, size: number): void {
  const port = cpu.register(EDX, 2);
  checkPort(cpu, port, size);
  // A device cannot take back what it has given, so any fault must come first.
  cpu.checkWritable(ES, offset, size);
  cpu.write(ES, offset, size, cpu.board.devices.readPort(port, size));
}

export function outputElement(cpu: Cpu, segment: number, offset: number, size: number): void {
  const port = cpu.register(EDX, 2);
  checkPort(cpu, port, size);
  cpu.board.devices.writePort(port, size, cpu.read(segment, offset, size));
}

/** Moves up to `bytes` between plain RAM and a device's buffer. Returns how many elements. */
export function transferBuffer(
  cpu: Cpu,
  physical: number,
  bytes: number,
  size: number,
  output: number,
): number {
  const buffer = cpu.board.devices.ports.take(cpu.register(EDX, 2), size, bytes, output !== 0);
  if (!buffer) return 0;
  const { ram, arena } = cpu.mmu;
  const host = ram.locate(physical, buffer.length, !output);
  if (output) arena.u8.copyWithin(buffer.byteOffset, host, host + buffer.length);
  else arena.u8.set(buffer, host);
  return buffer.length / size;
}
