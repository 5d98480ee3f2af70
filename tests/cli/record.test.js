// `xv6farm test --record`.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { quickTree, writeFiles } from '../fixtures/run-suite.js';
import { MAIN } from '../fixtures/shell-farm.js';

t.setTimeout(300_000);
const test = (cwd, ...flags) =>
  spawnSync(process.execPath, [MAIN, 'test', '-j1', ...flags], { cwd, encoding: 'utf8' });
const stored = (home) => fs.readdirSync(join(home, 'tests')).filter((name) => !/run$/.test(name));

t.test('it writes what the solution gives, and the suite then passes', async (t) => {
  const home = writeFiles({
    'tests/1.run': 'echo one',
    'tests/1.out': 'stale\n',
    'tests/02.run': 'echo oops >&2; (exit 3)',
  });
  t.match(test(home, '--record', '--seeds', '2'), {
    status: 0,
    stdout:
      'test 1: recorded 1.rc, 1.out, 1.err\n' +
      'test 2: recorded 02.rc (3), 02.out (empty), 02.err (not empty)\n',
  });
  const read = (name) => fs.readFileSync(join(home, 'tests', name), 'utf8');
  t.same(['1.out', '1.rc', '02.err', '02.rc'].map(read), ['one\n', '0\n', 'oops\n', '3\n']);
  t.equal(test(home).status, 0);
  t.equal(test(home, '--record', '-t', '1', '--seeds', '1').stdout, 'test 1: unchanged\n');
  t.match(test(home, '--record', '--grader', 'true'), { status: 2, stderr: 'a grader has none' });
});

t.test('a case that varies or does not end is refused, and keeps its files', async (t) => {
  const boot = (command) =>
    `cd src; ../run-xv6-command.exp CPUS=2 Makefile '${command}' | sed -n '/^\\$ /,$p'; cd ..`;
  const home = writeFiles({
    ...quickTree('src'),
    'tests/1.run': boot('echo steady'),
    'tests/2.run': boot('ls & ls & ls'),
    'tests/2.out': 'kept',
    'tests/3.run': 'date +%N',
    'tests/4.run': boot('cat'),
  });
  const { status, stdout } = test(home, '--record', '--seeds', '4', '--timeout', '5');
  t.equal(status, 1);
  t.match(stdout.match(/^test.*/gm), [
    /^test 1: recorded/,
    /^test 2: not recorded: it gives another output under seed [123], unlike seed 0$/,
    /^test 3: not recorded: it gives another output under seed 1, unlike seed 0$/,
    /^test 4: not recorded: timeout$/,
  ]);
  t.same(stored(home), ['1.err', '1.out', '1.rc', '2.out']);
  t.equal(fs.readFileSync(join(home, 'tests/2.out'), 'utf8'), 'kept');
});
