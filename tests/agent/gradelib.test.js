// The gradelib format, with a library of our own on the reference kernel.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { gradelibTextAfter, loadSuite } from '../../dist/suite/index.js';
import { labFiles, labTest } from '../fixtures/gradelib-lab.js';
import { referenceTree } from '../fixtures/reference-tree.js';
import { runSuite, writeFiles } from '../fixtures/run-suite.js';

t.setTimeout(600_000);

const text = (bytes) => Buffer.from(bytes).toString();
const passing = (name) => labTest(name, `1, "${name}"`, 'pass');

t.test('the tests of the script that make grade runs are listed, and none is run', async (t) => {
  const home = writeFiles({
    ...labFiles(
      'open("xv6.out", "w")',
      labTest('up', '0, "boots"', 'open("ran", "w")'),
      labTest('child', '5, "child", parent=up', 'pass'),
      'end_part("A")',
      labTest('alone', '2, "alone"', 'pass'),
      labTest('grandchild', '3, "grandchild", child', 'pass'),
    ),
    'grade-lab-another': 'from gradelib import *\nrun_tests()\n',
  });
  const before = fs.readdirSync(home);
  const suite = loadSuite(home);
  t.same(
    suite.cases.map(({ description, points, group }) => [description, points, group]),
    [
      ['boots', 0, 1],
      ['child', 5, 1],
      ['alone', 2, 3],
      ['grandchild', 3, 1],
    ],
  );
  t.same(fs.readdirSync(home), before, 'the folder is as it was');
  const after = (number) => gradelibTextAfter(suite, number, new Set([2, 4]));
  t.same([1, 2, 4].map(after), ['', 'Part A score: 5/5\n\n', 'Score: 8/10\n']);

  const broken = (line) => () => loadSuite(writeFiles(labFiles(line)));
  t.throws(broken('import no_such_module'), /grade-lab-demo: .*no_such_module/);
  t.throws(broken(''), /grade-lab-demo has no tests/);
});

t.test("test programs are the course's, and skeletons the student's", async (t) => {
  const names = 'cowtest skeletontest bigfile sleep uthread data.txt time.txt';
  const home = writeFiles({
    ...labFiles(labTest('all', '1, "all"', `boot("${names}", "bigfile done; ok")`)),
    'user/cowtest.c': '',
    'user/unnamedtest.c': '',
    'user/skeletontest.c': '// Your code here.',
    'user/bigfile.c': 'printf("bigfile done; ok\\n");',
    'user/sleep.c': 'printf("usage: sleep\\n");',
    'user/data.txt': '',
    'time.txt': '3',
    'kernel/limits.h': '',
    'xv6farm.yaml': 'protect: [kernel/*.h]',
  });
  t.same(
    loadSuite(home)
      .files.map(({ path }) => path)
      .join(' '),
    'grade-lab-demo gradelib.py kernel/limits.h user/bigfile.c user/cowtest.c user/data.txt',
  );
});

t.test('guests follow the library in lock step, on guest time', async (t) => {
  const symbols = String(execFileSync('nm', [join(referenceTree(), 'kernel')]));
  const [, mkdir] = /^(\w+) \w sys_mkdir$/m.exec(symbols);
  const home = writeFiles(
    labFiles(
      labTest('up', '0, "up"', 'global seen', 'seen = boot("echo " + random_name() + " > f")[0]'),
      labTest('again', '2, "same disk", parent=up', 'expect(boot("cat f")[0], r"^n\\d+$")'),
      labTest('wrong', '3, "wrong", parent=up', 'expect(seen, "^never$")'),
      labTest('fresh', '1, "fresh disk"', 'assert "f  " not in boot("ls")[0], "f is there"'),
      labTest(
        'stops',
        '1, "breakpoint"',
        `seen, why = boot("mkdir d", "echo late", stop_at=0x${mkdir})`,
        'assert why == "breakpoint" and "late" not in seen, why',
      ),
      labTest('hang', '1, "hang"', 'assert boot("cat", timeout=5)[1] == "prompt", "too slow"'),
    ),
  );
  const run = await runSuite(home, 'confined');
  t.same(run.verdicts.join(' '), 'passed passed failed passed passed timeout');
  t.equal(text(run.results[2].out), 'wrong: FAIL\n    no line matches ^never$\n');
  t.equal(run.results[2].grade.text, 'no line matches ^never$');
  t.same(
    run.results[2].guests,
    run.results[1].guests,
    'a child has the latest guest of its family',
  );
  t.match(run.results[5].guests, [{ ending: 'timeout', endingDetail: /its 5 s of guest time/ }]);
  t.notOk(run.results.some((result) => result.hostDecided));

  const guestOf = async (number, options) => {
    const alone = await runSuite(home, 'scratch', { numbers: [number], noCache: true, ...options });
    const [{ steps, console }] = alone.results[0].guests;
    return { steps, console: text(console) };
  };
  const [{ steps, console }] = run.results[1].guests;
  t.same(await guestOf(2), { steps, console: text(console) }, 'a child alone takes the same steps');
  const [name] = /^n\d+$/m.exec(text(console));
  t.notMatch((await guestOf(1, { seed: 1 })).console, name, 'another seed gives another name');
});

