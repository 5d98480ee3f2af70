// All that can be seen of a Machine from outside, in a form that tests can compare.

import { createHash } from 'node:crypto';

const REGISTERS = 'eax ecx edx ebx esp ebp esi edi eip eflags cr0 cr2 cr3 cr4'.split(' ');
const SEGMENTS = 'cs ss ds es fs gs tr ldtr gdtr idtr'.split(' ');
const FPU_CONTROLS = 'fctrl fstat ftag fiseg fioff foseg fooff fop'.split(' ');

const hash = (bytes) => createHash('sha1').update(bytes).digest('hex');
const byName = (names, read) => Object.fromEntries(names.map((name) => [name, read(name)]));

function processorState(cpu) {
  const { activity, cpl, retired, fpu } = cpu;
  return {
    ...{ activity, cpl, retired },
    ...byName(REGISTERS, (name) => cpu.get(name).toString(16)),
    ...byName(SEGMENTS, (name) => JSON.stringify(cpu.segment(name))),
    ...byName(FPU_CONTROLS, (name) => fpu.getControl(name)),
    stack: hash(Buffer.concat([0, 1, 2, 3, 4, 5, 6, 7].map((i) => fpu.getStack(i)))),
    tlb: hash(JSON.stringify(cpu.tlb().sort((a, b) => a.linear - b.linear))),
  };
}

/** `ranges` are the [start, end] of the physical memory to take in. */
export function machineState(machine, ranges) {
  return {
    ...byName(
      ['steps', 'instructions', 'time', 'currentCpu', 'consoleBytes'],
      (name) => machine[name],
    ),
    cpus: machine.cpus.map(processorState),
    memory: ranges.map(([start, end]) => hash(machine.readPhysical(start, end - start))),
  };
}
