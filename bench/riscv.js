// The RISC-V emulator beside QEMU: short workloads on our own kernel, `usertests` on a tree that
// has it, and a lab's whole `make grade`.
import { join } from 'node:path';
import { writeTree } from '../dist/api/assignment.js';
import { build, compare, inScratch, printHeading, printUnmeasured } from './guest/compare.js';
import { compareLab } from './guest/lab.js';

const MACHINE = { qemu: 'qemu-system-riscv64', smp: String, limit: 600 };

const OWN_ROWS = [
  { name: 'our kernel: boot to the prompt, process start included' },
  { name: 'our kernel: sorting and arithmetic', command: 'work compute' },
  { name: 'our kernel: fork and wait', command: 'work forks' },
  { name: 'our kernel: pipe ping-pong', command: 'work pipes' },
  { name: 'our kernel: file writes', command: 'work files' },
  { name: 'our kernel: sleep(300), as in a case', command: 'work nap', warm: true },
];
const TREE_ROWS = [
  { name: 'boot to the prompt on 3 harts, process start included', cpus: 3, target: 1 },
  { name: 'usertests -q, 1 hart', command: 'usertests -q', target: 3 },
  { name: 'usertests -q, 3 harts', command: 'usertests -q', cpus: 3, target: 6 },
];
const LAB_ROW = { name: "a lab's make grade", target: 5 };

export async function run({ riscvTree, lab, runs = 3 } = {}) {
  await inScratch(async (scratch) => {
    writeTree(join(scratch, 'source'), undefined, 'riscv64');
    const own = await build(join(scratch, 'source'), join(scratch, 'own'), true);
    const given = riscvTree && (await build(riscvTree, join(scratch, 'given'), false));
    printHeading();
    for (const row of OWN_ROWS) await compare(row, own, MACHINE, runs);
    for (const row of TREE_ROWS) {
      if (given) await compare(row, given, MACHINE, runs);
      else printUnmeasured(row, 'needs a RISC-V TREE');
    }
    if (lab) await compareLab(LAB_ROW, lab, runs);
    else printUnmeasured(LAB_ROW, 'needs --lab');
  });
}
