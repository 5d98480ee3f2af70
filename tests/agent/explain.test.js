// Each kind of explanation, on a kernel and a program that fail on request at marked lines.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { DIAGNOSES } from '../../dist/agent/explain/diagnoses/table.js';
import { explainCase, findFault } from '../../dist/agent/explain/index.js';
import { loadPrograms, parseElf, replayMachine, WarmGuests } from '../../dist/agent/guest/index.js';
import { create } from '../../dist/protocol/index.js';
import { guestOf, placeOf as at, unrulyTree } from '../fixtures/unruly-tree.js';

t.setTimeout(600_000);
const tree = unrulyTree();
const { config, read, recordOf } = guestOf(tree, { cpus: 2 });
const guests = new WarmGuests();

/** Runs a command as a case that keeps the lines matching `filter`, and expects `expected`. */
async function explain(command, expected = ['say start', 'say end'], filter = /^say/) {
  const outcome = await guests.runCommand(config, command, {
    budgetSeconds: 2,
    maxConsoleBytes: 1e5,
  });
  const record = recordOf(outcome);
  const console = Buffer.from(outcome.console).toString();
  const actual = console.split('\n').filter((line) => filter.test(line));
  let index = 0;
  while (index < expected.length && actual[index] === expected[index]) index++;
  const job = create('ExplainJob', {
    result: create('CaseResult', {
      number: 1,
      out: Buffer.from(actual.join('\r\n')),
      guests: [record],
    }),
    difference: { file: 'out', line: index + 1, expected: expected[index], actual: actual[index] },
  });
  return { ...(await explainCase(job, { read, sandbox: 'confined', guests })), record };
}

function says(t, { text }, ...phrases) {
  for (const phrase of phrases) t.ok(text.includes(phrase), phrase, { text });
}

async function cpuAt(record, step) {
  const machine = await replayMachine(record, read);
  while (machine.steps < step) machine.run({ untilStep: step });
  return machine.cpus[machine.currentCpu];
}

t.test('a fault names the program, line, address, access and page', async (t) => {
  const killed = 'act was killed: it';
  says(
    t,
    await explain('act read 0'),
    `${killed} read 0x0 (${at('read')}), the unmapped null page`,
  );
  says(t, await explain('act read 256'), `read 0x100000 (${at('read')}), an unmapped page`);
  says(t, await explain('act read 524544'), `read 0x80100000 (${at('read')}), a kernel-only page`);
  says(t, await explain('act divide 1'), `took a divide error (trap 0) (${at('divide')})`);
  says(t, await explain('act length'), `, from ${at('length')})`);
});

t.test('a fault on a read-only page names the code that made it so', async (t) => {
  const explanation = await explain('act protected');
  says(t, explanation, `(${at('write')}), a read-only page`, 'last changed in space_protect');
  t.match(
    explanation.text,
    new RegExp(`mprotect\\(0x\\w+, 1\\) = 0 \\(${at('protect')}\\), and made 1 page`),
  );

  const cpu = await cpuAt(explanation.record, explanation.step);
  const program = (await loadPrograms(explanation.record, read)).running(cpu);
  t.same([cpu.cpl, program.name, program.functionAt(cpu.get('eip')).name], [3, '_act', 'main']);
  t.same(await findFault(explanation.record, read), { step: explanation.step, cpu: cpu.index });
});

t.test('a fault that the test expected is not blamed', async (t) => {
  const wrongValue = await explain('act expected 9', ['say start', 'say 3', 'say end']);
  says(
    t,
    wrongValue,
    'Line 2 of 1.out is "say -1", and should be "say 3"',
    `dup(9) = -1 (${at('dup')})`,
  );
  t.notMatch(wrongValue.text, /killed|null page/);
  const laterLine = await explain('act expected 1', ['say start', 'say 3', 'say end', 'say more']);
  t.equal(laterLine.text, 'Line 4 of 1.out is missing. It should be "say more".');
});

t.test("a child's fault is named when the kernel's report of it is the wrong line", async (t) => {
  const explanation = await explain('act expected 1', ['say start', 'say 3'], /^say|trap/);
  says(t, explanation, 'child of act was killed: it read 0x0');
});

