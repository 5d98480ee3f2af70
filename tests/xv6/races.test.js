// Each kernel that lacks a lock is caught by its stress case within 50 seeds.
import { spawnSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { ASSIGNMENT } from '../../dist/api/assignment.js';
import { mutants, writeReferenceSources } from '../fixtures/reference-tree.js';

const PROGRAM = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

t.setTimeout(900_000);
const home = t.testdir();
const env = { ...process.env, XDG_CACHE_HOME: join(home, 'cache') };

/** Returns a function that runs `xv6farm test` on the stress suite, and gives its cases. */
function stress(mutant) {
  const cwd = join(home, mutant ?? 'reference');
  writeReferenceSources(join(cwd, 'src'), { mutant });
  cpSync(join(ASSIGNMENT, 'stress'), join(cwd, 'tests'), { recursive: true });
  return (...flags) => {
    const command = [
      PROGRAM,
      'test',
      '-c',
      '--jobs',
      '1',
      '--format',
      'json',
      ...flags.map(String),
    ];
    const { stdout, stderr } = spawnSync(process.execPath, command, { cwd, env, encoding: 'utf8' });
    if (!stdout) throw new Error(stderr);
    return JSON.parse(stdout).submissions[0].cases;
  };
}

// Four seeds in a row go through every range of turn lengths.
t.test('the reference passes under each kind of schedule', async (t) => {
  const verdicts = stress()('--seed', 1, '--seeds', 4).map(({ verdict }) => verdict);
  t.same(verdicts, ['passed', 'passed', 'passed']);
});

const racy = Object.entries(mutants()).filter(([, { fails }]) => fails.stress);
t.equal(racy.length, 3);

for (const [name, { cause, fails }] of racy) {
  t.test(`${name}: ${cause}`, async (t) => {
    const test = stress(name);
    const [{ verdict, seed, explanation }] = test('-t', fails.stress[0], '--seeds', 50);
    t.match(verdict, /^(failed|crashed|timeout)$/);
    const [again] = test('-s', '--no-cache', '-t', fails.stress[0], '--seed', seed);
    t.same([again.verdict, again.explanation], [verdict, explanation], `seed ${seed} repeats it`);
  });
}
