// Builds a boot sector and a host program as an xv6 Makefile does, through the same wrappers.
import { loadBuild, loadCache, type Sandbox } from '../../agent/index.js';
import { FarmError } from '../../protocol/index.js';
import { failureReason, inScratch, installAdvice, LIMIT_SECONDS } from './scratch.js';

const SOURCES = {
  Makefile: `
host: host.c
\tgcc -o $@ $< && ./$@
boot.o: boot.c
\tgcc -m32 -O -fno-pic -fno-builtin -nostdinc -c $<
bootblock: boot.o
\tld -m elf_i386 -N -e start -Ttext 0x7c00 -o boot.elf $<
\tobjcopy -O binary -j .text boot.elf $@
\tobjdump -t boot.elf > symbols
`,
  'host.c': '#include <stdio.h>\nint main(void) { return puts("built for this machine") < 0; }\n',
  'boot.c': 'void start(void) { for (;;) __asm__ volatile("cli; hlt"); }\n',
};

const CLI_HLT = Buffer.of(0xfa, 0xf4);
const isX86 = process.platform === 'linux' && /^(x64|ia32)$/.test(process.arch);
const forX86 = (name: string) =>
  installAdvice(isX86 ? name : `${name}-i686-linux-gnu`, 'i686-elf-gcc');

const GOALS = {
  'boot.o': { what: 'compile for i386', fix: forX86('gcc') },
  host: { what: 'build and run a program such as mkfs', fix: installAdvice('gcc libc6-dev') },
  bootblock: { what: 'link for i386', fix: forX86('binutils') },
};

export async function build(sandbox: Sandbox, ...goals: (keyof typeof GOALS)[]): Promise<void> {
  const probe = await sandbox.run({ argv: ['make', '--version'], seconds: LIMIT_SECONDS });
  if (!probe.stdout.includes('GNU Make')) {
    throw new FarmError(`there is no GNU make.\n${installAdvice('make', 'make')}`);
  }
  for (const [name, text] of Object.entries(SOURCES)) sandbox.files.write(name, text);
  const { openToolchain } = await loadBuild();
  const cache = (await loadCache()).openCache({ enabled: false });
  const toolchain = await openToolchain(sandbox, { cache, repairs: true, listings: true });
  try {
    for (const goal of goals) {
      const env = { PATH: `${toolchain.bin}:${sandbox.env.PATH}` };
      const outcome = await sandbox.run({ argv: ['make', goal], env, seconds: LIMIT_SECONDS });
      const { what, fix } = GOALS[goal];
      if (outcome.status !== 0)
        throw new FarmError(`cannot ${what}: ${failureReason(outcome)}\n${fix}`);
    }
  } finally {
    await toolchain.close();
  }
}

export function checkCompiler(): Promise<string> {
  return inScratch(async (sandbox) => {
    await build(sandbox, 'boot.o', 'host');
    return 'make and gcc built for i386, and for this machine';
  });
}

export function checkLinker(): Promise<string> {
  return inScratch(async (sandbox) => {
    await build(sandbox, 'boot.o', 'bootblock');
    const symbols = String(sandbox.files.read('symbols'));
    if (!sandbox.files.read('bootblock')?.includes(CLI_HLT) || !/7c00 .*start/.test(symbols)) {
      throw new FarmError(
        `ld, objcopy and objdump made a wrong boot sector.\n${GOALS.bootblock.fix}`,
      );
    }
    return 'ld, objcopy and objdump made a boot sector';
  });
}