t.test('a panic has its message, backtrace and system call', async (t) => {
  const explanation = await explain('act kernel 1');
  says(
    t,
    explanation,
    `"panic: asked to give up" in give_up (${at('panic')})`,
    `misbehave(1, 0x40000000), called by act (${at('misbehave')})`,
    `Backtrace: give_up (${at('panic')}) <- misbehave (${at('give-up')}) <- handle_syscall`,
  );
  const cpu = await cpuAt(explanation.record, explanation.step);
  const { kernel } = await loadPrograms(explanation.record, read);
  t.equal(kernel.functionAt(cpu.get('eip')).name, 'give_up');
});

t.test('a fault in the kernel is told from the panic that follows it', async (t) => {
  says(
    t,
    await explain('act kernel 2'),
    `The kernel read 0x40000000 in peek (${at('peek')}), an unmapped page`,
    `<- misbehave (${at('call-peek')})`,
  );
});

t.test('a reset has its chain of exceptions, or the code that asked for it', async (t) => {
  says(
    t,
    await explain('act kernel 3'),
    'triple fault, after a page fault (trap 14) at 0x40000000, then a general protection fault',
    'double fault',
    `in misbehave (${at('triple')})`,
  );
  says(t, await explain('act kernel 6'), 'The machine reset, because', at('reboot'));
});

t.test('a reset that a write to CR3 caused names that write', async (t) => {
  const virtual = await explain('act kernel 8');
  says(t, virtual, 'could not fetch its own code', 'CR3 takes a physical', 'was misbehave(8, ');
  t.match(virtual.text, new RegExp(`CR3 was loaded with 0x8\\w{7} in .*${at('virtual-cr3')}`));
  const cpu = await cpuAt(virtual.record, virtual.step);
  t.same(
    [...cpu.read(cpu.linearPc, 2)],
    [0x0f, 0x22],
    'the step is at a mov to a control register',
  );

  const empty = await explain('act kernel 9');
  says(t, empty, at('empty-cr3'), 'That page directory does not map 0x801');
  t.notMatch((await explain('act kernel 3')).text, 'CR3');
});

t.test('a call that should not have failed is traced to the check that refused it', async (t) => {
  const refused = await explain('act kernel 10', ['say start', 'say 0']);
  const where = `is_small (${at('too-large')}), called from misbehave (${at('ask-small')}).`;
  says(t, refused, `was refused in ${where}`);
  const expected = await explain('act kernel 10', ['say start', 'says -1 -1']);
  t.notMatch(expected.text, /last check|refused/);
});

t.test('a wrong line that no call came before is put down to none', async (t) => {
  const { text } = await explain('act nothing', ['say start', 'say more']);
  t.match(text, /act had made no system call, except to print\. It is linked at 0x1000/);
  t.notMatch((await explain('act sleep 1', ['say start', 'say more'])).text, 'no system call');
});

t.test('a time-out tells a loop from a lock from sleep', async (t) => {
  says(t, await explain('act spin'), `loops in act (${at('spin')})`, 'is idle');
  const spinning = await explain('act kernel 4');
  says(t, spinning, 'Nobody holds stuck_lock', `written in misbehave (${at('holder')})`);
  says(t, spinning, `spins on it in misbehave (${at('lock')})`);
  says(
    t,
    await explain('act kernel 5'),
    `loops in the kernel, in misbehave (${at('kernel-loop')})`,
  );
  const asleep = await explain('act block');
  says(t, asleep, 'Everything sleeps', 'act has not come back from read(3, ', at('block'));
  says(t, await explain('act flood'), 'repeating "more of the same"', at('flood'));
});

t.test("a test that a course's grader failed is explained by its guest alone", async (t) => {
  const graded = async (commands) => {
    const record = recordOf(await guests.runCommand(config, commands, { budgetSeconds: 2 }));
    const result = create('CaseResult', { guests: [record], grade: { passed: false, text: 'no' } });
    return explainCase(create('ExplainJob', { result }), { read, sandbox: 'confined', guests });
  };
  const killed = await graded(['echo one', 'act divide 1', 'echo two']);
  says(t, killed, 'act was killed', at('divide'));
  t.type(killed.step, 'number');
  says(t, await graded(['act expected', 'echo two']), 'A child of act was killed: it read 0x0');
  t.same(await graded(['ls', 'mkdir x']), { text: '' }, 'no call is picked from several commands');
});

