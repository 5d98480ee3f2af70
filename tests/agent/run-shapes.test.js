// Each shape that real xv6 suites have, in place and in the sandbox.
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { readDialogue } from '../../dist/suite/index.js';
import { allPass, cases, expectDriver, quickTree } from '../fixtures/run-suite.js';
import { runSuite, writeFiles } from '../fixtures/run-suite.js';

t.setTimeout(600_000);

const STOCK = 'run-xv6-command.exp';
const ECHO = `CPUS=1 Makefile 'echo OUT 1'`;
const STOCK_SPAWN = 'make [lindex $argv 0] -f [lindex $argv 1] qemu-nox';
const PEXPECT = `#!/usr/bin/python3
import pexpect, sys
guest = pexpect.spawn('make qemu-nox', cwd='src', encoding='ascii')
guest.expect_exact('$ ')
guest.sendline(sys.argv[1])
guest.expect_exact('$ ')
print(guest.before.splitlines()[1])
guest.close()
`;

const inSrc = (command) => `cd src; ${command} | grep ^OUT; cd ..`;
const under = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`${folder}/${name}`, text]));

for (const how of ['in-place', 'confined']) {
  t.test(`${how}: the stock testers are supplied, wherever a script looks`, async (t) => {
    const home = writeFiles({
      ...quickTree('src'),
      'tests/pre': [
        '/u/prof/tester/xv6-edit-makefile.sh src/Makefile t_1,t_2 > src/Makefile.test',
        'TESTER=../../../elsewhere',
        'cd src; make -f Makefile.test; cd ..',
      ].join('\n'),
      'tests/go.sh': `#!/bin/bash\n../../nested/${STOCK} ${ECHO}\n`,
      ...cases(
        ...['./../tester', '../../tester', '..', '/u/prof/tester', '~prof/t', '~/t', '$TESTER'].map(
          (folder) => [inSrc(`${folder}/${STOCK} ${ECHO}`), 'OUT 1\r\n'],
        ),
        [inSrc(`timeout 200 /u/prof/${STOCK} ${ECHO}`), 'OUT 1\n'],
        [inSrc(`expect ../x/${STOCK} ${ECHO}`), 'OUT 1\n'],
        [inSrc('../tests/go.sh'), 'OUT 1\n'],
        ['grep -A3 ^UPROGS src/Makefile.test', 'UPROGS=\\\n\t_t_1\\\n\t_t_2\\\n\t_mkdir\\\n'],
      ),
    });
    allPass(t, await runSuite(home, how));
    t.same(fs.readdirSync(home).sort(), [
      'src',
      'tests',
      ...(how === 'in-place' ? ['tests-out'] : []),
    ]);
  });

  t.test(`${how}: output goes through any filter, and a script may span lines`, async (t) => {
    const boot = (command, cpus = 1) => `./${STOCK} CPUS=${cpus} Makefile '${command}'`;
    const home = writeFiles({
      ...quickTree('.'),
      ...cases(
        [`${boot('echo a1 b22', 2)} | grep -E -o '^a[0-9]'`, 'a1\n'],
        [`${boot('echo x', 4)}\r\n| grep -A1 'echo x'\r\n| tr -d '\\r'`, '$ echo x\nx\n'],
        [`${boot('echo n 5')} | awk '$1 == "n" { print $2 + 5 }'`, '10\n'],
        [`${boot('echo cost $ 5')} | grep -c ^spawn`, '1\n'],
      ),
    });
    const run = await runSuite(home, how);
    allPass(t, run);
    t.same(
      run.results.map(({ guests }) => guests[0].cpus),
      [2, 4, 1, 1],
    );
  });

  t.test(`${how}: the tree is beside the tests, and only the driver builds it`, async (t) => {
    const spawn = 'make [lindex $argv 0] [lindex $argv 1] -f [lindex $argv 2] qemu-nox';
    const boot = (variables) =>
      `cd ../solution; ../tests/${STOCK} ${variables} Makefile.test 'echo OUT' | grep ^OUT; cd ../tests`;
    const top = writeFiles({
      ...quickTree('solution'),
      ...under('tests', {
        [STOCK]: expectDriver(spawn, ['[lindex $argv 3]']).replaceAll('\n', '\r\n'),
        'edit.sh': '#!/bin/bash\ngawk -vx=1 "{ print }" $1',
        'tests/pre':
          './edit.sh ../solution/Makefile > ../solution/Makefile.test\nmake -C ../solution clean',
        ...cases([boot('CPUS=1 NOTE=a'), 'OUT\n'], [boot('NOTE=a CPUS=1'), 'OUT\n']),
      }),
    });
    for (const name of [STOCK, 'edit.sh']) fs.chmodSync(join(top, 'tests', name), 0o644);
    allPass(t, await runSuite(join(top, 'tests'), how));
  });

  t.test(`${how}: each N.pre builds, a command a line, from the author's own paths`, async (t) => {
    const tree = quickTree('src');
    const home = writeFiles({
      ...tree,
      'src/Makefile': tree['src/Makefile'].replace('_mkdir', '$U/_mkdir'),
      'tests/programs/one.c': 'one\n',
      'tests/two.c': 'two\n',
      'tests/1.pre': [
        '/u/prof/xv6-edit-makefile.sh src/Makefile one > src/Makefile.test',
        'cp -f ~nobody-here/p3/programs/one.c src/one.c',
        'cp /u/prof/p3/tests/t*.c src',
        'cd src',
        'make -f Makefile.test',
        'cd ..',
      ].join('\n'),
      ...cases(
        [
          'cat src/one.c src/two.c src/note; grep _one src/Makefile.test',
          'one\ntwo\nnote=\n\t$U/_one\\\n',
        ],
        [`# boots\ncd src\n../${STOCK} ${ECHO} | grep ^OUT\ncd ..`, 'OUT 1\n'],
        ['cp /u/prof/p3/tests/absent.c src 2>/dev/null; echo $?', '1\n'],
      ),
    });
    allPass(t, await runSuite(home, how));
  });

  t.test(`${how}: edited drivers work, in expect or in Python`, async (t) => {
    const two = ['[lindex $argv 0]', '[lindex $argv 1]'];
    const home = writeFiles({
      ...quickTree('src'),
      'two.exp': expectDriver('make qemu', two),
      'timed.exp': expectDriver('make qemu-nox', ['[lrange $argv 0 end]'], { timeout: 300 }),
      'drive.py': PEXPECT,
      ...cases(
        [inSrc(`../two.exp 'echo OUT 1 > f' 'cat f'`), 'OUT 1\n'],
        [inSrc('../timed.exp echo OUT 2'), 'OUT 2\n'],
        [`./drive.py 'echo OUT 3'`, 'OUT 3\n'],
      ),
    });
    const run = await runSuite(home, how);
    allPass(t, run);
    const again = await runSuite(home, how, { numbers: [3], noCache: true });
    t.same(again.results[0].guests, run.results[2].guests, 'pexpect gets the same run each time');
  });
}

