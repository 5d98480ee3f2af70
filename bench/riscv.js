// The RISC-V emulator beside QEMU, on our own kernel and on a given tree, and a lab's `make grade`.
import { writeTree } from '../dist/api/assignment.js';
import { compareTree, inScratch, printHeading, printUnmeasured } from './guest/compare.js';
import { compareLab } from './guest/lab.js';
import { BOOT_ROW, SLEEP_ROW, WORK_ROWS } from './guest/rows.js';

const MACHINE = { qemu: 'qemu-system-riscv64', smp: String, limit: 600 };

const OWN_ROWS = [BOOT_ROW, ...WORK_ROWS, SLEEP_ROW];
const TREE_ROWS = [
  { name: `${BOOT_ROW.name}, 3 CPU`, cpus: 3, target: 1 },
  ...WORK_ROWS,
  { name: 'usertests -q, 1 CPU', command: 'usertests -q', target: 3 },
  { name: 'usertests -q, 3 CPU', command: 'usertests -q', cpus: 3, target: 6 },
];
const LAB_ROW = { name: "a lab's make grade", target: 5 };

export async function run(options) {
  const { riscvTree, lab, runs } = options;
  printHeading();
  await inScratch(async (scratch) => {
    writeTree(scratch, undefined, 'riscv64');
    await compareTree('ours', scratch, OWN_ROWS, MACHINE, options);
  });
  if (riscvTree) await compareTree('tree', riscvTree, TREE_ROWS, MACHINE, options);
  else printUnmeasured({ name: 'tree' }, 'needs a RISC-V TREE');
  if (lab) await compareLab(LAB_ROW, lab, runs);
  else printUnmeasured(LAB_ROW, 'needs --lab');
}
