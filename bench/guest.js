// The x86 emulator beside QEMU: booting, four workloads, a sleep and `usertests`.
import { join } from 'node:path';
import { ASSIGNMENT } from '../dist/api/assignment.js';
import { build, compare, inScratch, printHeading } from './guest/compare.js';

const MACHINE = {
  qemu: 'qemu-system-i386',
  smp: (cpus) => `${cpus},sockets=${cpus}`,
  // QEMU may never finish `usertests` on two CPUs.
  limit: 150,
};

const ROWS = [
  { name: 'boot to the prompt, process start included', target: 1 / 3 },
  { name: 'sorting and arithmetic', command: 'work compute', target: 1 },
  { name: 'fork and wait', command: 'work forks', target: 1 },
  { name: 'pipe ping-pong', command: 'work pipes', target: 1 },
  { name: 'file writes', command: 'work files', target: 1 },
  { name: 'sleep(300), as in a case', command: 'work nap', warm: true, target: 20 },
  { name: 'usertests, 1 CPU', command: 'usertests', target: 2 },
  { name: 'usertests, 2 CPUs', command: 'usertests', cpus: 2, target: 8 },
];

export async function run({ tree = join(ASSIGNMENT, 'src'), runs = 3 } = {}) {
  await inScratch(async (scratch) => {
    const plain = await build(tree, join(scratch, 'plain'), false);
    const extended = await build(tree, join(scratch, 'extended'), true);
    printHeading();
    for (const row of ROWS) {
      await compare(row, row.command?.startsWith('work') ? extended : plain, MACHINE, runs);
    }
  });
}
