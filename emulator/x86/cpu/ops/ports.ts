// Port I/O, and who may do it.

import { Fault, GP } from '../../fault.js';
import type { Cpu, Handler } from '../cpu.js';
import { TSS_32 } from '../descriptors.js';
import { ACCESS, BASE, CPL, LIMIT, TR } from '../state.js';

const IO_MAP_BASE = 102;

export function checkPort(cpu: Cpu, port: number, size: number): void {
  const { s, mmu } = cpu;
  if (s[CPL] <= cpu.iopl) return;
  const limit = s[TR + LIMIT] >>> 0;
  if ((s[TR + ACCESS] & 0x1d) !== TSS_32 || limit <= IO_MAP_BASE) throw new Fault(GP, 0);
  const offset = mmu.read((s[TR + BASE] + IO_MAP_BASE) | 0, 2, 0) + (port >> 3);
  if (offset + 1 > limit) throw new Fault(GP, 0);
  const denied = mmu.read((s[TR + BASE] + offset) | 0, 2, 0) >> (port & 7);
  if (denied & ((1 << size) - 1)) throw new Fault(GP, 0);
}

export const ports = {
  in(cpu, { a, b }) {
    const port = cpu.get(b);
    checkPort(cpu, port, a.size);
    cpu.set(a, cpu.board.devices.readPort(port, a.size));
  },
  out(cpu, { a, b }) {
    const port = cpu.get(a);
    checkPort(cpu, port, b.size);
    cpu.board.devices.writePort(port, b.size, cpu.get(b));
  },
} satisfies Record<string, Handler>;
