// What gdb can do with a replayed case: each scenario is a script for real gdb, and what it must
// print, in order. Expected values follow from the programs in fixtures/debug-lab/.
import { labProgram, lineOf } from '../fixtures/debug-lab.js';

const at = (program, text) => `${program}.c:${lineOf(labProgram(program), text)}`;
const triangle = (n) => (n * (n + 1)) / 2;
/** gdb also shows an argument's value on entry, where the compiler has told it. */
const add = (a, b) => String.raw`add \(a=${a}, b=(b@entry=)?${b}\)`;
const cpusIn = (output) => [...output.matchAll(/^\* .*CPU#(\d)/gm)].map(([, cpu]) => cpu);
const times = (count, script) => `${script}\n`.repeat(count);

/** As older and newer versions of gdb word it. */
const END_OF_HISTORY =
  /(No more reverse-execution history\.|Reached end of recorded history.*\n.*)/;

export const scenarios = [
  {
    name: 'the boot sector, then the kernel on two CPUs',
    command: 'sum',
    script: `
      set architecture i8086
      tbreak *0x7c00
      continue
      monitor xp /2x 0x7df8
      x/i $pc
      print $cr0
      stepi
      print $eflags
      monitor segments
      set architecture i386
      reverse-stepi
      reverse-stepi
      break kernel_main
      continue
      info threads
      hbreak thread_idle thread 2
      continue
      print $cr0
      print $cs
      thread 1
      backtrace
      thread 2
      info threads
      thread apply all backtrace 1
      monitor segments
      reverse-stepi
      print $_thread
      backtrace 1`,
    prints: [
      'Temporary breakpoint 1, 0x00007c00',
      /0x00007df8: +0x\w+ +0xaa55/,
      /=> 0x7c00:\s+cli/,
      '$1 = [ ET ]',
      '$2 = [ ]',
      'ring 0, 16-bit code',
      new RegExp(`${END_OF_HISTORY.source}\\s+0x00007c00`),
      /Thread 1 hit Breakpoint 2, kernel_main \(\) at sys\/main.c/,
      /\* 1 +Thread 1 \(CPU#0 \[running\]\) +kernel_main/,
      /2 +Thread 2 \(CPU#1 \[not started\]\)/,
      /Thread 2 hit Breakpoint 3, thread_idle/,
      /\$3 = \[ PE .*WP PG \]/,
      '$4 = 8',
      /#\d .* kernel_main/,
      // These two are about the selected thread, not the last that gdb listed.
      'CPU 1: ring 0, 32-bit code',
      /\$5 = 2\n#0 +(0x\w+ in )?(?!thread_idle|send)\w+ \(/,
    ],
  },
  {
    name: 'breakpoints, conditions, stepping and all three watchpoints',
    command: 'sum',
    script: `
      set breakpoint condition-evaluation target
      break add if b * 2 == 80 && a > 0
      continue
      x/bx $pc
      monitor program
      backtrace
      finish
      next
      next
      step
      delete
      watch total
      continue
      delete
      rwatch bonus
      continue
      delete
      awatch half
      continue
      continue
      delete
      continue`,
    prints: [
      new RegExp(`Breakpoint 1, ${add(triangle(39), 40)}`),
      /<add\+?\d*>:\s+0x(?!cc)/,
      'User-mode breakpoints stop in sum.',
      new RegExp(`#1 .* in main .*${at('sum', 'add(total, i)')}`),
      `Value returned is $1 = ${triangle(40)}`,
      new RegExp(add(triangle(40), 41)),
      `Old value = ${triangle(40)}\nNew value = ${triangle(41)}`,
      /read watchpoint 3: bonus\s+Value = 7/,
      'total 5057\n',
      /access \(read\/write\) watchpoint 4: half\s+Value = 0.5/,
      'Old value = 0.5\nNew value = 2.5',
      END_OF_HISTORY,
    ],
  },
  {
    name: 'running backwards',
    command: 'sum',
    script: `
      break report
      continue
      reverse-finish
      reverse-next
      reverse-next
      print total
      watch total
      reverse-continue
      delete
      break add if b == 10
      reverse-continue
      delete
      finish
      reverse-step
      backtrace 1
      monitor console
      reverse-continue
      break report
      continue
      tbreak ${at('sum', 'argc > 1')}
      continue
      reverse-next
      reverse-next`,
    prints: [
      'Breakpoint 1, report (value=',
      /\d+\s+report\(total\);/,
      /\d+\s+total = add\(total, bonus\);/,
      `$1 = ${triangle(100)}`,
      `Old value = ${triangle(100)}\nNew value = ${triangle(99)}`,
      /\d+\s+total = add\(total, i\);/,
      new RegExp(`Breakpoint 3, ${add(triangle(9), 10)}`),
      /#0 .*add \(/,
      /\$ sum\n/,
      new RegExp(`${END_OF_HISTORY.source}\\s+0x00007c00`),
      /Breakpoint 4, report \(value=(value@entry=)?5057\)/,
      /copy = ledger;\n.*half = half \* 5;/,
    ],
    check: (t, output) =>
      t.equal(output.split('init: starting sh').length - 1, 2, 'no output twice'),
  },
  {
    name: 'changing registers and memory, and calling a function',
    command: 'sum',
    script: `
      break add if b == 100
      continue
      delete
      print add(20, 22)
      set var total = 1
      print total
      set $st0 = 1.25
      print $st0
      set $fctrl = 0x27f
      print/x $fctrl
      set $cr2 = 0x1234
      print/x $cr2
      set $es = 0
      print $es
      set $ds = 0x7fff
      x/x 0
      set var bonus = 1000
      break report
      continue
      monitor history
      break add if b == 50
      reverse-continue
      delete
      set var bonus = 2
      monitor history
      continue`,
    prints: [
      '$1 = 42\n$2 = 1\n$3 = 1.25\n$4 = 0x27f\n$5 = 0x1234\n$6 = 0\n',
      /Could not write register "ds"/,
      'Cannot access memory at address 0x0',
      `value=${triangle(100) + 1000})`,
      new RegExp(add(triangle(49), 50)),
      /Step (\d+) of \1:/,
      `total ${triangle(100) + 2}\n`,
      END_OF_HISTORY,
    ],
  },
  {
    name: 'a breakpoint tied to one program, though all are linked at one address',
    command: 'sum',
    script: `
      monitor program any
      break *0x1000
      continue
      info threads
      monitor program sum
      continue
      info threads
      monitor program sh
      reverse-continue
      info threads
      delete
      eval "monitor program sum %p", sys_write
      monitor program nonesuch
      break *sys_write
      continue
      print ((struct thread *)((unsigned)$sp & ~0xfff))->process->name
      backtrace`,
    prints: [
      /\* .*\[running\] init\)/,
      /\* .*\[running\] sum\)/,
      /\* .*\[running\] sh\)/,
      /The one at 0x8\w+ stops in sum/,
      'There is no program "nonesuch"',
      /= "sum/,
      /handle_trap .*\n#\d +<signal handler called>\n[^]* report [^]* main /,
    ],
  },
  {
    name: 'next and finish follow a process from CPU to CPU, in both directions',
    command: 'roam',
    script: `
      tbreak ${at('roam', 'work(1)')} if role == 0
      continue
      info threads
      ${times(3, 'next\ninfo threads')}
      print sum
      step
      finish
      info threads
      next
      print role
      echo backwards\\n
      ${times(3, 'reverse-next\ninfo threads\nprint role')}
      reverse-step
      reverse-finish
      print role`,
    prints: [
      ...[1, 2, 3, 4].map((round) => new RegExp(`^\\d+\\s.*work\\(${round}\\);`, 'm')),
      'work (round=',
      /Value returned is \$\d = 4\n/,
      /^\d+\s.*work\(5\);/m,
      'backwards',
      ...[4, 3, 2].map((round) => new RegExp(`^\\d+\\s.*work\\(${round}\\);[^$]*\\$\\d = 0`, 'm')),
      /^\d+\s.*work\(1\);\s+\$\d = 0/m,
    ],
    check(t, output) {
      for (const half of output.split('backwards')) {
        t.same(new Set(cpusIn(half)), new Set('01'), 'the process did change CPU');
      }
    },
  },
  {
    name: 'from a fault back to the line that wrote its page-table entry',
    command: 'overrun',
    flags: ['--at-fault'],
    script: `
      monitor help
      monitor pagetable
      monitor translate 0x4000
      print $entry = &((uint *)((*(uint *)($cr3 + 0x80000000) & ~0xfff) + 0x80000000))[4]
      watch -location *$entry
      reverse-continue
      backtrace 2
      delete
      finish
      monitor tlb
      monitor catch PF
      continue
      reverse-stepi
      continue
      stepi
      print/x $cr2`,
    prints: [
      new RegExp(`main \\(\\) at .*${at('overrun', 'page[0] = 1')}\\n\\d+\\s+page\\[0\\] = 1;`),
      /^pagetable .*\n^translate .*\n^tlb .*\n^catch .*\n^program /m,
      /0x00004000-0x00004fff +0x\w+ +1 +user read-only/,
      /0x00004000 is physical 0x\w+, user read-only/,
      /PTE 0x\w+ \[P U[^W]*\] at physical 0x0(\w+), virtual 0x8\1\nThe TLB still has .*\n\$1 = \(uint \*\) 0x8\1/,
      /space_protect .* at sys\/space.c:\d+\n\d+\s+\*entry = writable \?/,
      /#1 .* sys_mprotect/,
      /0x00004000 +0x\w+ +user writable +STALE/,
      'Stopping on 14 (page fault).',
      /CPU \d: page fault \(vector 14\), error code 0x7, address 0x00004000/,
      /SIGSEGV[^]*?page\[0\] = 1;/,
      /SIGSEGV[^]*?page\[0\] = 1;/,
      /trap_stubs[^]*= 0x4000/,
    ],
  },
  {
    name: 'a panic stops the guest intact, and its output stays text',
    command: 'spill',
    script: `
      continue
      backtrace
      print space_allows(&((struct thread *)((unsigned)$sp & ~0xfff))->process->space, 0x1000, 4, 0)
      monitor catch all
      reverse-continue`,
    prints: [
      '\\x1b]0;title\\x07',
      /CPU \d has stopped after "panic: trap 14 err 3/,
      'SIGABRT',
      /#\d .*panic \(/,
      /#\d .*handle_trap \(/,
      /\$\d = (true|1)/,
      /page fault \(vector 14\), error code 0x3/,
      /buffer\[i\] = pipe->ring/,
    ],
    check: (t, output) => t.notOk(output.includes('\x1b'), 'no escape reaches the terminal'),
  },
  {
    name: 'a triple fault stops the guest before it resets',
    command: 'sum',
    script: `
      break *sys_exec
      continue
      delete
      set $esp = 0x40000000
      continue
      print $sp
      print $pc == sys_exec
      break exec_program
      reverse-continue`,
    prints: [
      /CPU \d has triple-faulted/,
      'SIGSEGV',
      '$1 = (void *) 0x40000000\n$2 = 1',
      /Breakpoint 2, exec_program .*"\/?init"/,
    ],
  },
  {
    name: 'Ctrl-C ends a `next` and a `continue`, and points work in compiled code',
    command: 'sum spin',
    interruptsAt: [/spinning\n/, /off we go\n/],
    script: `
      tbreak ${at('sum', 'printf(1, "spinning')}
      continue
      watch spins
      reverse-continue
      delete
      break tick
      reverse-continue
      reverse-continue
      print spins
      delete
      tbreak ${at('sum', 'printf(1, "spinning')}
      continue
      next
      break tick if spins < 0
      dprintf *tick, "off we go\\n"
      enable delete $bpnum
      continue
      print spins < 30000000`,
    prints: [
      'Old value = 200000\nNew value = 199999',
      /Breakpoint 3, tick[^]*Breakpoint 3, tick/,
      '$1 = 199998',
      'spinning',
      'received signal SIGINT',
      'off we go',
      'received signal SIGINT',
      '$2 = 1',
    ],
  },
];