t.test('of a long run only the end of a crash or hang is examined', async (t) => {
  const limits = { traps: 50, lastStretchSteps: 8e6, watchedSteps: 1e9 };
  const outcome = await guests.runCommand(config, 'act flood', { budgetSeconds: 0.1 });
  const graded = (record) => {
    const result = create('CaseResult', { guests: [record], grade: { passed: false, text: 'no' } });
    const options = { read, sandbox: 'confined', guests, limits };
    return explainCase(create('ExplainJob', { result }), options);
  };
  const record = recordOf(outcome);
  says(t, await graded(record), 'loops in act', at('flood'), 'only its end was examined');
  t.same(await graded({ ...record, ending: 'quit' }), { text: 'The run was too long to examine.' });
});

t.test('a diagnosis that throws is named, and costs only its own answer', async (t) => {
  DIAGNOSES.unshift(async ({ seen }) => {
    await seen.replay.seek(0);
    throw new Error('no such frame');
  });
  t.teardown(() => DIAGNOSES.shift());
  const explained = await explain('act kernel 1');
  says(t, explained, at('panic'), 'A check failed inside xv6farm: no such frame.');
});

t.test('a case that tells only by its exit status is explained too', async (t) => {
  const byStatus = async (command) => {
    const { record } = await explain(command);
    const job = create('ExplainJob', {
      result: create('CaseResult', { guests: [record] }),
      difference: { file: 'rc', line: 1, expected: '0', actual: '1' },
    });
    return explainCase(job, { read, sandbox: 'confined', guests });
  };
  says(
    t,
    await byStatus('absent'),
    'The exit code is 1, and should be 0.',
    'absent is not in fs.img',
  );
  says(t, await byStatus('act read 0'), `act was killed: it read 0x0 (${at('read')})`);
});

t.test('code from a header is placed in that header', async (t) => {
  says(t, await explain('act header'), `read 0x0 (${at('in-header')}, from ${at('header')})`);
});

t.test('a hang names a process that was killed just before it', async (t) => {
  says(
    t,
    await explain('act orphan'),
    'Everything sleeps',
    'a child of act was killed: it read 0x0',
  );
});

t.test('a program that is not on the disk is named', async (t) => {
  says(t, await explain('absent'), 'absent is not in fs.img', 'UPROGS');
  t.notMatch((await explain('README')).text, 'is not in fs.img');
});

t.test("a guest's text cannot drive a terminal", async (t) => {
  const { text } = await explain('echo say \x1b[2J', ['say start']);
  t.equal(text.split('\n')[0], 'Line 1 of 1.out is "say \\x1b[2J", and should be "say start".');
});

t.test('a record that does not replay explains nothing', async (t) => {
  const { record } = await explain('act kernel 1');
  const guest = { ...record, input: [] };
  const job = create('ExplainJob', { result: create('CaseResult', { guests: [guest] }) });
  t.same(await explainCase(job, { read, sandbox: 'none' }), { text: '' });
});

t.test('a damaged ELF file is read or refused, and never throws', async (t) => {
  const bytes = readFileSync(join(tree, '_act'));
  const near = fc.oneof(
    fc.nat(120),
    fc.integer({ min: bytes.length - 900, max: bytes.length - 1 }),
  );
  const damage = fc.array(fc.tuple(near, fc.nat(255)), { maxLength: 12 });
  const results = new Set();
  fc.assert(
    fc.property(damage, (edits) => {
      const copy = Buffer.from(bytes);
      for (const [offset, value] of edits) copy[offset] = value;
      const elf = parseElf('_act', copy);
      results.add(elf?.functionAt(0x1000)?.name);
    }),
    { numRuns: 500, seed: 1 },
  );
  t.ok(results.has('main') && results.has(undefined));
});
