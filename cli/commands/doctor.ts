// `xv6farm doctor`: uses each thing that xv6farm needs of this machine, and says how to fix it.
import type { Command } from 'commander';
import type { SharedOptions } from '../../api/index.js';
import { checkGdb } from '../checks/gdb.js';
import { checkCache, checkPython, checkSandbox, checkShell } from '../checks/host.js';
import { checkKernel } from '../checks/kernel.js';
import { checkNats } from '../checks/nats.js';
import { checkRiscv } from '../checks/riscv.js';
import { checkCompiler, checkLinker } from '../checks/toolchain.js';
import { exitWith } from '../interrupt.js';
import { addOptions } from '../options.js';
import { describeError } from '../output/failure.js';
import { painterFor, printable } from '../output/terminal.js';

interface Check {
  name: string;
  neededFor: string;
  /** Says what it did. Throws the cause and the fix. */
  run: (options: SharedOptions, signal: AbortSignal) => Promise<string>;
}

const CHECKS: Check[] = [
  { name: 'shell', neededFor: "a suite's scripts", run: checkShell },
  { name: 'python', neededFor: 'gradelib, and other graders in Python', run: checkPython },
  { name: 'compiler', neededFor: 'every build', run: checkCompiler },
  { name: 'linker', neededFor: 'every build', run: checkLinker },
  { name: 'kernel', neededFor: 'every build', run: checkKernel },
  { name: 'RISC-V', neededFor: 'xv6-riscv', run: checkRiscv },
  { name: 'cache', neededFor: 'speed', run: checkCache },
  { name: 'sandbox', neededFor: 'grade and agent', run: checkSandbox },
  { name: 'gdb', neededFor: 'debug', run: checkGdb },
  { name: 'NATS', neededFor: '--nats', run: checkNats },
];

async function doctor(options: SharedOptions, signal: AbortSignal): Promise<number> {
  const paint = painterFor(process.stdout);
  let failed = 0;
  for (const { name, neededFor, run } of CHECKS) {
    try {
      const done = await run(options, signal);
      console.log(`${paint('green', 'ok    ')}  ${name.padEnd(8)}  ${printable(done)}`);
    } catch (error) {
      signal.throwIfAborted();
      failed++;
      const lines = [...printable(describeError(error)).split('\n'), `(needed for ${neededFor})`];
      console.log(`${paint('red', 'FAILED')}  ${name.padEnd(8)}  ${lines.join('\n'.padEnd(19))}`);
    }
    signal.throwIfAborted();
  }
  console.log(failed ? `\n${failed} of ${CHECKS.length} checks failed.` : '\nEverything works.');
  return failed ? 1 : 0;
}

export function register(program: Command): void {
  const command = program
    .command('doctor')
    .description(
      'build and boot a kernel, try the sandbox, gdb and NATS, and print the fix for each',
    );
  addOptions(command, 'nats').action((options: SharedOptions) =>
    exitWith((signal) => doctor(options, signal)),
  );
}
