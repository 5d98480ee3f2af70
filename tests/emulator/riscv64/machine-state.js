// All that can be seen of a RiscvMachine from outside, in a form that tests can compare.

import { createHash } from 'node:crypto';
import { RISCV_CSRS } from '../../../dist/emulator/index.js';

const hash = (bytes) => createHash('sha1').update(bytes).digest('hex');

function hartState(hart) {
  const { activity, mode, retired, pc } = hart;
  const values = [
    ['pc', pc],
    ...Array.from({ length: 32 }, (_, n) => [`x${n}`, hart.get(n)]),
    ...Object.entries(RISCV_CSRS).map(([name, number]) => [name, hart.getCsr(number)]),
  ];
  return {
    ...{ activity, mode, retired },
    ...Object.fromEntries(values.map(([name, value]) => [name, value?.toString(16)])),
    tlb: hash(JSON.stringify(hart.tlb().sort((a, b) => a.linear - b.linear))),
  };
}

/** `ranges` are the [start, end] of the physical memory to take in. */
export function machineState(machine, ranges) {
  const { steps, instructions, time, currentCpu, consoleBytes } = machine;
  return {
    ...{ steps, instructions, time, currentCpu, consoleBytes },
    cpus: machine.cpus.map(hartState),
    memory: ranges.map(([start, end]) => hash(machine.readPhysical(start, end - start))),
  };
}

/** How many regions the JIT compiles during `action`. */
export function countRegions(action) {
  const { Instance } = WebAssembly;
  let count = 0;
  WebAssembly.Instance = function (...parts) {
    count++;
    return new Instance(...parts);
  };
  try {
    action();
  } finally {
    WebAssembly.Instance = Instance;
  }
  return count;
}
