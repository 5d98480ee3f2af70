// Short assembly programs on a Machine. A program begins at `start`, and may use these macros:
//
//   gate VECTOR, HANDLER   sets an interrupt gate
//   timer COUNT            makes the local APIC raise vector TIMER every COUNT nanoseconds
//   eoi                    ends that interrupt
//   paging                 maps the first 4 MiB to themselves, through the page table at TABLE
//   start_others LABEL     sends the other CPUs there, in protected mode and with no stack
//   outp PORT, BYTE        writes a port; `inp PORT` reads one into %al. Both change %dx

import { Machine } from '../../dist/emulator/index.js';
import { buildBareGuest } from '../fixtures/bare-guest.js';

export const ENGINES = { interpreted: { jit: false }, compiled: { jit: true, hotThreshold: 2 } };

/** No program needs as many, so one that has gone astray fails and does not hang. */
const MAX_STEPS = 5_000_000;

const PRELUDE = `
.set IDT, 0x1000
.set DIRECTORY, 0x2000
.set TABLE, 0x3000
.set DATA, 0x20000
.set LAPIC, 0xfee00000
.set TIMER, 0x20

.macro gate vector, handler
  movl $0x80000 + \\handler, IDT + 8 * \\vector
  movl $0x8e00, IDT + 8 * \\vector + 4
  lidt idtr
.endm
.macro timer count
  movl $0xb, LAPIC + 0x3e0
  movl $0x20000 | TIMER, LAPIC + 0x320
  movl $\\count, LAPIC + 0x380
.endm
.macro eoi
  movl $0, LAPIC + 0xb0
.endm
.macro paging
  mov $TABLE, %edi
  mov $3, %eax
9:
  stosl
  add $0x1000, %eax
  cmp $0x400000, %eax
  jb 9b
  movl $TABLE | 3, DIRECTORY
  mov $DIRECTORY, %eax
  mov %eax, %cr3
  mov $0x80010011, %eax
  mov %eax, %cr0
.endm
.macro start_others label
  movl $\\label, others_entry
  movl $0xc4500, LAPIC + 0x300
  movl $0xc4608, LAPIC + 0x300
.endm
.macro outp port, byte
  mov $\\port, %dx
  mov $\\byte, %al
  out %al, %dx
.endm
.macro inp port
  mov $\\port, %dx
  in %dx, %al
.endm

.code16
  lgdt boot_gdtr
  mov $0x11, %eax
  mov %eax, %cr0
  ljmp $0x08, $1f
.code32
1:
  mov $0x10, %ax
  .irp segment, ds, es, ss
  mov %ax, %\\segment
  .endr
  jmp *others_entry
others_entry:
  .long 0
idtr:
  .word 0x7ff
  .long IDT
`;

export const program = (source) => buildBareGuest(PRELUDE + source);

/** A machine that stands at `start`. `disks` are the drives after the first. */
export function bootProgram({ image, symbols }, { disks = [], ...config } = {}) {
  const machine = new Machine({
    cpus: 1,
    memoryMiB: 4,
    seed: 0,
    disks: [image, ...disks],
    ...config,
  });
  const run = (limits) => machine.run({ untilStep: machine.steps + MAX_STEPS, ...limits });
  machine.setBreakpoints([symbols.start]);
  const stop = run();
  if (stop.reason !== 'breakpoint') throw new Error(`The boot ended with ${JSON.stringify(stop)}.`);
  machine.setBreakpoints([]);
  return {
    machine,
    symbols,
    run,
    cpu: machine.cpus[0],
    word: (address) => Buffer.from(machine.readPhysical(address, 4)).readUInt32LE(),
    /** Runs up to the program's `shutdown`. */
    finish() {
      const stop = run();
      if (stop.reason !== 'shutdown') throw new Error(`It ended with ${JSON.stringify(stop)}.`);
    },
  };
}

/** A test that boots the program once for each engine, and hands it to `check`. */
export function testOnEachEngine(t, name, source, check, config = {}) {
  t.test(name, async (t) => {
    const built = program(source);
    for (const [engine, options] of Object.entries(ENGINES)) {
      t.comment(engine);
      check(t, bootProgram(built, { ...config, ...options }));
    }
  });
}
