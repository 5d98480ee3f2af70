// A lab's `make grade` on QEMU beside `xv6farm test`. Each side starts from a fresh copy of the
// tree, and ours from an empty cache, so both times include the build.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { inScratch, printMedians, XV6FARM } from './compare.js';

/** The labs' Makefiles would have QEMU wait for gdb on every address. */
const ON_LOOPBACK = 'QEMUGDB=-gdb tcp:127.0.0.1:$(GDBPORT)';

function timeInCopy(lab, scratch, [program, ...args]) {
  const cwd = fs.mkdtempSync(join(scratch, 'lab-'));
  fs.cpSync(lab, cwd, { recursive: true, filter: (path) => !path.endsWith('/.git') });
  const env = { ...process.env, XDG_CACHE_HOME: `${cwd}-cache` };
  const start = performance.now();
  const { stdout, stderr } = spawnSync(program, args, {
    ...{ cwd, env, encoding: 'utf8', maxBuffer: Infinity },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const tail = `${stdout}${stderr}`.slice(-2000);
  return { seconds: (performance.now() - start) / 1000, stdout, tail };
}

function requireLoopback(lab, scratch) {
  const { stdout, tail } = timeInCopy(lab, scratch, ['make', '-n', ON_LOOPBACK, 'qemu-gdb']);
  if (!stdout.includes('-gdb tcp:127.0.0.1:') || stdout.includes('-netdev')) {
    throw new Error(`${lab} must be a lab with no network card, and with QEMUGDB:\n${tail}`);
  }
}

function onQemu(lab, scratch) {
  const { seconds, stdout, tail } = timeInCopy(lab, scratch, ['make', ON_LOOPBACK, 'grade']);
  const score = /^Score: (\d+)\//m.exec(stdout)?.[1];
  if (score === undefined) throw new Error(`make grade in ${lab} gave no score:\n${tail}`);
  return { seconds, score: Number(score) };
}

function onEmulator(lab, scratch) {
  const argv = [...XV6FARM, 'test', '-c', '--format', 'json'];
  const { seconds, stdout, tail } = timeInCopy(lab, scratch, argv);
  const score = stdout && JSON.parse(stdout).submissions[0].score;
  if (typeof score !== 'number') throw new Error(`xv6farm test in ${lab} gave no score:\n${tail}`);
  return { seconds, score };
}

export async function compareLab(row, lab, runs) {
  await inScratch((scratch) => {
    requireLoopback(lab, scratch);
    const pairs = Array.from({ length: runs }, () => {
      const [peer, ours] = [onQemu(lab, scratch), onEmulator(lab, scratch)];
      // QEMU may lose points to a time-out, which only makes it look faster.
      if (ours.score < peer.score) {
        throw new Error(`${lab} scored ${ours.score} here, and ${peer.score} on QEMU`);
      }
      return { peer, ours };
    });
    const scores = (side) => [...new Set(pairs.map((pair) => pair[side].score))].join(' or ');
    printMedians(
      { ...row, name: `${row.name}: ${scores('peer')} points on QEMU, ${scores('ours')} here` },
      pairs.map(({ peer, ours }) => ({ peer: peer.seconds, ours: ours.seconds })),
    );
  });
}
