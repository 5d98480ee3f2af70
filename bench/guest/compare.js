// Times a tree's guest on the emulator and on QEMU, with the same images, as a row of a table.
//
// A row is { name, command?, size?, cpus?, warm?, target? }; without a command, it times the boot.
// With a size, the command is given as many rounds as make that many instructions.
// A machine is { qemu, smp(cpus), limit }. QEMU is stopped after `limit` seconds, and its time is
// then given as at least that.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { loadBuild } from '../../dist/agent/index.js';
import { timeConsole } from './console.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
export const XV6FARM = [process.execPath, here('../../dist/cli/main.js')];

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** `usertests` needs all the room on the stock disk, so the workloads go in a copy of their own. */
export async function build(source, folder, withWorkloads) {
  fs.cpSync(source, folder, { recursive: true, filter: (path) => !path.endsWith('/.git') });
  if (withWorkloads) {
    const makefile = fs.readFileSync(join(folder, 'Makefile'), 'latin1');
    const edited = makefile.replace(/^[ \t]*(\$U\/)?_mkdir\\\r?\n/m, '\t$1_work\\\n$&');
    fs.copyFileSync(
      here('work.c'),
      join(folder, edited.includes('$U/_work') ? 'user' : '', 'work.c'),
    );
    if (edited === makefile) throw new Error(`${source}/Makefile has no line "_mkdir\\" in UPROGS`);
    fs.writeFileSync(join(folder, 'Makefile'), edited, 'latin1');
  }
  const { buildTree } = await loadBuild();
  return { folder, roundCosts: new Map(), ...(await buildTree(folder)) };
}

async function measure(
  { command, cpus = 1, warm },
  { folder, cwd, qemuFlags },
  machine,
  peerIsCut,
) {
  const { qemu, limit } = machine;
  const smp = qemuFlags.indexOf('-smp');
  const others = smp < 0 ? qemuFlags : qemuFlags.toSpliced(smp, 2);
  const flags = [...others, '-smp', machine.smp(cpus), '-snapshot'];
  const options = { cwd, prompts: command ? 2 : 1, limit };
  // A case starts in a worker that has run others, so there it is the third time that counts.
  const ourPrompts = options.prompts + (warm ? 2 : 0);
  const ourArguments = command
    ? ['boot', folder, '--cpus', String(cpus), ...Array(ourPrompts - 1).fill(`--run=${command}`)]
    : ['qemu', ...flags];
  const peer = peerIsCut ? {} : await timeConsole([qemu, ...flags], { ...options, typed: command });
  const ours = await inScratch((cache) =>
    timeConsole([...XV6FARM, ...ourArguments], {
      ...options,
      prompts: ourPrompts,
      env: { ...process.env, XDG_CACHE_HOME: cache },
    }),
  );
  if (!command) return { peer: peer.boot, ours: ours.boot };

  const result = ({ text }) => /result \w+|ALL TESTS PASSED/.exec(text)?.[0];
  const agree = peer.work === undefined ? result(ours) : result(ours) === result(peer);
  if (!agree || ours.work === undefined) {
    throw new Error(`\`${command}\` gave ${result(ours)} here, and ${result(peer)} on QEMU`);
  }
  return { peer: peer.work ?? limit, ours: ours.work, cut: peer.work === undefined };
}

export async function inScratch(action) {
  const scratch = fs.mkdtempSync(join(tmpdir(), 'xv6farm-bench-'));
  try {
    return await action(scratch);
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}

const printCells = (...cells) => console.log(`| ${cells.join(' | ')} |`);
const targetOf = ({ target }) => (target ? `${+target.toFixed(2)}×` : '');

export function printHeading() {
  printCells('work', 'QEMU', 'xv6farm', 'ratio', 'target');
  printCells(...Array(5).fill('---'));
}

export function printUnmeasured(row, reason) {
  printCells(row.name, reason, '', '', targetOf(row));
}

/** Each sample is { peer, ours } in seconds, and `cut` if QEMU ran out of time. */
export function printMedians(row, samples) {
  const [peer, ours] = ['peer', 'ours'].map((side) => median(samples.map((each) => each[side])));
  const over = samples.some((each) => each.cut && each.peer === peer) ? 'over ' : '';
  const seconds = [`${over}${peer.toFixed(2)} s`, `${ours.toFixed(2)} s`];
  printCells(row.name, ...seconds, `${over}${(peer / ours).toFixed(1)}×`, targetOf(row));
}

function instructionsOf(command, { folder }) {
  const [node, ...args] = [...XV6FARM, 'boot', folder, '--cpus=1', '--stats', `--run=${command}`];
  const { stderr } = spawnSync(node, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] });
  const count = /instructions: (\d+)/.exec(stderr)?.[1];
  if (!count) throw new Error(`\`${command}\` did not run in ${folder}:\n${stderr}`);
  return Number(count);
}

/** A round of a workload costs ten times more on one kernel than on another, so it is counted. */
function withRounds(row, built) {
  const { command, size } = row;
  if (!built.roundCosts.has(command)) {
    const [few, more] = [2, 12].map((rounds) => instructionsOf(`${command} ${rounds}`, built));
    built.roundCosts.set(command, (more - few) / 10);
  }
  return { ...row, command: `${command} ${Math.ceil(size / built.roundCosts.get(command))}` };
}

async function compare(row, built, machine, runs) {
  const has = (path) => fs.existsSync(join(built.cwd, path));
  if (row.command?.startsWith('usertests') && !['_usertests', 'user/_usertests'].some(has)) {
    return printUnmeasured(row, 'not in this tree');
  }
  if (row.size) row = withRounds(row, built);
  const samples = [];
  // Once QEMU has run out of time, that is the figure, and only ours is measured again.
  while (samples.length < runs) samples.push(await measure(row, built, machine, samples[0]?.cut));
  printMedians(row, samples);
}

/** Prints those of a tree's rows whose names match `options.rows`. */
export async function compareTree(label, tree, rows, machine, { runs, rows: wanted }) {
  const named = rows.map((row) => ({ ...row, name: `${label}: ${row.name}` }));
  await inScratch(async (scratch) => {
    const builds = {};
    for (const row of named.filter(({ name }) => wanted.test(name))) {
      const kind = row.command?.startsWith('work') ? 'extended' : 'plain';
      builds[kind] ??= await build(tree, join(scratch, kind), kind === 'extended');
      await compare(row, builds[kind], machine, runs);
    }
  });
}
