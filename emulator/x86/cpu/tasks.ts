// Hardware task switches.

import { Unsupported } from '../../core/unsupported.js';
import { DB, Fault, GP, NP, TS } from '../fault.js';
import type { Cpu } from './cpu.js';
import * as d from './descriptors.js';
import { selectorFault } from './descriptors.js';
import * as x from './state.js';
import { ACCESS, BASE, CPL, CS, EFLAGS, EIP, TR } from './state.js';

// Offsets in a TSS.
const LINK = 0;
const TSS_CR3 = 28;
const TSS_TRAP = 100;

const DR6_TASK_SWITCH = 1 << 15;

/** From `start` on, a TSS has fields of one size: EIP, EFLAGS, registers, segments and the LDT. */
interface Layout {
  size: number;
  start: number;
  segments: readonly number[];
  bytes: number;
}

const WIDE: Layout = { size: 4, start: 32, segments: x.SEGMENTS, bytes: 104 };
const NARROW: Layout = { size: 2, start: 14, segments: x.SEGMENTS.slice(0, 4), bytes: 44 };
const [FIELD_EIP, FIELD_EFLAGS, FIELD_REGISTERS, FIELD_SEGMENTS] = [0, 1, 2, 10];

const layoutOf = (access: number): Layout => (access & 8 ? WIDE : NARROW);

function fieldAddress(base: number, { start, size }: Layout, field: number): number {
  return (base + start + field * size) | 0;
}

/** `call` also stands for an interrupt: it nests the new task, which `return` undoes. */
export type TaskSwitch = 'jump' | 'call' | 'return';

export function returnToOuterTask(cpu: Cpu): void {
  switchTask(cpu, cpu.mmu.read(cpu.s[TR + BASE] + LINK, 2, 0), 'return', TS);
}

/** `invalid` is the vector for a selector that does not name a suitable TSS. */
export function switchTask(
  cpu: Cpu,
  selector: number,
  how: TaskSwitch,
  invalid: number,
  errorCode?: number,
): void {
  const { s, mmu } = cpu;
  if (selector & 4) throw selectorFault(invalid, selector);
  const tss = d.lookUp(cpu, selector, invalid);
  const type = how === 'return' ? tss.type ^ d.TSS_BUSY : tss.type;
  if (type !== d.TSS_32 && type !== d.TSS_16) throw selectorFault(invalid, selector);
  if (!tss.present) throw selectorFault(NP, selector);
  const layout = layoutOf(tss.access);
  if (tss.limit >>> 0 < layout.bytes - 1) throw selectorFault(TS, selector);

  // Both segments must be in reach before anything changes.
  mmu.checkWritable(s[TR + BASE], layoutOf(s[TR + ACCESS]).bytes, 0);
  for (const offset of [0, layout.bytes - 1]) mmu.read((tss.base + offset) | 0, 1, 0);
  if (how === 'call') mmu.checkWritable(tss.base + LINK, 2, 0);
  if (mmu.read(fieldAddress(tss.base, layout, FIELD_EFLAGS), layout.size, 0) & x.VM) {
    throw new Unsupported('virtual-8086 mode');
  }
  saveTask(cpu, how === 'return' ? s[EFLAGS] & ~x.NT : s[EFLAGS]);

  if (how === 'call') {
    mmu.write(tss.base + LINK, 2, s[TR], 0);
  } else {
    const old = d.descriptorAt(cpu, (s[x.GDTR + BASE] + (s[TR] & ~7)) | 0);
    d.storeType(cpu, old, old.access & ~d.TSS_BUSY);
  }
  d.storeType(cpu, tss, tss.access | d.TSS_BUSY);
  cpu.setSegment(TR, selector, tss.base, tss.limit, tss.access | d.TSS_BUSY);
  const traps = layout === WIDE && (mmu.read((tss.base + TSS_TRAP) | 0, 1, 0) & 1) !== 0;
  loadTask(cpu, layout, how === 'call');
  if (errorCode !== undefined) cpu.push(errorCode, layout.size);
  if (traps) {
    s[x.DR0 + 6] |= DR6_TASK_SWITCH;
    cpu.begin();
    throw new Fault(DB);
  }
}

function saveTask({ s, mmu }: Cpu, flags: number): void {
  const layout = layoutOf(s[TR + ACCESS]);
  const write = (field: number, value: number, size = layout.size): void =>
    mmu.write(fieldAddress(s[TR + BASE], layout, field), size, value, 0);
  write(FIELD_EIP, s[EIP]);
  write(FIELD_EFLAGS, flags);
  for (let r = 0; r < 8; r++) write(FIELD_REGISTERS + r, s[r]);
  layout.segments.forEach((segment, i) => write(FIELD_SEGMENTS + i, s[segment], 2));
}

function loadTask(cpu: Cpu, layout: Layout, nested: boolean): void {
  const { s, mmu } = cpu;
  const read = (field: number, size = layout.size): number =>
    mmu.read(fieldAddress(s[TR + BASE], layout, field), size, 0);
  s[x.CR0] |= x.CR0_TS;
  s[EIP] = read(FIELD_EIP);
  s[EFLAGS] = (read(FIELD_EFLAGS) & x.WRITABLE_FLAGS) | 2 | (nested ? x.NT : 0);
  for (let r = 0; r < 8; r++) cpu.setRegister(r, layout.size, read(FIELD_REGISTERS + r));
  x.SEGMENTS.forEach((segment, i) => {
    cpu.setSegment(segment, i < layout.segments.length ? read(FIELD_SEGMENTS + i, 2) : 0, 0, 0, 0);
  });
  s[CPL] = s[CS] & 3;
  const ldt = read(FIELD_SEGMENTS + layout.segments.length, 2);
  if (s[x.CR0] < 0 && layout === WIDE) {
    s[x.CR3] = mmu.read((s[TR + BASE] + TSS_CR3) | 0, 4, 0);
    mmu.translator.flushLocal();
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
