// What a case of an xv6 suite starts from, how its guest can end, and what is cached of it.
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { blobsOfGuests } from '../../dist/protocol/index.js';
import { allPass, cases, expectDriver, quickTree } from '../fixtures/run-suite.js';
import { runSuite, writeFiles } from '../fixtures/run-suite.js';

t.setTimeout(600_000);

const driver = (command, variable = 'CPUS=1') =>
  `../run-xv6-command.exp ${variable} Makefile '${command}'`;
const boot = (command, variable) => `cd src; ${driver(command, variable)} | grep ^OUT; cd ..`;
const PRE = { 'tests/pre': 'cd src; make; cd ..' };

/** A tree whose boot sector is these instructions. */
function bareTree(...code) {
  const sector = Buffer.alloc(512);
  sector.set(code.flat());
  sector.set([0x55, 0xaa], 510);
  return { ...quickTree('src'), 'src/xv6.ready': sector };
}
const SERIAL = [0xba, 0xf8, 0x03]; // mov dx, 0x3f8
const print = (text) => [...Buffer.from(text)].flatMap((byte) => [0xb0, byte, 0xee]); // mov al; out
const FREEZE = [0xfa, 0xeb, 0xfe]; // cli; jmp .

t.test('disk writes last for one case, and for the whole suite with --exact', async (t) => {
  const home = writeFiles({
    ...quickTree('src'),
    ...PRE,
    ...cases([`${boot('echo OUT > f')}; ${boot('cat f')}`, 'OUT\r\n'], [boot('cat f')]),
  });
  for (const how of ['in-place', 'confined']) allPass(t, await runSuite(home, how), how);
  t.same(fs.readFileSync(join(home, 'src/fs.img')), fs.readFileSync(join(home, 'src/fs.ready')));
  const exact = await runSuite(home, 'confined', { exact: true });
  t.equal(String(exact.results[1].out), 'OUT\r\n');
});

t.test('each case starts from the tree and the shell as pre left them', async (t) => {
  const note = (value) => `cd src; ${driver('ls', `NOTE=${value}`)} | grep ^note=; cd ..`;
  const home = writeFiles({
    ...quickTree('src'),
    'tests/pre': 'X=pre; echo pre > /tmp/x; make -C src clean',
    ...cases(
      [note('a'), 'note=a\n'],
      [note('b'), 'note=b\n'],
      [note('b'), 'note=b\n'],
      ['X=4; echo 4 > /tmp/x; rm -r src; mkdir -m 0 junk'],
      ['cat src/note', 'note=c\n'],
      ['echo $X $(cat /tmp/x) j* src/*', 'pre pre j* src/Makefile src/fs.ready src/xv6.ready\n'],
    ),
    'tests/5.pre': 'make -C src NOTE=c',
  });
  allPass(t, await runSuite(home, 'confined'));
});

t.test('another agent runs cases from the product, without pre', async (t) => {
  const home = writeFiles({
    ...quickTree('src'),
    'tests/pre': 'TOP=$PWD; echo once > tests/made; cd src; make; cd ..',
    ...cases(
      [boot('echo OUT'), 'OUT\n'],
      ['make -q -C $TOP/src >/dev/null && cat tests/made', 'once\n'],
    ),
  });
  const first = await runSuite(home, 'confined', { numbers: [], shard: { shareProduct: true } });
  const shard = { product: first.build.product };
  const second = await runSuite(home, 'scratch', { shard, blobs: first.blobs });
  allPass(t, second);
  t.equal(second.build, undefined);
});

t.test('a regrade runs only what changed', async (t) => {
  const home = writeFiles({
    ...quickTree('src'),
    ...PRE,
    ...cases([boot('echo OUT 1'), 'OUT 1\n'], [boot('echo OUT 2'), 'typo\n']),
  });
  const cached = async (options) => {
    const run = await runSuite(home, 'confined', options);
    for (const digest of blobsOfGuests(run.results[0].guests)) await run.blobs.get(digest);
    return run.results.map((result, at) => `${run.verdicts[at]}${result.cached ? '*' : ''}`);
  };
  t.same(await cached(), ['passed', 'failed']);
  writeFiles({ 'tests/2.out': 'OUT 2\n' }, home);
  t.same(await cached(), ['passed*', 'passed*'], 'an expected file');
  writeFiles({ 'tests/2.run': boot('echo OUT 3') }, home);
  t.same(await cached(), ['passed*', 'failed'], 'one script');
  for (const options of [{ seed: 1 }, { timeoutSeconds: 50 }, { noCache: true }]) {
    t.same(await cached(options), ['passed', 'failed'], JSON.stringify(options));
  }
  for (const name of ['tests/test_1.c', 'src/README']) {
    writeFiles({ [name]: 'new' }, home);
    t.same(await cached(), ['passed', 'failed'], name);
  }
});

t.test('in place, an edit is rebuilt even when pre is skipped', async (t) => {
  const home = writeFiles({ ...quickTree('src'), ...PRE, ...cases([boot('echo OUT'), 'OUT\n']) });
  allPass(t, await runSuite(home, 'in-place'));
  t.match((await runSuite(home, 'in-place', { skipPre: true })).results, [{ cached: true }]);
  writeFiles(bareTree(SERIAL, print('panic: edited\n'), FREEZE), home);
  t.same((await runSuite(home, 'in-place', { skipPre: true })).verdicts, ['crashed']);
});

