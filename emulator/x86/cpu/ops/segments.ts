// Segment registers and descriptor tables.

import { Fault, GP, NP, UD } from '../../fault.js';
import type { Cpu, Handler } from '../cpu.js';
import * as d from '../descriptors.js';
import { replaceFlags } from '../flags.js';
import * as x from '../state.js';
import { BASE, CPL, GDTR, IDTR, LDTR, LIMIT, SS, TR, ZF } from '../state.js';
import { readPart } from './far.js';

/** Bit sets, by type, of the system descriptors that `lsl` and `lar` report on. */
const HAS_LIMIT = 0b1010_0000_1110;
const HAS_RIGHTS = 0b1_1010_0011_1110;

function requireProtectedMode(cpu: Cpu): void {
  if (!cpu.protectedMode) throw new Fault(UD);
}

/** No interrupt comes between a load of SS and the load of ESP that follows it. */
function loadAndHold(cpu: Cpu, segment: number, selector: number): void {
  d.loadSegment(cpu, segment, selector);
  if (segment !== SS) return;
  cpu.s[x.HOLD] = x.HOLD_SHADOW;
  cpu.untraced = true;
}

/** Sets ZF and returns the descriptor if the program may see it and `accept` does. */
function examine(
  cpu: Cpu,
  selector: number,
  accept: (descriptor: d.Descriptor) => boolean,
): d.Descriptor | undefined {
  const address = d.descriptorAddress(cpu, selector);
  const descriptor = address === undefined ? undefined : d.descriptorAt(cpu, address);
  const valid = descriptor && descriptor.visibleTo(cpu.s[CPL], selector) && accept(descriptor);
  replaceFlags(cpu, ZF, valid ? ZF : 0);
  return valid ? descriptor : undefined;
}

function loadField(systemTypes: number, field: (descriptor: d.Descriptor) => number): Handler {
  return (cpu, { a, b }) => {
    requireProtectedMode(cpu);
    const descriptor = examine(
      cpu,
      cpu.get(b),
      ({ type }) => type > 15 || !!((systemTypes >> type) & 1),
    );
    if (descriptor) cpu.set(a, field(descriptor));
  };
}

function verify(right: 'readable' | 'writable'): Handler {
  return (cpu, { a }) => {
    requireProtectedMode(cpu);
    examine(cpu, cpu.get(a), (descriptor) => descriptor[right]);
  };
}

function storeSelector(segment: number): Handler {
  return (cpu, { a }) => {
    requireProtectedMode(cpu);
    cpu.set(a, cpu.s[segment]);
  };
}

function storeTable(table: number): Handler {
  return (cpu) => {
    cpu.checkWritable(cpu.segment, cpu.offset, 6);
    cpu.write(cpu.segment, cpu.offset, 2, cpu.s[table + LIMIT]);
    cpu.write(cpu.segment, (cpu.offset + 2) | 0, 4, cpu.s[table + BASE]);
  };
}

function loadTable(table: number): Handler {
  return (cpu, { size }) => {
    cpu.requireRing0();
    const limit = readPart(cpu, 0, 2);
    cpu.s[table + BASE] = readPart(cpu, 2, 4) & (size === 4 ? -1 : 0xffffff);
    cpu.s[table + LIMIT] = limit;
  };
}

export const segments = {
  movseg(cpu, { a, b }) {
    if (a.value === x.CS) throw new Fault(UD);
    loadAndHold(cpu, a.value, cpu.get(b));
  },
  popseg: (cpu, { a, size }) => loadAndHold(cpu, a.value, cpu.pop(size) & 0xffff),
  loadfar(cpu, { a, b, c, size }) {
    const offset = cpu.get(b);
    d.loadSegment(cpu, c.value, readPart(cpu, size, 2));
    cpu.set(a, offset);
  },
  arpl(cpu, { a, b }) {
    requireProtectedMode(cpu);
    const selector = cpu.get(a);
    const rpl = cpu.get(b) & 3;
    const raise = (selector & 3) < rpl;
    if (raise) cpu.set(a, (selector & ~3) | rpl);
    replaceFlags(cpu, ZF, raise ? ZF : 0);
  },
  lar: loadField(HAS_RIGHTS, ({ high }) => high & 0x00f0ff00),
  lsl: loadField(HAS_LIMIT, ({ limit }) => limit),
  verr: verify('readable'),
  verw: verify('writable'),
  sldt: storeSelector(LDTR),
  str: storeSelector(TR),
  lldt(cpu, { a }) {
    requireProtectedMode(cpu);
    cpu.requireRing0();
    d.loadLdt(cpu, cpu.get(a), GP, NP);
  },
  ltr(cpu, { a }) {
    requireProtectedMode(cpu);
    cpu.requireRing0();
    const selector = cpu.get(a);
    if (selector & 4) throw d.selectorFault(GP, selector);
    const tss = d.lookUp(cpu, selector, GP);
    if (!tss.isAvailableTss) throw d.selectorFault(GP, selector);
    if (!tss.present) throw d.selectorFault(NP, selector);
    d.storeType(cpu, tss, tss.access | d.TSS_BUSY);
    cpu.setSegment(TR, selector, tss.base, tss.limit, tss.access | d.TSS_BUSY);
  },
  sgdt: storeTable(GDTR),
  sidt: storeTable(IDTR),
  lgdt: loadTable(GDTR),
  lidt: loadTable(IDTR),
} satisfies Record<string, Handler>;
