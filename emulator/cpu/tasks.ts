// Hardware task switches, for 32-bit task-state segments.

import { GP, NP, TS, Unsupported } from '../fault.js';
import type { Cpu } from './cpu.js';
import * as d from './descriptors.js';
import { selectorFault } from './descriptors.js';
import * as x from './state.js';
import { ACCESS, BASE, CPL, CS, EFLAGS, EIP, TR } from './state.js';

// Offsets in a TSS.
const LINK = 0;
const TSS_CR3 = 28;
const TSS_EIP = 32;
const TSS_EFLAGS = 36;
const TSS_REGISTERS = 40;
const TSS_SEGMENTS = 72;
const TSS_LDT = 96;
const TSS_BYTES = 104;

/** `call` also stands for an interrupt: it nests the new task, which `return` undoes. */
export type TaskSwitch = 'jump' | 'call' | 'return';

export function returnToOuterTask(cpu: Cpu): void {
  switchTask(cpu, cpu.mmu.read(cpu.s[TR + BASE] + LINK, 2, 0), 'return', TS);
}

/** `invalid` is the vector for a selector that does not name a suitable TSS. */
export function switchTask(cpu: Cpu, selector: number, how: TaskSwitch, invalid: number): void {
  const { s, mmu } = cpu;
  if (selector & 4) throw selectorFault(invalid, selector);
  const tss = d.lookUp(cpu, selector, invalid);
  const type = how === 'return' ? tss.type ^ d.TSS_BUSY : tss.type;
  if (type !== d.TSS_32 && type !== d.TSS_16) throw selectorFault(invalid, selector);
  if (!tss.present) throw selectorFault(NP, selector);
  if (type === d.TSS_16 || (s[TR + ACCESS] & 8) === 0) {
    throw new Unsupported('a switch between 16-bit tasks');
  }
  if (tss.limit >>> 0 < TSS_BYTES - 1) throw selectorFault(TS, selector);

  mmu.checkWritable(s[TR + BASE], TSS_BYTES, 0);
  mmu.checkWritable(tss.base, TSS_BYTES, 0);
  saveTask(cpu, how === 'return' ? s[EFLAGS] & ~x.NT : s[EFLAGS]);
  const read = (offset: number, size: number): number => mmu.read((tss.base + offset) | 0, size, 0);
  if (read(TSS_EFLAGS, 4) & x.VM) throw new Unsupported('virtual-8086 mode');

  if (how === 'call') {
    mmu.write(tss.base + LINK, 2, s[TR], 0);
  } else {
    const old = d.descriptorAt(cpu, (s[x.GDTR + BASE] + (s[TR] & ~7)) | 0);
    d.storeType(cpu, old, old.access & ~d.TSS_BUSY);
  }
  d.storeType(cpu, tss, tss.access | d.TSS_BUSY);
  cpu.setSegment(TR, selector, tss.base, tss.limit, tss.access | d.TSS_BUSY);
  loadTask(cpu, read, how === 'call');
}

function saveTask({ s, mmu }: Cpu, flags: number): void {
  const write = (offset: number, size: number, value: number): void =>
    mmu.write((s[TR + BASE] + offset) | 0, size, value, 0);
  write(TSS_EIP, 4, s[EIP]);
  write(TSS_EFLAGS, 4, flags);
  for (let r = 0; r < 8; r++) write(TSS_REGISTERS + 4 * r, 4, s[r]);
  x.SEGMENTS.forEach((segment, i) => write(TSS_SEGMENTS + 4 * i, 2, s[segment]));
}

function loadTask(cpu: Cpu, read: (offset: number, size: number) => number, nested: boolean): void {
  const { s } = cpu;
  s[x.CR0] |= x.CR0_TS;
  s[EIP] = read(TSS_EIP, 4);
  s[EFLAGS] = (read(TSS_EFLAGS, 4) & x.WRITABLE_FLAGS) | 2 | (nested ? x.NT : 0);
  for (let r = 0; r < 8; r++) s[r] = read(TSS_REGISTERS + 4 * r, 4);
  x.SEGMENTS.forEach((segment, i) =>
    cpu.setSegment(segment, read(TSS_SEGMENTS + 4 * i, 2), 0, 0, 0),
  );
  s[CPL] = s[CS] & 3;
  const ldt = read(TSS_LDT, 2);
  if (s[x.CR0] < 0) {
    s[x.CR3] = read(TSS_CR3, 4);
    cpu.mmu.translator.flushLocal();
  }

  // The switch has happened: a fault from here on belongs to the new task.
  cpu.begin();
  d.loadLdt(cpu, ldt, TS, TS);
  const code = d.lookUp(cpu, s[CS], TS);
  if (!code.isCode || (code.conforming ? code.dpl > s[CPL] : code.dpl !== s[CPL])) {
    throw selectorFault(TS, s[CS]);
  }
  if (!code.present) throw selectorFault(NP, s[CS]);
  d.installCode(cpu, s[CS], code, s[CPL]);
  for (const segment of x.SEGMENTS) if (segment !== CS) d.loadSegment(cpu, segment, s[segment], TS);
  if (s[EIP] >>> 0 > code.limit >>> 0) throw selectorFault(GP, 0);
}
