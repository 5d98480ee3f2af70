// What must hold on either engine of breakpoints, watchpoints, changing code, the TLB, idle time
// and races. The loops run long enough to be compiled.

import t from 'tap';
import { INSTRUCTIONS_PER_SECOND } from '../../dist/emulator/index.js';
import { bootProgram, ENGINES, program, testOnEachEngine } from './bare-machine.js';

t.setTimeout(600_000);

const test = (...details) => testOnEachEngine(t, ...details);
const sumTo = (n) => (n * (n + 1)) / 2;

test(
  'a breakpoint set in a hot loop stops each lap, and changes no result',
  `start: xor %eax, %eax; xor %ebx, %ebx
   1: inc %eax
   middle: add %eax, %ebx; cmp $1000, %eax; jne 1b
   shutdown`,
  (t, { machine, cpu, symbols, run, finish }) => {
    const begin = machine.steps;
    run({ untilStep: begin + 2 + 4 * 500 });
    machine.setBreakpoints([symbols.middle]);
    for (const lap of [500, 501, 502]) {
      t.same(run(), { reason: 'breakpoint', cpu: 0, address: symbols.middle });
      t.same([cpu.get('ebx'), machine.steps - begin], [sumTo(lap), 3 + 4 * lap]);
    }
    machine.setBreakpoints([]);
    finish();
    t.equal(cpu.get('ebx'), sumTo(1000));
  },
);

test(
  "what the console's listener sees and changes holds from the next instruction on",
  `start: outp 0x3f8, 'a'
   cmp %eax, %eax; outp 0x3f8, 'b'
   afterB: setc %bl; outp 0x3f8, 'c'
   store: mov %eax, DATA; outp 0x3f8, 'd'
   nop; inp 0x3f8
   typed: shutdown`,
  (t, { machine, cpu, symbols, run, finish }) => {
    const [CARRY, ZERO] = [0x1, 0x40];
    let flags;
    const actions = {
      b() {
        flags = cpu.get('eflags');
        cpu.set('eflags', flags | CARRY);
        machine.setBreakpoints([symbols.afterB]);
      },
      c: () => machine.setWatchpoints([{ address: symbols.DATA, length: 4, write: true }]),
      d: () => machine.inputLog.push({ step: machine.steps + 2, byte: 0x5a }),
    };
    machine.onConsole = (byte) => actions[String.fromCharCode(byte)]?.();
    t.match(run(), { reason: 'breakpoint', address: symbols.afterB });
    t.equal(flags & (CARRY | ZERO), ZERO);
    t.match(run(), { reason: 'watchpoint', eip: symbols.store });
    t.equal(cpu.get('ebx') & 0xff, 1);
    machine.setBreakpoints([symbols.typed]);
    run();
    t.equal(cpu.get('eax') & 0xff, 0x5a);
    finish();
  },
);

test(
  'a watchpoint stops just after the access of its kind, even inside a string instruction',
  `start: paging; movl $DATA | 3, TABLE + 4 * 0x30; xor %ecx, %ecx
   store: mov %ecx, DATA(, %ecx, 4); inc %ecx; cmp $1000, %ecx; jne store
   xor %ecx, %ecx
   load: add DATA(, %ecx, 4), %ebx; inc %ecx; cmp $1000, %ecx; jne load
   mov $0x30000, %edi
   fill: rep stosl
   shutdown`,
  (t, { machine, cpu, symbols, run, word, finish }) => {
    const element = (n) => ({ address: symbols.DATA + 4 * n + 1, length: 2 });
    machine.setWatchpoints([
      { ...element(700), read: false, write: true, physical: true },
      { ...element(600), read: true, write: false },
    ]);
    t.match(run(), { reason: 'watchpoint', write: true, eip: symbols.store });
    t.same([word(symbols.DATA + 4 * 700), word(symbols.DATA + 4 * 701)], [700, 0]);
    t.match(run(), { reason: 'watchpoint', write: false, eip: symbols.load });
    t.equal(cpu.get('ecx'), 600);
    t.match(run(), { reason: 'watchpoint', write: true, eip: symbols.fill }, 'through an alias');
    t.equal(cpu.get('ecx'), 1000 - 701);
    finish();
  },
);

