// Assembles a bare-metal RISC-V guest, which runs on our machine and on QEMU alike. Every hart enters
// it at its first line, in machine mode.

import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** The `virt` machine's map. A guest's source may use these names. */
export const MAP = {
  FINISHER: 0x10_0000,
  RTC: 0x10_1000,
  MSIP: 0x200_0000,
  MTIMECMP: 0x200_4000,
  MTIME: 0x200_bff8,
  PLIC: 0xc00_0000,
  UART: 0x1000_0000,
  VIRTIO: 0x1000_1000,
  RAM: 0x8000_0000,
};

export const defineSymbols = (symbols) =>
  Object.entries(symbols)
    .map(([name, value]) => `.set ${name}, ${value}\n`)
    .join('');

/** The macros change t5 and t6. */
const PRELUDE = `${defineSymbols(MAP)}
.option norvc
.macro put store, address, value
  li t6, \\address; li t5, \\value; \\store t5, 0(t6)
.endm
.macro get load, register, address
  li t6, \\address; \\load \\register, 0(t6)
.endm
.macro shutdown
  put sw, FINISHER, 0x5555; j .
.endm
`;

const SYSTEMS = ['linux-gnu', 'unknown-elf', 'elf', 'none-elf', 'unknown-linux-gnu'];
let toolPrefix;

function findToolPrefix() {
  const prefixes = SYSTEMS.map((system) => `riscv64-${system}-`);
  const prefix = prefixes.find((each) => spawnSync(`${each}as`, ['--version']).status === 0);
  if (prefix === undefined) throw new Error('No binutils for RISC-V on PATH.');
  return prefix;
}

function inFolder(action) {
  const cwd = mkdtempSync(join(tmpdir(), 'xv6farm-guest-'));
  try {
    return action(cwd);
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

/** Gives the ELF file, and the value of each symbol. */
export function assemble(source, address = MAP.RAM) {
  toolPrefix ??= findToolPrefix();
  return inFolder((cwd) => {
    const run = (tool, flags) =>
      execFileSync(toolPrefix + tool, flags.split(' '), {
        cwd,
        encoding: 'utf8',
        stdio: 'pipe',
        maxBuffer: 1e8,
      });
    writeFileSync(join(cwd, 'guest.s'), `${PRELUDE}${source}\n`);
    run('as', '-march=rv64gc -mabi=lp64 -mno-relax --fatal-warnings -o guest.o guest.s');
    run('ld', `-n -e ${address} -Ttext 0x${address.toString(16)} -o guest guest.o`);
    const lines = [...run('nm', 'guest').matchAll(/^([0-9a-f]+) . (.+)$/gm)];
    return {
      kernel: readFileSync(join(cwd, 'guest')),
      symbols: Object.fromEntries(lines.map(([, value, name]) => [name, parseInt(value, 16)])),
    };
  });
}

/** QEMU's hart, without the extensions that ours lacks and that would change a result. */
const QEMU_CPU = 'rv64,h=false,zba=false,zbb=false,zbc=false,zbs=false';

/** Runs a guest on QEMU until it shuts down. `ram` is how its RAM starts; the result is how it ends. */
export function runOnQemu({ kernel, disks: [disk], memoryMiB, legacyVirtio }, ram, seconds = 300) {
  return inFolder((cwd) => {
    for (const [name, bytes] of Object.entries({ kernel, disk, ram }))
      writeFileSync(join(cwd, name), bytes);
    truncateSync(join(cwd, 'ram'), memoryMiB << 20);
    const flags = `-nodefaults -display none -serial null -bios none -kernel kernel -cpu ${QEMU_CPU}
      -machine virt,memory-backend=ram
      -object memory-backend-file,id=ram,mem-path=ram,share=on,size=${memoryMiB}M
      -global virtio-mmio.force-legacy=${legacyVirtio} -drive file=disk,if=none,format=raw,id=disk
      -device virtio-blk-device,drive=disk,bus=virtio-mmio-bus.0`;
    const options = { cwd, timeout: seconds * 1000, killSignal: 'SIGKILL' };
    const { error, status, stderr } = spawnSync('qemu-system-riscv64', flags.split(/\s+/), options);
    // The RAM of a guest that hangs shows how far it came.
    if (status !== 0 && error?.code !== 'ETIMEDOUT')
      throw error ?? new Error(`QEMU failed: ${stderr}`);
    return readFileSync(join(cwd, 'ram'));
  });
}
