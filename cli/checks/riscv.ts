// Builds a few lines for RISC-V with this machine's cross compiler, and boots them. A course on x86
// needs no such compiler, so its absence is no failure.
import { resolve } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { loadBuild, loadGuest } from '../../agent/index.js';
import { FarmError } from '../../protocol/index.js';
import { inScratch, installAdvice } from './scratch.js';

const SOURCES = {
  Makefile: `
TOOLPREFIX = riscv64-unknown-elf-
kernel: start.c
\t$(TOOLPREFIX)gcc -O2 -mcmodel=medany -fno-pie -ffreestanding -fno-toplevel-reorder -c start.c
\t$(TOOLPREFIX)ld -N -e start -Ttext 0x80000000 -o $@ start.o
qemu: kernel
\t$(QEMU) -machine virt -bios none -kernel kernel -m 16M -smp 1 -nographic
`,
  'start.c': `
__asm__(".globl start\\nstart: li sp, 0x80100000\\nj run");
volatile long factors[] = {6, 7};
void run(void) {
  volatile char *uart = (char *)0x10000000;
  long product = factors[0] * factors[1];
  *uart = '0' + product / 10;
  *uart = '0' + product % 10;
  for (;;) *(volatile int *)0x100000 = 0x5555;
}
`,
};

export function checkRiscv(_: unknown, signal: AbortSignal): Promise<string> {
  return inScratch(async ({ root, files }) => {
    const [build, guest] = await Promise.all([loadBuild(), loadGuest()]);
    const fix = installAdvice('gcc-riscv64-linux-gnu', 'riscv64-elf-gcc');
    if (!build.buildableArchitectures(false).includes('riscv64')) {
      return `not tried: there is no compiler for it. ${fix.replace('Fix', 'For xv6-riscv')}`;
    }
    for (const [name, text] of Object.entries(SOURCES)) files.write(name, text);
    const built = await build.buildTree(root, { cache: false, signal }).catch((error: Error) => {
      throw new FarmError(`${error.message.replaceAll(root, 'a program for RISC-V')}\n${fix}`);
    });
    const read = (path: string) => guest.readImage(resolve(built.cwd, path));
    const { console: printed } = await guest.runStandalone({
      config: guest.guestConfig(guest.parseQemuFlags(built.qemuFlags), 0, read),
      commands: [],
      budgetSeconds: 1,
      input: Readable.from([]),
      output: new Writable({ write: (_bytes, _encoding, done) => done() }),
      signal,
    });
    if (Buffer.from(printed).toString() === '42')
      return 'built a program for RISC-V, and booted it';
    throw new FarmError(`what this machine's compiler builds for RISC-V does not run.\n${fix}`);
  });
}
