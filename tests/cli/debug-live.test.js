// Real gdb on a live guest: `xv6farm boot --gdb`, and `make qemu-nox-gdb` with our emulator and
// with QEMU.
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import tap from 'tap';
import { MAIN, xv6farm } from '../fixtures/debug-lab.js';
import { gdb, inOrder, listeningPorts, start, temporaryFolder } from '../fixtures/gdb.js';
import { copyReferenceTree } from '../fixtures/reference-tree.js';

tap.setTimeout(600_000);

const home = temporaryFolder(tap);
const tree = copyReferenceTree(join(home, 'src'));

async function boot(t, flags) {
  const guest = xv6farm(home, ['boot', tree, '--cpus', '2', '--gdb', '0', ...flags]);
  t.teardown(() => guest.child.kill());
  const [, address] = await guest.printed(/listening on (.*)\n/);
  const attach = (script) =>
    gdb(`file kernel\nset remotetimeout 60\ntarget remote ${address}\n${script}`, { cwd: tree });
  return { guest, address, attach };
}

tap.test('a .gdbinit that picks i8086 for an unknown CS cannot garble 32-bit code', async (t) => {
  const path = join(tree, '.gdbinit');
  fs.writeFileSync(path, 'define hook-stop\nif $cs != 8\nset architecture i8086\nend\nend\n');
  const { attach } = await boot(t, []);
  fs.rmSync(path);
  const script = 'break *kernel_main\ncontinue\nset architecture i8086\nx/i $pc\nprint $cr0\nkill';
  inOrder(t, await attach(script), [/push +%ebp/, /PG/]);
});

tap.test("monitor ps opens each sleeper's kernel stack, until the guest moves", async (t) => {
  const { attach } = await boot(t, ['--run', 'echo hello']);
  const output = await attach(`
    break console_write if buffer[0] == 'h' && size > 4
    continue
    monitor ps
    info threads
    thread 3
    backtrace
    frame function process_wait
    print self->pid
    delete
    break process_exit
    continue
    info threads
    kill`);
  inOrder(t, output, [
    /^1 +ALIVE +init +switch_away <- event_wait <- process_wait/m,
    /^3 +ALIVE +echo +on CPU \d/m,
    /pid 1 \[ALIVE\] init/,
    /#0 .*switch_away .*\n#1 .* event_wait .*\n#2 .* process_wait /,
    '$1 = 1',
    'Breakpoint 2, process_exit',
  ]);
  t.notMatch(output.slice(output.lastIndexOf('Breakpoint 2, ')), 'pid 1');
});

tap.test('looking, in both directions, changes neither output nor instruction count', async (t) => {
  const flags = ['--seed', '7', '--stats', '--run', 'cat README | wc', '--run', 'ls'];
  const story = ({ output }) =>
    /cpu0: starting[^]*instructions: \d+\nguest time: .*/.exec(output)[0];
  const alone = story(await xv6farm(home, ['boot', tree, '--cpus', '2', ...flags]).ended);
  const { guest, address, attach } = await boot(t, flags);
  t.match(address, /^127\.0\.0\.1:/);
  t.same(listeningPorts(guest.child.pid), [address], 'it listens on loopback alone');
  const output = await attach(`
    break pipe_read
    continue
    thread apply all backtrace
    info all-registers
    x/1024x 0x1000
    x/64x 0xfee00000
    monitor pagetable
    monitor tlb
    next 5
    delete
    awatch scheduler_lock
    continue
    reverse-continue
    reverse-continue
    delete
    stepi 50
    break sys_exec
    reverse-continue
    reverse-stepi 20
    continue
    delete
    continue`);
  inOrder(t, output, [
    /Breakpoint 1, pipe_read/,
    ...Array(3).fill('hit Hardware access (read/write) watchpoint 2'),
    ...Array(2).fill('Breakpoint 3, sys_exec'),
    'exited normally',
  ]);
  const watched = await guest.ended;
  t.equal(story(watched), alone);
  t.equal(watched.code, 0);
});

tap.test('a guest runs on after a detach, and a later gdb has its whole past', async (t) => {
  const { guest, attach } = await boot(t, []);
  inOrder(t, await attach('break kernel_main\ncontinue\ndetach'), ['Breakpoint 1, kernel_main']);
  await guest.printed(/\$ /);
  guest.child.stdin.write('echo typed meanwhile\n');
  await guest.printed(/\ntyped meanwhile\n/);
  const output = await attach('break sys_exec\nreverse-continue\nprint argv[2]\nkill');
  inOrder(t, output, [/Breakpoint 1, sys_exec .*"\/?echo"/, /\$1 = .*"meanwhile"/, 'killed']);
  t.equal((await guest.ended).code, 0);
});

const SCRIPT = `
  break kernel_main
  break exec_program
  continue
  backtrace
  info threads
  next
  step
  step
  backtrace
  finish
  continue
  backtrace
  print path
  print argv[0]
  step
  next
  watch -location ((struct thread *)((unsigned)$sp & ~0xfff))->process->space.end
  continue
  backtrace
  delete 3
  continue
  backtrace
  print path
  print/x $cs
  info threads`;

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** What gdb prints from the first breakpoint on, less the stub's own names for threads. */
async function transcript(t, qemu) {
  const settings = [`QEMU=${qemu}`, 'CPUS=1', `GDBPORT=${await freePort()}`, 'QEMUEXTRA=-snapshot'];
  const make = start('make', ['qemu-nox-gdb', ...settings], { cwd: tree, detached: true });
  let running = true;
  const ended = make.ended.finally(() => (running = false));
  t.teardown(() => running && process.kill(-make.child.pid));
  await make.printed(/-S -gdb/);
  const patiently = 'set tcp connect-timeout 120\nset remotetimeout 60';
  const output = await gdb(`${patiently}\nsource .gdbinit\n${SCRIPT}\nkill`, { cwd: tree });
  await ended;
  return output
    .slice(output.indexOf('Breakpoint 1 at'), output.indexOf('Kill the program'))
    .replace(/Thread [\d.]+ \((CPU#\d \[running\]).*?\) +/g, '$1 ')
    .replace(/Target Id +/g, 'Target Id ');
}

tap.test("one script gives the same functions, lines and values as on QEMU's stub", async (t) => {
  const ours = await transcript(t, `${process.execPath} ${MAIN} qemu`);
  inOrder(t, ours, [
    /Breakpoint 1, kernel_main[^]*\* 1 +CPU#0 \[running\] kernel_main/,
    /Breakpoint 2, exec_program .*"\/init"/,
    /Old value = 0\nNew value = [1-9]/,
    /Breakpoint 2, exec_program .*"\/?sh"[^]*sys_exec/,
  ]);
  t.equal(ours, await transcript(t, 'qemu-system-i386'));
});
