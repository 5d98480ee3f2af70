// The trace of an x86 kernel says what the program did, whichever engine ran it.

import t from 'tap';
import { Machine, RECORD as R } from '../../dist/emulator/index.js';
import { testOnEachEngine } from './bare-machine.js';
import { pinnedBoot, X86_GUEST } from './pinned/boot.js';

const KINDS = ['load', 'store', 'atomic', 'call', 'return'];

function traceOf(machine) {
  const records = [];
  machine.tracer = ({ firstStep, count, words, doubles }) => {
    for (let n = 0; n < count; n++) {
      const [info, size] = [words[16 * n + R.INFO], words[16 * n + R.SIZE]];
      const field = (index) => doubles[8 * n + index];
      records.push({
        kind: KINDS[info & R.KIND_MASK],
        flags: info & ~R.KIND_MASK,
        size,
        step: firstStep + field(R.STEP),
        ...{ pc: field(R.PC), sp: field(R.SP), address: field(R.ADDRESS) },
        ...{ physical: field(R.PHYSICAL), value: field(R.VALUE), old: field(R.OLD) },
      });
    }
  };
  return records;
}

const LAPS = 1000;

testOnEachEngine(
  t,
  'each lap of a loop gives its accesses, call and return, but none on the stack',
  `start: paging; movl $DATA | 3, TABLE + 4 * 0x30; mov $${LAPS}, %ecx
   lap: push %ecx
   calling: call f; pop %ecx; dec %ecx; jnz lap
   shutdown
   f: mov 4(%esp), %eax
   swap: xchg %eax, 0x30000
   count: incw 0x30004
   load: mov 0x30004, %eax
   back: ret`,
  (t, { machine, cpu, symbols, run, finish }) => {
    machine.setBreakpoints([symbols.lap]);
    run();
    machine.setBreakpoints([]);
    const [first, sp] = [machine.steps + 10 * (LAPS - 2), cpu.get('esp') - 4];
    const records = traceOf(machine);
    finish();
    const { DATA, calling, f, swap, count, load, back } = symbols;
    t.equal(records.length, 5 * LAPS);
    t.match(records.slice(-10, -5), [
      { kind: 'call', step: first + 1, pc: calling, sp, address: f, physical: 2 },
      {
        kind: 'atomic',
        step: first + 3,
        pc: swap,
        address: 0x30000,
        physical: DATA,
        value: 2,
        old: 3,
      },
      { kind: 'store', pc: count, flags: R.UPDATE, size: 2, value: LAPS - 1, old: LAPS - 2 },
      { kind: 'load', pc: load, physical: DATA + 4, size: 4, value: LAPS - 1 },
      { kind: 'return', step: first + 6, pc: back, sp, address: calling + 5, value: LAPS - 1 },
    ]);
  },
);

testOnEachEngine(
  t,
  'an omitted load is left out, and so is an omitted call, but for one at the edge of a page',
  `start: mov $${LAPS}, %ecx
   lap: mov $DATA + 0x800, %esp
   call f
   second: dec %ecx; jz end
   mov $DATA + 0x1010, %esp; call f
   after: jmp lap
   end: shutdown
   f: mov DATA, %eax
   mov %eax, DATA + 4; ret`,
  (t, { machine, symbols: { f, second, after }, finish }) => {
    const records = traceOf(machine);
    machine.omitFromTrace([f, second - 1, after - 1]);
    finish();
    t.equal(records.length, 4 * LAPS - 3);
    t.match(records.slice(-5, -1), [
      { kind: 'store' },
      { kind: 'call', pc: after - 5 },
      { kind: 'store' },
      { kind: 'return', address: after },
    ]);
  },
);

testOnEachEngine(
  t,
  'a string instruction and a loop over bytes each give a range',
  `start: mov $DATA, %edi; mov $0x07070707, %eax; mov $100, %ecx; rep stosl
   xor %ecx, %ecx
   1: mov DATA(%ecx), %al; mov %al, DATA + 0x1000(%ecx); inc %ecx; cmp $300, %ecx; jne 1b
   shutdown`,
  (t, { machine, symbols: { DATA }, finish }) => {
    const records = traceOf(machine);
    finish();
    t.equal(records.length, 3);
    t.match(records, [
      { kind: 'store', flags: R.RANGE, address: DATA, size: 400, value: 0x07070707 },
      { kind: 'load', flags: R.RANGE, address: DATA, size: 300, value: 7 },
      { kind: 'store', flags: R.RANGE, address: DATA + 0x1000, size: 300, value: 7 },
    ]);
  },
);

t.test('a traced boot on two CPUs takes the steps of an untraced one', async (t) => {
  const [plain, traced] = [0, 1].map(() => new Machine({ ...X86_GUEST, cpus: 2, seed: 1 }));
  const cpus = new Set();
  traced.tracer = ({ cpu }) => cpus.add(cpu);
  t.strictSame(pinnedBoot(traced).figures, pinnedBoot(plain).figures);
  t.equal(cpus.size, 2);
});
