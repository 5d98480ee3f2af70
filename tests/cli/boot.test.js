// `xv6farm boot` and `xv6farm qemu` as programs: on pipes, and on a terminal that expect provides.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { buildBareGuest } from '../fixtures/bare-guest.js';
import { unrulyTree } from '../fixtures/unruly-tree.js';

t.setTimeout(600_000);
const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const tree = unrulyTree();
const env = { ...process.env, XDG_CACHE_HOME: t.testdir(), NODE_OPTIONS: '' };
const run = (program, args, input = '') =>
  spawnSync(program, args, { cwd: tree, env, input, encoding: 'utf8', timeout: 200_000 });
const xv6farm = (args, input) => run(process.execPath, [MAIN, ...args], input);

/** Runs `make qemu-nox` on a terminal, types a command, leaves, and prints the terminal's modes. */
function atTerminal(command, extra = '') {
  const make = `make -s qemu-nox 'QEMU=${process.execPath} ${MAIN} qemu' QEMUEXTRA=${extra}`;
  const script = `set timeout -1; spawn -noecho sh -c {${make}; echo status $?; stty -a}
    expect "$ "; set start [clock milliseconds]; send "${command}\\r"
    expect "$ "; puts "took [expr [clock milliseconds] - $start]"; send "\\x01x"; expect eof`;
  return run('expect', ['-c', script]).stdout;
}

t.test(
  '--run types each command at a prompt, and the same seed gives the same count',
  async (t) => {
    const args = ['boot', '.', '--cpus', '3', '--seed', '5', '--stats'];
    const commands = ['--run', 'echo costs 5$ each > f', '--run', 'cat f'];
    const before = readFileSync(join(tree, 'fs.img'));
    const [first, second] = [1, 2].map(() => xv6farm([...args, ...commands]));
    t.equal(first.status, 0);
    t.match(first.stdout, /cpu2: starting.*\$ cat f\ncosts 5\$ each\n\$ \n$/s);
    const count = ({ stderr }) => /^instructions: (\d+)$/m.exec(stderr)[1];
    t.same([second.stdout, count(second)], [first.stdout, count(first)]);
    t.ok(before.equals(readFileSync(join(tree, 'fs.img'))), 'the image is not written');
  },
);

t.test("--disk keeps the guest's files, and the tree need not be named", async (t) => {
  const disk = join(t.testdir(), 'mine.img');
  t.equal(xv6farm(['boot', '--disk', disk, '--run', 'echo kept > f']).status, 0);
  t.match(xv6farm(['boot', '--disk', disk, '--run', 'cat f']).stdout, '$ cat f\nkept\n');
});

t.test('a panic, a reset and a spent budget exit 1 and say why', async (t) => {
  const reasons = {
    'act kernel 1': /panic: asked/,
    'act kernel 3': /triple fault/,
    'act spin': /2 s/,
  };
  for (const [command, stderr] of Object.entries(reasons)) {
    t.match(xv6farm(['boot', '.', '--timeout', '2', '--run', command]), { status: 1, stderr });
  }
});

t.test('piped lines are typed, and boot exits once they are answered', async (t) => {
  t.match(xv6farm(['boot', '.'], 'act sleep 20\necho two\n'), {
    status: 0,
    stdout: /say end.*two\n\$ \n$/s,
  });
});

t.test('bad input is an error that names it', async (t) => {
  t.match(xv6farm(['boot', 'nowhere']), { status: 2, stderr: /nowhere/ });
  t.match(xv6farm(['boot', '.', '--cpus', '9']), { status: 2, stderr: /from 1 to 8/ });
  t.match(xv6farm(['qemu', '-hda', 'none.img']), { status: 2, stderr: /none\.img does not exist/ });
  t.match(xv6farm(['qemu', '-odd']), { status: 2, stderr: /-odd is not supported/ });
});

t.test('qemu answers -help and -version', async (t) => {
  for (const flag of ['-h', '-help'])
    t.match(xv6farm(['qemu', flag]), { status: 0, stdout: /^-gdb/m });
  t.match(xv6farm(['qemu', '--version']).stdout, /^QEMU emulator version \d/);
});

t.test('isa-debug-exit gives the status that QEMU gives', async (t) => {
  writeFileSync(
    join(tree, 'bare.img'),
    buildBareGuest('start: mov $5, %al; out %al, $0xf4; hlt').image,
  );
  const flags = ['-nographic', '-device', 'isa-debug-exit,iobase=0xf4,iosize=4', 'bare.img'];
  t.equal(xv6farm(['qemu', ...flags]).status, 5 * 2 + 1);
});

t.test('at a terminal, sleep takes real time, and Ctrl-A X puts the terminal back', async (t) => {
  const screen = atTerminal('act sleep 100');
  t.ok(Number(/took (\d+)/.exec(screen)[1]) >= 900, 'a second of guest time is not skipped');
  t.match(screen, /act sleep 100\r\nsay start\r\nsay end\r\n.*QEMU: Terminated\r\n\rstatus 0/s);
  t.match(screen, / icanon .* echo /s);
});

t.test('qemu saves what the guest wrote, unless -snapshot', async (t) => {
  atTerminal('echo kept > kept');
  atTerminal('echo lost > lost', '-snapshot');
  const { stdout } = xv6farm(['boot', '.', '--run', 'cat kept', '--run', 'cat lost']);
  t.match(stdout, /cat kept\nkept\n/);
  t.notMatch(stdout, /cat lost\nlost\n/);
});
