// The x86 emulator beside QEMU, on our own kernel and on a given tree.
import { join } from 'node:path';
import { ASSIGNMENT } from '../dist/api/assignment.js';
import { compareTree, printHeading, printUnmeasured } from './guest/compare.js';
import { BOOT_ROW, SHORT, SLEEP_ROW, WORK_ROWS } from './guest/rows.js';

const MACHINE = {
  qemu: 'qemu-system-i386',
  smp: (cpus) => `${cpus},sockets=${cpus}`,
  // QEMU may never finish `usertests` on two CPUs.
  limit: 150,
};

const DOUBLES_ROW = { name: 'doubles', command: 'work doubles', size: SHORT, target: 0.7 };
const OWN_ROWS = [BOOT_ROW, ...WORK_ROWS, DOUBLES_ROW, { ...SLEEP_ROW, target: 20 }];
const TREE_ROWS = [
  { ...BOOT_ROW, target: 1.5 },
  ...WORK_ROWS,
  DOUBLES_ROW,
  { name: 'usertests, 1 CPU', command: 'usertests', target: 4 },
  { name: 'usertests, 2 CPU', command: 'usertests', cpus: 2, target: 12 },
];

export async function run(options) {
  printHeading();
  await compareTree('ours', join(ASSIGNMENT, 'src'), OWN_ROWS, MACHINE, options);
  if (options.tree) await compareTree('tree', options.tree, TREE_ROWS, MACHINE, options);
  else printUnmeasured({ name: 'tree' }, 'needs an x86 TREE');
}