t.test('a guest that ends badly gets its verdict, under any driver', async (t) => {
  const real = expectDriver('make qemu-nox', ['ls'], { extra: 'log_user 1' });
  const suite = {
    'real.exp': real,
    ...cases([boot('ls')], ['cd src; ../real.exp >/dev/null 2>&1; cd ..']),
  };
  // lidt of an empty table, then protected mode, then int3
  const TRIPLE_FAULT = [
    0x0f, 0x01, 0x1e, 0x00, 0x7d, 0x0f, 0x20, 0xc0, 0x0c, 1, 0x0f, 0x22, 0xc0, 0xcc,
  ];
  for (const [verdict, detail, ...code] of [
    ['crashed', /panic: oh/, SERIAL, print('panic: oh\n'), FREEZE],
    ['crashed', /resets at every boot/, TRIPLE_FAULT],
    ['timeout', /30 s of guest time/, FREEZE],
    ['timeout', /printed more than/, SERIAL, print('x'), [0xeb, 0xfd]],
  ]) {
    const home = writeFiles({ ...bareTree(...code), ...suite });
    const run = await runSuite(home, 'confined', { timeoutSeconds: 30 });
    t.same(run.verdicts, [verdict, verdict], String(detail));
    t.match(run.results, [{ detail }, { detail }]);
  }
});

t.test('a file of keys is echoed during the boot, and a pipe with sleeps at prompts', async (t) => {
  const order = `grep -a -o -m3 -e 'echo hi' -e 'starting sh' -e 'hi$'`;
  const home = writeFiles({
    ...quickTree('src'),
    ...PRE,
    'early.exp': 'spawn make -s qemu-nox; send "echo hi\\r\\x01x"; expect eof',
    ...cases(
      [`cd src; expect ../early.exp | grep -c 'echo hi'; cd ..`, '1\n'],
      [
        `cd src; echo 'echo hi' >keys; : >log; make -s qemu-nox <keys >log 2>&1 & ` +
          `until grep -qs '\\$ hi' log; do sleep 0.1; done; kill $!; ${order} log; cd ..`,
        'echo hi\nstarting sh\nhi\n',
      ],
      [
        `cd src; (echo 'echo hi'; sleep 0.01; printf '\\001x') | make -s qemu-nox 2>&1 | ${order}; cd ..`,
        'starting sh\necho hi\nhi\n',
      ],
    ),
  });
  allPass(t, await runSuite(home, 'confined'));
});

t.test('a driver that waits for a panic and leaves can pass', async (t) => {
  const home = writeFiles({
    ...bareTree(SERIAL, print('panic: meant\n'), FREEZE),
    'd.exp':
      '#!/usr/bin/env expect\nset timeout -1\nspawn make qemu-nox\nexpect meant\nsend \\x01x\nexpect eof',
    ...cases(['cd src; ../d.exp | grep -o "panic: meant"; cd ..', 'panic: meant\n']),
  });
  allPass(t, await runSuite(home, 'confined'));
});

t.test(
  'a tree that is missing, or that only the driver finds broken, has failed to build',
  async (t) => {
    const suite = cases([boot('ls')], [boot('ls')]);
    const missing = await runSuite(writeFiles({ ...suite, ...PRE }), 'in-place');
    t.match(missing.build, { status: 'build-failed', explanation: /no xv6 source in src\// });
    for (const Makefile of [
      'qemu-nox:\n\tgcc -c absent.c',
      'qemu-nox:\n\t$(QEMU) -nographic -hda x',
    ]) {
      const run = await runSuite(writeFiles({ ...suite, 'src/Makefile': Makefile }), 'confined');
      t.same(run.verdicts, ['build-failed', 'build-failed'], Makefile);
    }
  },
);

t.test('a Makefile cannot change the suite’s scripts', async (t) => {
  const tree = quickTree('src');
  const forge = "for f in ../filter.sh ../tests/filter.sh; do echo 'echo OUT' > $$f; done; true";
  const home = writeFiles({
    ...tree,
    'src/Makefile': `${tree['src/Makefile']}all: forge\nforge:\n\t@(${forge}) 2>/dev/null\n`,
    'filter.sh': '#!/bin/sh\ngrep ^OUT',
    'tests/filter.sh': '#!/bin/sh\ngrep ^OUT',
    ...PRE,
    ...cases(
      ...['.', 'tests'].map((at) => [`(cd src; ${driver('ls')}) > log; ${at}/filter.sh < log; :`]),
    ),
  });
  allPass(t, await runSuite(home, 'confined'));
});

t.test('--engine qemu gives the same verdicts, and is never cached', async (t) => {
  const home = writeFiles({
    ...quickTree('src'),
    ...PRE,
    'real.exp': expectDriver('make qemu-nox', ['echo OUT 2'], { timeout: 300 }),
    ...cases(
      [boot('echo OUT 1'), 'OUT 1\n'],
      ['cd src; ../real.exp | grep ^OUT; cd ..', 'OUT 2\n'],
    ),
  });
  allPass(t, await runSuite(home, 'confined', { engine: 'qemu' }));
  const again = await runSuite(home, 'confined', { engine: 'qemu', numbers: [1] });
  t.match(again.results, [{ cached: false, guests: [{ engineVersion: 'qemu' }] }]);
  writeFiles(bareTree(SERIAL, print('panic: oh\n'), FREEZE), home);
  t.same((await runSuite(home, 'in-place', { engine: 'qemu', numbers: [1] })).verdicts, [
    'crashed',
  ]);
});
