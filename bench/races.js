// How soon seeds catch each kernel that lacks a lock, and how often QEMU does.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ASSIGNMENT, writeTree } from '../dist/api/assignment.js';

const PROGRAM = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const SEEDS = 50;
const TRIES_PER_RUN = 7;
/** A stress case takes QEMU about a second. Its budget is by the wall clock. */
const QEMU_SECONDS = 20;

/** Runs one case of the stress suite in `cwd`. Gives its result, and the wall time. */
function test(cwd, number, ...flags) {
  const command = [PROGRAM, 'test', '--format', 'json', '--jobs', 1, '-t', number, ...flags];
  const env = { ...process.env, XDG_CACHE_HOME: join(cwd, 'cache') };
  const started = performance.now();
  const ran = spawnSync(process.execPath, command.map(String), { cwd, env, encoding: 'utf8' });
  const result = ran.stdout && JSON.parse(ran.stdout).submissions[0].cases[0];
  if (!result || ['build-failed', 'farm-error'].includes(result.verdict)) {
    throw new Error(`case ${number} did not run in ${cwd}: ${result?.explanation ?? ran.stderr}`);
  }
  const seconds = (performance.now() - started) / 1000;
  return { verdict: result.verdict, seed: result.seed, seconds };
}

/** Time-outs are shown apart, since on a busy host QEMU's may be no fault of the kernel. */
function share(tries) {
  const caught = tries.filter(({ verdict }) => verdict !== 'passed');
  const late = caught.filter(({ verdict }) => verdict === 'timeout').length;
  return `${caught.length} of ${tries.length}${late > 0 ? ` (${late} by time-out)` : ''}`;
}

function measure(cwd, number, count) {
  const again = (...flags) => test(cwd, number, '-s', '--no-cache', ...flags);
  test(cwd, number);
  const search = again('--seeds', SEEDS);
  const seeded = Array.from({ length: count }, (_, index) => again('--seed', index + 1));
  const onQemu = Array.from({ length: count }, () =>
    again('--engine', 'qemu', '--timeout', QEMU_SECONDS),
  );
  let spent = 0;
  const begunInTime = onQemu.filter(({ seconds }) => (spent += seconds) - seconds < search.seconds);
  return {
    'first seed': search.verdict !== 'passed' ? search.seed : `none of ${SEEDS}`,
    seconds: Number(search.seconds.toFixed(1)),
    'QEMU, in that time': share(begunInTime),
    'seeds that catch it': share(seeded),
    'QEMU runs that do': share(onQemu),
  };
}

export function run({ runs }) {
  const mutants = JSON.parse(fs.readFileSync(join(ASSIGNMENT, 'mutants/mutants.json'), 'utf8'));
  const home = fs.mkdtempSync(join(tmpdir(), 'xv6farm-races-'));
  const table = {};
  try {
    for (const [name, { patch, fails }] of Object.entries(mutants)) {
      if (!fails.stress) continue;
      const cwd = join(home, name);
      writeTree(join(cwd, 'src'), join('mutants', patch));
      fs.cpSync(join(ASSIGNMENT, 'stress'), join(cwd, 'tests'), { recursive: true });
      table[name] = measure(cwd, fails.stress[0], runs * TRIES_PER_RUN);
    }
  } finally {
    fs.rmSync(home, { recursive: true, force: true });
  }
  console.table(table);
}