t.test('the short cut prints what real expect prints, and runs the same guest', async (t) => {
  const driver = (extra) => expectDriver(STOCK_SPAWN, ['[lindex $argv 2]'], { extra });
  const run = (name) => [`cd src; ../${name} CPUS=2 Makefile 'ls | wc'; cd ..`];
  const home = writeFiles({
    ...quickTree('src'),
    'short.exp': driver(''),
    'real.exp': driver('log_user 1'),
    'slow.exp': driver('rename send type; proc send {keys} { after 300; type $keys }'),
    ...cases(run('short.exp'), run('real.exp'), run('slow.exp')),
  });
  const [short, ...others] = (await runSuite(home, 'confined')).results;
  t.match(String(short.out), /^spawn make CPUS=2 -f Makefile qemu-nox\r\ncp .*QEMU: Terminated/s);
  for (const { out, guests } of others) {
    t.equal(String(out), String(short.out));
    t.same(guests, short.guests, 'the same input at the same steps, and the same count');
  }
});

t.test('only a script that holds nothing but the stock dialogue is cut short', async (t) => {
  const stock = expectDriver(STOCK_SPAWN, ['[lindex $argv 2]']);
  const read = (script) => readDialogue(script, ['A=1', 'M', 'go "now"']);
  const dialogue = { makeArguments: ['A=1', '-f', 'M', 'qemu-nox'], commands: ['go "now"'] };
  t.same(read(stock), dialogue);
  const quit =
    'proc quit {} {\n # bye\n send "\\001"; send x\n expect eof\n}\ntrap { quit } SIGINT\n';
  t.same(read(quit + stock.replace(/send "\\x01x".*/, 'quit')), dialogue);
  for (const [from, to] of [
    ['set timeout -1', ''],
    ['set timeout -1', 'set timeout 30'],
    ['spawn', 'log_user 0; spawn'],
    ['spawn', 'spawn -noecho'],
    ['spawn', 'set env(CPUS) 1; spawn'],
    ['spawn', 'set stty_init raw; spawn'],
    ['expect eof', 'expect eof; puts done'],
    ['expect eof', 'expect {eof'],
    ['[lindex $argv 2]', '[exec date]'],
    ['\\r"; expect "$ "\nsend "\\x01', '\\r"; expect "DONE"\nsend "\\x01'],
  ]) {
    t.equal(read(stock.replace(from, () => to)), undefined, to || 'the default time-out');
  }
});
