// The assignment as `xv6farm init --arch riscv64` writes it.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { ASSIGNMENT, kernelSources, patchTree } from '../../dist/api/assignment.js';

const PROGRAM = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const CASES = Array.from({ length: 12 }, (_, index) => index + 1);

const home = t.testdir();
const env = { ...process.env, XDG_CACHE_HOME: join(home, 'cache') };
const run = (program, args, cwd = home) => spawnSync(program, args, { cwd, env, encoding: 'utf8' });
const init = (...args) => run(process.execPath, [PROGRAM, 'init', ...args]);
t.setTimeout(600_000);

const only = (...numbers) => numbers.flatMap((number) => ['-t', String(number)]);

/** Runs the folder's suite, and lists its cases by verdict. */
function verdicts(folder, ...flags) {
  const { stdout, stderr } = run('./test-null-pages.sh', ['-c', '--format=json', ...flags], folder);
  if (!stdout) throw new Error(stderr);
  const found = {};
  for (const { number, verdict } of JSON.parse(stdout).submissions[0].cases) {
    (found[verdict] ??= []).push(number);
  }
  return found;
}

t.test('the solution passes on both engines, and not without its sfence.vma', async (t) => {
  const folder = join(home, 'solution');
  t.equal(init(folder, '--arch', 'riscv64', '--solution').status, 0);
  t.strictSame(verdicts(folder), { passed: CASES });
  t.strictSame(verdicts(folder, '-s', '--engine', 'qemu'), { passed: CASES });
  const make = run('make', ['-q', '-f', 'Makefile.test', 'xv6.img', 'fs.img'], join(folder, 'src'));
  t.equal(make.status, 0, 'Makefile.test is up to date');
  t.strictSame(verdicts(folder, '-d', join(ASSIGNMENT, 'hidden')), { passed: CASES });

  patchTree(join(folder, 'src'), join(ASSIGNMENT, 'riscv64/mutants/no-lcr3.patch'));
  t.strictSame(verdicts(folder, ...only(6, 9)), { passed: [6], failed: [9] });
});

t.test('the starter boots, fails the suite, and gives nothing away', async (t) => {
  const folder = join(home, 'starter');
  t.equal(init(folder, '--arch', 'riscv64').status, 0);
  t.strictSame(verdicts(folder, ...only(1, 2, 5)), { failed: [1, 2, 5] });
  t.match(fs.readFileSync(join(folder, 'tests-out/1.out'), 'utf8'), 'main is in page 0');
  t.match(fs.readFileSync(join(folder, 'tests-out/5.out'), 'utf8'), 'without mprotect');
  const text = [...kernelSources('riscv64', 'starter.patch').values()].join();
  t.notMatch(text, /protect\b|null page|USERBASE/);
});

t.test('the tree has nothing left of x86', async (t) => {
  const left = [...kernelSources('riscv64')].filter(([path, text]) =>
    /x86|i386|apic|\bIDE\b|\bCR3\b|\be[as][xp]\b|fpu/i.test(path + text),
  );
  t.strictSame(Object.keys(Object.fromEntries(left)), []);
});

t.test('an unknown machine is refused, and nothing is written', async (t) => {
  t.match(init('arm', '--arch', 'arm'), { status: 2, stderr: /x86, riscv64/ });
  t.notOk(fs.existsSync(join(home, 'arm')));
});
