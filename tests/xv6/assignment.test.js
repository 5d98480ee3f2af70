// The assignment as a student gets it: `xv6farm init`, and ./test-null-pages.sh on both engines.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { ASSIGNMENT, BUILD_PRODUCTS, isSource } from '../../dist/api/assignment.js';

const PROGRAM = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const CASES = fs.readdirSync(join(ASSIGNMENT, 'tests')).filter((name) => name.endsWith('.run'));

const home = t.testdir();
const env = { ...process.env, XDG_CACHE_HOME: join(home, 'cache') };
const run = (program, args, cwd = home) => spawnSync(program, args, { cwd, env, encoding: 'utf8' });
const init = (...args) => run(process.execPath, [PROGRAM, 'init', ...args]);
const passed = ({ stdout }) => stdout.match(/^test \d+: passed$/gm)?.length ?? 0;
t.setTimeout(600_000);

function sourcesOf(tree) {
  const names = fs.readdirSync(tree, { recursive: true }).filter(isSource).sort();
  const files = names.filter((name) => fs.statSync(join(tree, name)).isFile());
  return Object.fromEntries(files.map((name) => [name, fs.readFileSync(join(tree, name), 'utf8')]));
}

t.test('the solution passes on both engines, wherever it is written', async (t) => {
  const folder = join(home, 'the solution');
  const test = (...flags) => run('./test-null-pages.sh', flags, folder);
  t.equal(init(folder, '--solution').status, 0);

  const builtin = test();
  t.match([builtin.status, passed(builtin)], [0, CASES.length], builtin.stderr);
  const qemu = test('-s', '--engine', 'qemu');
  t.match([qemu.status, passed(qemu)], [0, CASES.length], qemu.stderr);
  const one = test('-s', '-c', '-t', '7', '-v');
  t.match(one.stdout, /running test 7: munprotect returns 0/);
  t.equal(passed(one), 1);
  t.same(sourcesOf(join(folder, 'src')), sourcesOf(join(ASSIGNMENT, 'src')), 'no source changed');

  const make = (...args) => run('make', ['-f', 'Makefile.test', ...args], join(folder, 'src'));
  t.equal(make('-q', 'xv6.img', 'fs.img').status, 0, 'Makefile.test is up to date');
  t.equal(make('clean').status, 0);
  const left = fs.readdirSync(join(folder, 'src')).filter((name) => !isSource(name));
  t.same(
    left.filter((name) => !/\.[ch]$/.test(name)),
    ['Makefile.test'],
  );
});

t.test("a solution's own habits cost it no case", async (t) => {
  const folder = join(home, 'habits');
  init(folder, '--solution');
  const edit = (name, from, to) => {
    const text = fs.readFileSync(join(folder, 'src', name), 'utf8');
    t.match(text, from);
    fs.writeFileSync(join(folder, 'src', name), text.replace(from, to));
  };
  edit('Makefile', /^UPROGS/m, 'MY_TESTS = \\\n\t_test_1\\\n\t_test_2\\\n\n$&');
  edit('Makefile', /\t_mkdir\\\n/, '\t_mkdir \\\n\t_test_3 \\\n');
  edit('sys/syscall.c', /sys_mprotect\(.*\{/, '$& print("a trace with no line end ");');

  const { status, stdout } = run('./test-null-pages.sh', ['-c'], folder);
  t.same([status, passed({ stdout })], [0, CASES.length], stdout);
  const listed = fs.readFileSync(join(folder, 'src/Makefile.test'), 'utf8').match(/_test_3\b/g);
  t.equal(listed.length, 1, 'a program that is in UPROGS already is not added again');
});

t.test('the starter boots, fails the suite, and gives nothing away', async (t) => {
  const folder = join(home, 'starter');
  t.equal(init(folder).status, 0);
  const written = ['.gitignore', 'HANDOUT.md', 'src', 'test-null-pages.sh', 'tests', 'xv6farm'];
  t.same(fs.readdirSync(folder).sort(), written);
  t.notMatch(Object.values(sourcesOf(join(folder, 'src'))).join(), /protect\b|null page|USERBASE/);

  fs.writeFileSync(join(folder, 'src/mine.c'), '#include "user.h"\nint main(void) {}\n');
  const makefile = join(folder, 'src/Makefile');
  fs.writeFileSync(makefile, fs.readFileSync(makefile, 'utf8').replace('\t_rm', '\t_mine\\\n$&'));

  const { status, stdout } = run('./test-null-pages.sh', ['-c', '--format', 'json'], folder);
  const verdicts = JSON.parse(stdout).submissions[0].cases.map(({ verdict }) => verdict);
  t.equal(status, 1);
  t.same(verdicts, Array(CASES.length).fill('failed'));
  t.match(fs.readFileSync(join(folder, 'tests-out/1.out'), 'utf8'), 'main is in page 0');
  t.match(fs.readFileSync(join(folder, 'tests-out/5.out'), 'utf8'), 'without mprotect');
  t.ok(fs.existsSync(join(folder, 'src/_mine')), "the student's own program is built too");

  fs.rmSync(join(folder, 'src'), { recursive: true });
  t.match(run('./test-null-pages.sh', [], folder), { status: 1, stderr: /there is no src\// });
});

t.test('a handout that has moved to another machine finds xv6farm on PATH', async (t) => {
  const folder = join(home, 'moved');
  init(folder);
  const launcher = join(folder, 'xv6farm');
  fs.writeFileSync(launcher, fs.readFileSync(launcher, 'utf8').replace(PROGRAM, '/gone/main.js'));
  const bin = t.testdir();
  fs.symlinkSync(run('bash', ['-c', 'type -p bash']).stdout.trim(), join(bin, 'bash'));
  const launch = () =>
    spawnSync(launcher, ['a b'], { env: { PATH: `${folder}:${bin}` }, encoding: 'utf8' });

  t.match(launch(), { status: 2, stderr: /no xv6farm at \/gone\/main.js, nor on PATH/ });
  fs.writeFileSync(join(bin, 'xv6farm'), '#!/bin/sh\necho "$# $1"\n', { mode: 0o755 });
  t.match(launch(), { status: 0, stdout: '1 a b\n' });
});

t.test('init overwrites nothing', async (t) => {
  const folder = t.testdir({ 'notes.txt': 'mine' });
  t.match(init(folder), { status: 2, stderr: /already holds notes.txt/ });
  t.match(init(join(folder, 'notes.txt')), { status: 2, stderr: /is a file/ });
  t.match(init(join(folder, 'notes.txt/in')), { status: 2, stderr: /cannot write to/ });
  t.same(fs.readdirSync(folder), ['notes.txt']);
});

t.test('the files that must be repeated agree', async (t) => {
  const read = (name) => fs.readFileSync(join(ASSIGNMENT, name), 'utf8');
  // Each suite is graded alone, so each has a copy of what they share.
  for (const name of ['hidden/pre', 'hidden/probe.h', 'stress/pre', 'stress/probe.h']) {
    t.equal(read(name), read(name.replace(/^\w+/, 'tests')), name);
  }
  const ignored = read('.gitignore').match(/(?<=^\/src\/)[^/\n]+/gm);
  t.same(ignored, BUILD_PRODUCTS);
});
