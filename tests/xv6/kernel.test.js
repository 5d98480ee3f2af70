// The reference kernel as a Unix. It runs on real QEMU, so that a fault here is the kernel's and
// not the emulator's.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { copyReferenceTree } from '../fixtures/reference-tree.js';

const MACHINES = [
  { arch: 'x86', qemu: 'qemu-system-i386', readFault: 'trap 14 err 5', pc: 'eip' },
  {
    arch: 'riscv64',
    qemu: 'qemu-system-riscv64',
    readFault: 'trap 13',
    pc: 'pc',
    secondBoot: '-global virtio-mmio.force-legacy=true',
  },
];

function programsFor(arch) {
  const names = ['files', 'memory', 'tasks', ...(arch === 'riscv64' ? ['wide'] : [])];
  const read = (name) => readFileSync(new URL(`programs/${name}.c`, import.meta.url), 'utf8');
  return Object.fromEntries(names.map((name) => [name, read(name)]));
}

const home = t.testdir();
t.setTimeout(300_000);

/** `run` types a line, and gives what follows its echo, up to the next prompt. */
async function boot(t, tree, qemu, ...variables) {
  const make = spawn('make', ['-s', `QEMU=${qemu}`, ...variables, 'qemu-nox'], {
    cwd: tree,
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(make, 'exit');
  t.teardown(() => {
    make.stdin.end('\x01x');
    return exited;
  });
  const chunks = make.stdout.setEncoding('latin1')[Symbol.asyncIterator]();
  const untilPrompt = async () => {
    let text = '';
    while (!text.endsWith('\n$ ')) {
      const { value, done } = await chunks.next();
      text += value;
      if (done || /panic: .*\n/.test(text)) throw new Error(`no prompt came after: ${text}`);
    }
    return text.slice(0, -2);
  };
  const run = async (line) => {
    make.stdin.write(`${line}\r`);
    return (await untilPrompt()).replace(/^.*\n/, '');
  };
  return { banner: await untilPrompt(), run };
}

const lines = (...each) => each.map((line) => `${line}\n`).join('');

const TASKS = lines(
  'killed while looping: 1',
  'killed while sleeping: 1',
  'killed while reading a pipe: 1',
  'killed while reading the console: 1',
  `total: ${4 * 7000 + 20 * (1 + 2 + 3 + 4)}; children left: -1`,
  'write with no reader: -1',
  '1000 BEEF (null) ! % %q -2147483648',
);

const WIDE = new RegExp(
  `^${lines(
    'write: -1; open: -1; exec: -1; mprotect: -1',
    'pid \\d+ wide: trap 13 on cpu [01] pc 0x1[0-9a-f]{3} addr 0x100001000--kill proc',
  )}$`,
);

for (const { arch, qemu, readFault, pc, secondBoot = '' } of MACHINES) {
  const tree = copyReferenceTree(join(home, arch), { arch, programs: programsFor(arch) });

  await t.test(`${arch}, on two CPUs`, async (t) => {
    const { banner, run } = await boot(t, tree, qemu, 'CPUS=2');
    t.match(banner, /cpu0: starting\ncpu1: starting\ninit: starting sh\n$/, 'both start');
    t.equal(
      await run('tasks'),
      TASKS,
      'processes can be killed anywhere, and keep their own registers',
    );

    const fault = (address) =>
      `pid \\d+ memory: ${readFault} on cpu [01] ${pc} 0x1[0-9a-f]{3} addr ${address}--kill proc`;
    const memory = lines(
      'main is at 1000',
      'over the guard page: 0 0',
      'write from the guard page: -1',
      fault('0x[23]000'),
      fault('0x80100000'),
      'sbrk out of bounds: -1 -1',
      'process slots not for children: 3',
      'fork without the memory: -1',
      'pages lost: 0',
      'freed neighbours merge: 1',
    );
    t.match(await run('memory'), new RegExp(`^${memory}$`), 'memory is guarded and never leaks');
    if (arch === 'riscv64') t.match(await run('wide'), WIDE, 'no pointer loses its high half');

    const shell = [
      ['(echo one; echo two three) > f; echo four >> f; cat < f', 'one\ntwo three\nfour\n'],
      ['cat f | grep o.*e | wc', '2 3 14 \n'],
      ['grep ^f.u*r$ f; grep ^our f', 'four\n'],
      ['echo short > f; cat f', 'short\n'],
      ['mkdir sub; ln f sub/g; cd sub; cat g; cd', 'short\n'],
      ['rm sub', 'rm: cannot remove sub\n'],
      ['(echo later &) | cat', 'later\n'],
      ['nothing', 'exec nothing failed\n'],
      ['README', 'exec README failed\n'],
      ['cat < nothing', 'sh: cannot open nothing\n'],
      ['echo |', 'sh: | needs a command on each side\n'],
      ['(echo', 'sh: ( without )\n'],
      ['echo >', 'sh: a redirection needs a file\n'],
      ['kill 1', 'kill: cannot end process 1\n'],
      ['wrong\x15echo tyz\x7fped', 'typed\n'],
    ];
    for (const [line, output] of shell) t.equal(await run(line), output, JSON.stringify(line));
    t.match(await run('ls sub'), /^\. +1 \d+ 48\n\.\. +1 1 \d+\ng +2 \d+ 6\n$/);
  });

  await t.test(`${arch}, on one CPU, from the same disk`, async (t) => {
    const { run } = await boot(t, tree, qemu, 'CPUS=1', `QEMUEXTRA=${secondBoot}`);
    t.equal(await run('cat sub/g'), 'short\n', 'what was written before is still there');
    t.equal(await run('tasks'), TASKS, 'a looping process is preempted');
    const files = lines(
      'longest file: MAXFILE + 0',
      `read back ${(11 * (1 + 371)) / 2} bytes, 0 wrong`,
      'names: 2',
      'refused: -1 -1 -1 -1 -1',
      'read after the last unlink: 100',
      'create in a removed directory: -1',
      'over half the disk is free: 1; blocks lost: 0',
    );
    t.equal(await run('files'), files, 'a full disk is an error, and all of it comes back');
  });
}