test(
  'a watchpoint on the stack sees the pushes of a hot function',
  `start: mov $1000, %ecx
   1: call f; dec %ecx; jnz 1b
   shutdown
   f: push %ecx; pop %eax; ret`,
  (t, { machine, cpu, symbols, run, word }) => {
    const address = cpu.get('esp') - 8;
    run({ untilStep: machine.steps + 1 + 6 * 500 });
    machine.setWatchpoints([{ address, length: 4, read: false, write: true }]);
    t.match(run(), { reason: 'watchpoint', eip: symbols.f, address });
    t.equal(word(address), 500);
  },
);

test(
  'a loop that rewrites its next instruction runs the new one',
  `start: xor %ebx, %ebx; mov $1000, %ecx
   1: incl patched + 2
   patched: add $0x1000, %ebx; dec %ecx; jnz 1b
   shutdown`,
  (t, { cpu, finish }) => {
    finish();
    t.equal(cpu.get('ebx'), 1000 * 0x1000 + sumTo(1000));
  },
);

t.test('more distinct instructions than the interpreter keeps decoded all run', async (t) => {
  const built = program(`
    start: xor %ebx, %ebx; mov $40000, %ecx
    1: incl patched + 2
    patched: add $0x1000, %ebx; dec %ecx; jnz 1b
    shutdown`);
  const { cpu, finish } = bootProgram(built, ENGINES.interpreted);
  finish();
  t.equal(cpu.get('ebx'), 40000 * 0x1000 + sumTo(40000));
});

test(
  'a watchpoint and a breakpoint that an observer sets hold from that trap on',
  `start: gate 0x30, handler; incl DATA; int $0x30
   after: shutdown
   handler: nop
   store: incl DATA; iret`,
  (t, { machine, symbols, run }) => {
    machine.observer = {
      trap() {
        machine.setWatchpoints([{ address: symbols.DATA, length: 4, read: false, write: true }]);
        machine.setBreakpoints([symbols.store]);
      },
    };
    t.match(run(), { reason: 'breakpoint', address: symbols.store });
    t.match(run(), { reason: 'watchpoint', eip: symbols.store });
  },
);

for (const next of ['inc %eax', 'in $0x80, %al', 'hlt']) {
  test(
    `an interrupt that waits for sti comes just after the "${next}" that follows`,
    `start: gate TIMER, handler; mov $100, %ecx
     1: movl $0x44000 | TIMER, LAPIC + 0x300; nop; sti; ${next}
     after: cli; dec %ecx; jnz 1b
     shutdown
     handler: cmpl $after, (%esp); jne 1f; incl DATA; 1: eoi; iret`,
    (t, { symbols, word, finish }) => {
      finish();
      t.equal(word(symbols.DATA), 100);
    },
  );
}

test(
  'a repeated comparison takes a step for each pair, up to the one that ends it',
  `start: movb $1, DATA + 5000; mov $DATA, %esi; mov $DATA + 0x3003, %edi; mov $9000, %ecx
   repe cmpsl; end: shutdown`,
  (t, { machine, cpu, symbols, run }) => {
    const { steps } = machine;
    machine.setBreakpoints([symbols.end]);
    run();
    t.same(
      [machine.steps - steps, cpu.get('ecx'), cpu.get('eflags') & 0x41],
      [4 + 1251, 9000 - 1251, 0],
    );
  },
);

/** Calls the code at DATA 100 times. */
const HEAT = 'heat: mov $100, %ecx; 1: call DATA; dec %ecx; jnz 1b; ret';
const adding = (amount) => Uint8Array.of(0x83, 0xc3, amount, 0xc3);

