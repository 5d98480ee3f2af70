// What the farm does for RISC-V: a lab's grader, large images, and choosing an agent.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import t from 'tap';
import { openSandbox } from '../../dist/agent/sandbox/index.js';
import { AgentService } from '../../dist/agent/service/index.js';
import { Grading } from '../../dist/coordinator/index.js';
import { create, getBundle, LocalBroker } from '../../dist/protocol/index.js';
import { loadSuite } from '../../dist/suite/index.js';
import { labFiles, labTest } from '../fixtures/gradelib-lab.js';
import { referenceTree } from '../fixtures/reference-tree.js';
import { allPass, cases, runSuite, writeFiles } from '../fixtures/run-suite.js';

t.setTimeout(600_000);

const MIB = 2 ** 20;

t.test(
  "a lab's grader runs on a 200 MB disk, which keeps its writes and stays small",
  async (t) => {
    const built = referenceTree({ arch: 'riscv64' });
    const files = labFiles(
      labTest('twice', '1, "twice"', 'boot("echo kept > f")', 'expect(boot("cat f")[0], "^kept$")'),
    );
    const flags =
      '-machine virt -bios none -kernel kernel.ready -nographic -m 128M -smp 1 -S -gdb tcp::26000 ' +
      '-drive id=fs,if=none,format=raw,file=fs.img -device virtio-blk-device,bus=virtio-mmio-bus.0,drive=fs';
    const home = writeFiles({
      ...files,
      'kernel.ready': fs.readFileSync(`${built}/kernel`),
      './fs.ready': fs.readFileSync(`${built}/fs.img`),
      './Makefile': [
        'QEMU = qemu-system-riscv64',
        'all:\n\t$(QEMU) --version | grep "^QEMU emulator version 7.2"',
        'fs.img:\n\tcp fs.ready $@; truncate -s 200M $@',
        'print-gdbport:\n\t@echo 26000',
        `qemu-gdb: fs.img\n\t$(QEMU) ${flags}`,
        'clean:\n',
      ].join('\n'),
    });
    const run = await runSuite(home, 'confined');
    allPass(t, run);
    const disks = run.results[0].guests.map((guest) => guest.disks[1]);
    t.equal(new Set(disks).size, 2);
    for (const digest of disks) t.ok((await run.blobs.get(digest)).length < 4 * MIB);
  },
);

t.test('a large image loses its zeros in a product, and comes back whole', async (t) => {
  const make = '{ echo head; head -c 100M /dev/zero; echo middle; head -c 100M /dev/zero; }';
  const sum = String(execFileSync('sh', ['-c', `${make} | cksum`]));
  const check = ['cksum <disk.img; test $(du -k disk.img | cut -f1) -lt 1024', sum];
  const home = writeFiles({ 'src/a': '', 'tests/pre': `${make} >disk.img`, ...cases(check) });
  const first = await runSuite(home, 'confined', { shard: { shareProduct: true }, noCache: true });
  allPass(t, first, 'where it was built');
  const { product } = first.build;
  t.ok((await first.blobs.get(product)).length < MIB, 'the product is small before compression');
  const { blobs } = first;
  allPass(t, await runSuite(home, 'confined', { blobs, shard: { product }, noCache: true }));
});

t.test('a file that only looks like a packed image is kept as it is', async (t) => {
  const sandbox = await openSandbox({ mode: 'scratch' });
  t.teardown(() => sandbox.close());
  const { files } = sandbox;
  await sandbox.run({ argv: ['truncate', '-s', '20M', 'large'] });
  files.write('from/lookalike', files.readImage('large'));
  files.place('to', files.capture('from'));
  t.same(files.read('to/lookalike'), Buffer.from(files.readImage('large')));
});

t.test('a tree goes only to an agent that has its compiler', async (t) => {
  const broker = new LocalBroker();
  const took = { x86: new Set(), riscv64: new Set() };
  const agents = Object.keys(took).map((name) => {
    const runShard = async (shard, { blobs, built, result }) => {
      took[name].add((await getBundle(blobs, shard.tree))[0].path);
      await built(create('BuildOutcome', {}));
      for (const number of shard.cases) await result(create('CaseResult', { number }));
    };
    return new AgentService({ broker, executor: { runShard }, name, slots: 1, builds: [name] });
  });
  const paths = ['x86.h', 'x86.h', 'kernel/riscv.h', 'kernel/riscv.h', 'kernel/riscv.h', 'x86.h'];
  const submissions = paths.map((_, at) => ({
    id: `${at}`,
    students: [],
    attempts: 1,
    source: '',
  }));
  const read = async (id) => {
    const files = [{ path: paths[id], data: Buffer.from(id), executable: false }];
    return { status: 'graded', files, repairs: [], notes: [] };
  };
  const grading = await Grading.open({
    kind: 'grade',
    out: `${writeFiles({})}/run`,
    broker,
    submissions: { submissions, read },
    suite: loadSuite(writeFiles(cases(['true']))),
    options: create('RunOptions', {}),
    engineVersion: '1',
  });
  await grading.finish();
  await grading.close();
  await Promise.all(agents.map((agent) => agent.stop()));
  t.same(took, { x86: new Set(['x86.h']), riscv64: new Set(['kernel/riscv.h']) });
  t.ok(grading.run.submissions.every(({ cases }) => cases[0].verdict === 'passed'));
});