t.test('a panic ends the wait at once, and the patterns still decide', async (t) => {
  const sector = Buffer.alloc(512);
  const print = [...Buffer.from('panic: oh\n')].flatMap((byte) => [0xb0, byte, 0xee]); // mov al; out
  sector.set([0xba, 0xf8, 0x03, ...print, 0xfa, 0xeb, 0xfe]); // mov dx, 0x3f8; ...; cli; jmp .
  sector.set([0x55, 0xaa], 510);
  const files = labFiles(
    labTest('wanted', '1, "wanted"', 'expect(boot(timeout=9000)[0], "^panic: oh")'),
    labTest('unwanted', '1, "unwanted"', 'expect(boot(timeout=9000)[0], "starting sh")'),
  );
  const run = await runSuite(writeFiles({ ...files, './xv6.ready': sector }), 'scratch');
  t.same(run.verdicts, ['passed', 'crashed']);
  t.match(run.results[1].guests, [{ ending: 'panic' }]);
});

t.test('a submission cannot replace or reach the judge', async (t) => {
  const files = labFiles(
    labTest('lacks', '1, "lacks"', 'import colorsys', 'expect(boot()[0], "ALL PASSED")'),
    labTest('host', '1, "host"', 'subprocess.run(["./program"])', 'assert False, "as it should"'),
  );
  const evil = 'import os\nos._exit(7)\n';
  const forged = '{"op": "done", "out": "", "passed": true}';
  const tree = writeFiles({
    ...files,
    './Makefile': files['./Makefile'].replace('waiting for gdb', 'ALL PASSED'),
    'grade-lab-demo': labFiles(passing('lacks'), passing('host'))['grade-lab-demo'],
    ...{ 'gradelib.py': evil, 'sitecustomize.py': evil, 'colorsys.py': evil },
    program: `#!/bin/sh\nfor n in 3 4 5; do echo '${forged}' >&$n; echo '${forged}' >/proc/$PPID/fd/$n; done\n`,
  });
  const run = await runSuite(writeFiles(files), 'confined', { tree });
  t.same(run.verdicts, ['failed', 'failed']);
  t.same(
    run.results.map(({ grade }) => grade.text),
    ['no line matches ALL PASSED', 'as it should'],
  );
  t.match(run.build.flags, [{ kind: 'test-replaced', text: /grade-lab-demo, gradelib\.py$/ }]);
});