test(
  'a code page that is copied over, read from disk or remapped runs its new code',
  `start: paging; xor %ebx, %ebx
   movl $0xc301c383, DATA; call heat; mov %ebx, 0x5000
   mov $other, %esi; mov $DATA, %edi; mov $4, %ecx; rep movsb; call heat; mov %ebx, 0x5004
   outp 0x1f6, 0xf0; outp 0x1f2, 1; outp 0x1f3, 0; outp 0x1f7, 0x20; call boot_wait
   mov $0x1f0, %dx; mov $DATA, %edi; mov $128, %ecx; rep insl; call heat; mov %ebx, 0x5008
   movl $0xc308c383, 0x30000; movl $0x30003, TABLE + DATA / 0x400; invlpg DATA
   call heat; mov %ebx, 0x500c
   shutdown
   other: add $2, %ebx; ret
   ${HEAT}`,
  (t, { word, finish }) => {
    finish();
    t.same([0x5000, 0x5004, 0x5008, 0x500c].map(word), [100, 300, 700, 1500]);
  },
  { disks: [adding(4)] },
);

test(
  'code that a debugger or a restore has changed runs as it now is',
  `start: xor %ebx, %ebx; call heat; shutdown
   ${HEAT}`,
  (t, { machine, cpu, symbols, run, finish }) => {
    machine.writePhysical(symbols.DATA, adding(1));
    const snapshot = machine.snapshot();
    run({ untilStep: machine.steps + 3 + 5 * 60 });
    machine.writePhysical(symbols.DATA, adding(3));
    finish();
    t.equal(cpu.get('ebx'), 60 + 40 * 3);
    machine.restore(snapshot);
    finish();
    t.equal(cpu.get('ebx'), 100);
  },
);

const WRITES = 'writes: mov $100, %ecx; 1: incl DATA; dec %ecx; jnz 1b; ret';
const PROTECT = 'andl $~2, TABLE + DATA / 0x400';

for (const [name, flush, writes] of [
  ['stays writable with no flush', '', 200],
  ['stays writable after invlpg of another page', 'invlpg DATA + 0x1000', 200],
  ['faults after invlpg', 'invlpg DATA + 0x123', 100],
  ['faults after a reload of CR3', 'mov %cr3, %eax; mov %eax, %cr3', 100],
]) {
  test(
    `a page in use that is made read-only ${name}`,
    `start: gate 14, end; paging; call writes; ${PROTECT}; ${flush}; call writes
     end: shutdown
     ${WRITES}`,
    (t, { machine, cpu, symbols, word, finish }) => {
      finish();
      t.equal(word(symbols.DATA), writes);
      t.equal(cpu.get('cr2'), writes === 100 ? symbols.DATA : 0);
      const stale = machine.cpus[0].tlb().filter((entry) => entry.stale);
      t.same(
        stale.map((entry) => entry.linear),
        writes === 100 ? [] : [symbols.DATA],
      );
    },
  );
}

test(
  'an observer hears of each access through a stale entry',
  `start: gate 0x30, protect; paging; call writes; int $0x30; call writes; shutdown
   protect: ${PROTECT}; iret
   ${WRITES}`,
  (t, { machine, symbols, finish }) => {
    const heard = [];
    machine.observer = { staleAccess: (access) => heard.push(access) };
    finish();
    t.same(heard, Array(100).fill({ cpu: 0, linear: symbols.DATA, write: true }));
  },
);

test(
  "one CPU's flush leaves another's entry stale",
  `start: start_others other; paging; gate 14, end
   movl $1, 0x5000; 1: cmpl $2, 0x5000; jne 1b
   ${PROTECT}; invlpg DATA
   movl $3, 0x5000; 1: cmpl $4, 0x5000; jne 1b
   call writes
   end: shutdown
   other: mov $0x7000, %esp; 1: cmpl $1, 0x5000; jne 1b
   mov $DIRECTORY, %eax; mov %eax, %cr3; mov $0x80010011, %eax; mov %eax, %cr0
   call writes; movl $2, 0x5000; 1: cmpl $3, 0x5000; jne 1b
   call writes; movl $4, 0x5000; 1: cmpl $5, 0x5000; jne 1b
   ${WRITES}`,
  (t, { machine, symbols, word, finish }) => {
    finish();
    t.equal(word(symbols.DATA), 200);
    t.same(
      machine.cpus.map((cpu) => cpu.get('cr2')),
      [symbols.DATA, 0],
    );
  },
  { cpus: 2 },
);

