// The emulator beside QEMU, on the same images: booting, four workloads, a sleep and `usertests`.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { loadBuild } from '../dist/agent/index.js';
import { timeConsole } from './guest/console.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const XV6FARM = [process.execPath, here('../dist/cli/main.js')];
/** QEMU may never finish `usertests` on two CPUs. Its time is then at least this. */
const LIMIT_SECONDS = 150;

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

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** `usertests` needs all the room on the stock disk, so the workloads go in a copy of their own. */
export async function build(source, folder, withWorkloads) {
  fs.cpSync(source, folder, { recursive: true, filter: (path) => !path.endsWith('/.git') });
  if (withWorkloads) {
    fs.copyFileSync(here('guest/work.c'), join(folder, 'work.c'));
    const makefile = fs.readFileSync(join(folder, 'Makefile'), 'latin1');
    const edited = makefile.replace(/^[ \t]*_mkdir\\\r?\n/m, '\t_work\\\n$&');
    if (edited === makefile) throw new Error(`${source}/Makefile has no line "_mkdir\\" in UPROGS`);
    fs.writeFileSync(join(folder, 'Makefile'), edited, 'latin1');
  }
  const { buildTree } = await loadBuild();
  return { folder, ...(await buildTree(folder)) };
}

async function measure({ command, cpus = 1, warm }, { folder, cwd, qemuFlags }, peerIsCut) {
  const smp = qemuFlags.indexOf('-smp');
  const others = smp < 0 ? qemuFlags : qemuFlags.toSpliced(smp, 2);
  const flags = [...others, '-smp', `${cpus},sockets=${cpus}`, '-snapshot'];
  const options = { cwd, prompts: command ? 2 : 1, limit: LIMIT_SECONDS };
  // A case starts in a worker that has run others, so there it is the third time that counts.
  const ourPrompts = options.prompts + (warm ? 2 : 0);
  const ourArguments = command
    ? ['boot', folder, '--cpus', String(cpus), ...Array(ourPrompts - 1).fill(`--run=${command}`)]
    : ['qemu', ...flags];
  const peer = peerIsCut
    ? {}
    : await timeConsole(['qemu-system-i386', ...flags], { ...options, typed: command });
  const ours = await timeConsole([...XV6FARM, ...ourArguments], {
    ...options,
    prompts: ourPrompts,
  });
  if (!command) return { peer: peer.boot, ours: ours.boot };

  const result = ({ text }) => /result \w+|ALL TESTS PASSED/.exec(text)?.[0];
  const agree = peer.work === undefined ? result(ours) : result(ours) === result(peer);
  if (!agree || ours.work === undefined) {
    throw new Error(`\`${command}\` gave ${result(ours)} here, and ${result(peer)} on QEMU`);
  }
  return { peer: peer.work ?? LIMIT_SECONDS, ours: ours.work, cut: peer.work === undefined };
}

export async function run({ tree = here('../xv6/src'), runs = 3 } = {}) {
  const scratch = fs.mkdtempSync(join(tmpdir(), 'xv6farm-bench-'));
  try {
    const plain = await build(tree, join(scratch, 'plain'), false);
    const extended = await build(tree, join(scratch, 'extended'), true);
    console.log('| work | QEMU | xv6farm | ratio | target |\n| --- | --- | --- | --- | --- |');
    for (const row of ROWS) {
      const built = row.command?.startsWith('work') ? extended : plain;
      if (row.command === 'usertests' && !fs.existsSync(join(built.cwd, '_usertests'))) {
        console.log(`| ${row.name} | not in this tree | | | ${row.target}× |`);
        continue;
      }
      const samples = [];
      // Once QEMU has run out of time, that is the figure, and only ours is measured again.
      while (samples.length < runs) samples.push(await measure(row, built, samples[0]?.cut));
      const [peer, ours] = ['peer', 'ours'].map((side) => median(samples.map((s) => s[side])));
      const over = peer === LIMIT_SECONDS && samples.some(({ cut }) => cut) ? 'over ' : '';
      const cells = [row.name, `${over}${peer.toFixed(2)} s`, `${ours.toFixed(2)} s`];
      cells.push(`${over}${(peer / ours).toFixed(1)}×`, `${+row.target.toFixed(2)}×`);
      console.log(`| ${cells.join(' | ')} |`);
    }
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}
