// Explanations and real gdb on RISC-V, with the kernel and the program that fail on request.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { trapTables } from '../../dist/agent/debug/trap-tables.js';
import { explainCase } from '../../dist/agent/explain/index.js';
import { parseElf } from '../../dist/agent/guest/elf.js';
import { WarmGuests } from '../../dist/agent/guest/index.js';
import { create } from '../../dist/protocol/index.js';
import { lineOf, xv6farm } from '../fixtures/debug-lab.js';
import { batch, inOrder, start, temporaryFolder } from '../fixtures/gdb.js';
import { guestOf, placeOf as at, unrulyTree, VIRT } from '../fixtures/unruly-tree.js';

t.setTimeout(600_000);
const tree = unrulyTree({ arch: 'riscv64' });
const { config, read, recordOf } = guestOf(tree, { cpus: 2 });
const guests = new WarmGuests();

/** Explains a command whose second line should have been `expected`. */
async function explain(command, expected = 'say end') {
  const outcome = await guests.runCommand(config, command, { budgetSeconds: 3 });
  const lines = String(Buffer.from(outcome.console)).match(/^say.*/gm);
  const guest = recordOf(outcome);
  const job = create('ExplainJob', {
    result: create('CaseResult', { out: Buffer.from(lines.join('\n')), guests: [guest] }),
    difference: { file: 'out', line: 2, expected, actual: lines[1] },
  });
  return (await explainCase(job, { read, sandbox: 'scratch', guests })).text;
}

t.test('a fault in a program has its address, page and line', async (t) => {
  inOrder(t, await explain('act length'), ['read 0x0', `from ${at('length')}), the unmapped null`]);
  inOrder(t, await explain('act protected'), [
    `(${at('write')}), a read-only page`,
    'last changed in space_protect',
    new RegExp(`mprotect\\(0x\\w+, 1\\) = 0 \\(${at('protect')}\\), and made 1 page`),
  ]);
});

t.test('a panic has its backtrace and system call, and a kernel fault its access', async (t) => {
  inOrder(t, await explain('act kernel 1'), [
    `"panic: asked to give up" in give_up (${at('panic')})`,
    `misbehave(1, 0x40000000), called by act (${at('misbehave')})`,
    `<- misbehave (${at('give-up')}) <- handle_syscall`,
  ]);
  inOrder(t, await explain('act kernel 2'), [
    `The kernel read 0x40000000 in peek (${at('peek')}), an unmapped page (trap 13)`,
    `<- misbehave (${at('call-peek')})`,
  ]);
});

t.test('a refused call is traced to its check', async (t) => {
  inOrder(t, await explain('act kernel 10', 'say 0'), [
    `was refused in is_small (${at('too-large')})`,
  ]);
});

t.test('a time-out tells a loop from a lock from sleep', async (t) => {
  inOrder(t, await explain('act spin'), [`loops in act (${at('spin')})`]);
  inOrder(t, await explain('act kernel 4'), ['Nobody holds stuck_lock', at('holder')]);
  inOrder(t, await explain('act block'), ['act has not come back from read(3, ', at('block')]);
});

t.test('a kernel for another machine is refused with advice', async (t) => {
  const disks = [Buffer.from(config.disks[0])];
  disks[0].writeUInt16LE(62, 18); // e_machine: x86-64
  const booting = guests.runCommand({ ...config, disks }, 'ls', { budgetSeconds: 1 });
  await t.rejects(booting, { message: /not built for 64-bit RISC-V/, exitCode: 2 });
});

/** Boots three harts under gdb-multiarch, types `command`, and runs the script. */
async function debug(t, command, script) {
  const flags = `qemu ${VIRT} -nographic -snapshot -smp 3 -S -gdb tcp::0`.split(' ');
  const guest = xv6farm(temporaryFolder(t), flags, { cwd: tree });
  t.teardown(() => guest.child.kill());
  const [, address] = await guest.printed(/listening on (.*)\n/);
  guest.printed(/\$ $/).then(() => guest.child.stdin.write(`${command}\n`), t.error);
  const traps = join(temporaryFolder(t), 'traps');
  writeFileSync(traps, trapTables(parseElf('kernel', readFileSync(join(tree, 'kernel')))));
  const symbols = `file kernel\nadd-symbol-file ${traps}\nadd-symbol-file _act`;
  const attach = `${symbols}\nset remotetimeout 60\ntarget remote ${address}`;
  const { output } = await start('gdb-multiarch', batch(`${attach}\n${script}`), {
    cwd: tree,
    timeout: 60_000,
  }).ended;
  return output;
}

t.test('gdb steps into ecall and over sret, in both directions, on three harts', async (t) => {
  const entry = readFileSync(join(tree, 'sys/entry.S'), 'utf8');
  const output = await debug(
    t,
    'act kernel 7',
    `print $priv
    thread 3
    stepi
    print $pc > kernel_entry && $mhartid == 2
    break misbehave.c:misbehave if how == 7
    continue
    delete
    backtrace
    monitor mode
    monitor translate 0x1000
    monitor pagetable
    finish
    monitor catch 8
    reverse-continue
    monitor catch none
    x/i $pc
    print $priv
    stepi
    print $priv
    info symbol $pc
    reverse-stepi
    x/i $pc
    break entry.S:${lineOf(entry, '  sret')} if $a0 == 7
    continue
    delete
    x/i $pc
    stepi
    print $priv
    reverse-stepi
    x/i $pc`,
  );
  inOrder(t, output, [
    '$1 = 3',
    '$2 = 1',
    /Breakpoint 1, misbehave \(how=.*7/,
    /handle_trap .*\n#\d +<signal handler called>\n[^]*? main /,
    /CPU \d: supervisor mode/,
    /0x00001000 is physical 0x8\w+, user .* executable\nLevel 2: .*\nLevel 1: .*\nLevel 0: PTE/,
    /^0x00001000-.* user /m,
    'Value returned is $3 = 7',
    /=> .*ecall/,
    '$4 = 0',
    '$5 = 1',
    'trap_entry in section',
    /=> .*ecall/,
    /=> .*sret/,
    '$6 = 0',
    /=> .*sret/,
  ]);
});