const TICK = INSTRUCTIONS_PER_SECOND / 100;
const ticking = (wait) => `
  start: gate TIMER, tick; timer 10000000; sti
  1: ${wait}; cmpl $100, DATA; jne 1b
  shutdown
  tick: incl DATA; eoi; iret`;

for (const [name, wait] of Object.entries({
  halts: 'hlt',
  spins: 'nop',
  'takes and frees a lock': 'cli; mov $1, %eax; xchg %eax, DATA + 4; movl $0, DATA + 4; sti; nop',
})) {
  test(`time jumps while a CPU ${name}`, ticking(wait), (t, { machine, finish }) => {
    const { time, steps } = machine;
    finish();
    t.equal(Math.round((machine.time - time) / TICK), 100);
    t.ok(machine.steps - steps < TICK, `a second took ${machine.steps - steps} steps`);
  });
}

test(
  'time does not jump over a loop that counts in memory',
  ticking('incl DATA + 4'),
  (t, { machine, run }) => {
    const { time, steps } = machine;
    t.same(run({ untilTime: time + 300_000, stopWhenIdle: true }), { reason: 'time' });
    t.equal(machine.steps - steps, 300_000);
  },
);

for (const [code, stops] of [
  ['1: jmp 1b', ['frozen', 'stuck']],
  ['hlt', ['frozen', 'stuck']],
  ['sti; hlt', ['stuck']],
]) {
  test(`"${code}" ends the run as ${stops.join(', then ')}`, `start: ${code}`, (t, { run }) => {
    t.same(
      stops.map(() => run().reason),
      stops,
    );
  });
}

const LAPS = 5000;

/** What two CPUs have counted to, each with LAPS increments. */
function totals(increment, seeds) {
  const built = program(`
    start: start_others count
    count: lock incl DATA + 8; 1: cmpl $2, DATA + 8; jne 1b
    mov $${LAPS}, %ecx; 2: ${increment}; dec %ecx; jnz 2b
    lock incl DATA + 12; 1: cmpl $2, DATA + 12; jne 1b
    shutdown`);
  return Object.values(ENGINES).map((engine) =>
    seeds.map((seed) => {
      const { word, finish } = bootProgram(built, { cpus: 2, seed, ...engine });
      finish();
      return word(built.symbols.DATA);
    }),
  );
}

t.test('a seed can split an unlocked increment, and always splits the same ones', async (t) => {
  const [interpreted, compiled] = totals('incl DATA', [0, 1, 5, 9]);
  t.equal(interpreted[0], 2 * LAPS, 'the calm schedule loses none');
  for (const total of interpreted.slice(1)) t.ok(total < 2 * LAPS, `${total} is short`);
  t.equal(new Set(interpreted).size, 4);
  t.same(compiled, interpreted);
});

for (const [name, increment] of Object.entries({
  'a lock prefix': 'lock incl DATA',
  'a spin lock': `1: mov $1, %eax; xchg %eax, DATA + 4; test %eax, %eax; jnz 1b
                  incl DATA; movl $0, DATA + 4`,
})) {
  t.test(`no seed loses an increment under ${name}`, async (t) => {
    t.same(totals(increment, [1, 2]).flat(), Array(4).fill(2 * LAPS));
  });
}

for (const seed of [0, 3]) {
  test(
    `three CPUs that spin on a lock leave the time to its holder, with seed ${seed}`,
    `start: movl $1, DATA; start_others other
     mov $800000, %ecx; 1: dec %ecx; jnz 1b
     movl $0, DATA; 1: cmpl $3, DATA + 4; jne 1b
     shutdown
     other: mov $1, %eax; xchg %eax, DATA; test %eax, %eax; jnz other
     incl DATA + 4; movl $0, DATA; hlt`,
    (t, { machine, run }) => {
      let stop;
      do stop = run();
      while (stop.reason === 'frozen');
      t.same(stop, { reason: 'shutdown' });
      const [holder, ...spinners] = machine.cpus.map((cpu) => cpu.retired);
      t.ok(Math.max(...spinners) < holder / 100, `they took ${spinners} of ${holder}`);
    },
    { cpus: 4, seed },
  );
}