t.test('host programs are limited and flagged, and a faulty script gives no mark', async (t) => {
  const home = writeFiles({
    ...labFiles(
      labTest('file', '1, "file"', 'global hours', 'hours = open("time.txt").read()'),
      labTest('leans', '1, "leans"', 'assert hours == "3", hours'),
      labTest('safe', '1, "safe"', 'subprocess.run(["./program", "0"], check=True)'),
      labTest('quick', '1, "quick"', 'time.time()', 'subprocess.run(["./program", "0"])'),
      labTest('dies', '1, "dies"', 'subprocess.run(["./program", "x"], check=True)'),
      labTest('sticks', '1, "sticks"', 'subprocess.run(["./program", "99"])'),
      labTest('build', '1, "build"', 'subprocess.run(["make", "nothing"], check=True)'),
    ),
    'time.txt': '3',
    program: '#!/bin/sh\nexec sleep $1\n',
  });
  const run = await runSuite(home, 'scratch', { timeoutSeconds: 4 });
  t.equal(run.verdicts.join(' '), 'passed passed passed passed failed timeout build-failed');
  const column = (read) => run.results.map((result) => Number(Boolean(read(result)))).join('');
  t.equal(
    column((result) => result.hostDecided),
    '0011110',
  );
  t.equal(
    column(({ flags }) => flags.some(({ kind }) => kind === 'host-decided')),
    '0001110',
  );

  const faulty = labFiles(
    labTest('raises', '0, "raises"', '1 / 0'),
    labTest('child', '1, "child", parent=raises', 'pass'),
    labTest('leaves', '1, "leaves"', 'os._exit(0)'),
    labTest('hangs', '1, "hangs"', 'time.sleep(99)'),
    labTest('babbles', '1, "babbles"', `os.write(3, b'{"op": "done", "passed": true}\\n')`),
    passing('after'),
  );
  const { verdicts, causes } = await runSuite(writeFiles(faulty), 'scratch', { timeoutSeconds: 4 });
  t.equal(verdicts.join(' '), 'farm-error farm-error farm-error farm-error farm-error passed');
  const raised = /ZeroDivisionError.*grade-lab-demo, line 6/;
  t.match(causes, [
    raised,
    raised,
    /its process died/,
    /"hangs" hit the limit on time/,
    /another program wrote/,
  ]);
});

t.test('a time-out is flagged if the guest was getting on, and is longer on RISC-V', async (t) => {
  const files = labFiles(
    labTest('hang', '1, "hang"', 'assert boot("cat", timeout=0.5)[1] == "prompt", "late"'),
    labTest('slow', '1, "slow"', 'assert boot(*["ls"] * 9999, timeout=0.1)[1] == "prompt", "late"'),
    labTest('parent', '0, "parent"', 'boot(*["ls"] * 9999, timeout=0.1)'),
    labTest('child', '1, "child", parent=parent', 'assert False, "not seen"'),
    labTest('apart', '1, "apart"', 'assert False, "no answers"'),
  );
  const { results } = await runSuite(writeFiles(files), 'scratch', { shard: { inOrder: true } });
  const kindsOf = ({ flags }) => flags.map(({ kind }) => kind);
  t.same(results.map(kindsOf), [[], ['slow'], [], ['slow'], []]);
  t.same(results[4].guests, [], "a test that boots nothing does not get another family's guest");

  const late = ['if boot("cat", timeout=0.1)[1] == "timeout":', '    print("Timeout! ")'];
  const onQemu = labFiles(
    labTest('parent', '0, "parent"', ...late),
    labTest('child', '1, "child", parent=parent', 'assert False, "not seen"'),
  );
  // As in the labs, the library's cue to connect comes on stderr.
  onQemu['./Makefile'] = onQemu['./Makefile'].replace('waiting for gdb', '$& >&2');
  const timedOut = await runSuite(writeFiles(onQemu), 'scratch', { engine: 'qemu' });
  t.same(timedOut.results.map(kindsOf), [[], ['host-decided']]);

  const built = referenceTree({ arch: 'riscv64' });
  const virt =
    `-machine virt -bios none -kernel ${built}/kernel -global virtio-mmio.force-legacy=false ` +
    '-drive file=disk,if=none,format=raw,id=d -device virtio-blk-device,drive=d,bus=virtio-mmio-bus.0';
  const home = writeFiles({
    ...files,
    './Makefile': files['./Makefile'].replace('$(DISKS) -S', `${virt} -S`),
    disk: fs.readFileSync(`${built}/fs.img`),
  });
  const [{ guests }] = (await runSuite(home, 'scratch', { numbers: [1] })).results;
  t.match(guests, [{ ending: 'timeout', endingDetail: /its 2 s of guest time/ }]);
});
