// Tells the stub about the guest's programs, from their ELF files.

import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { GuestCpu } from '../../emulator/index.js';
import { hiddenSpace, inspect } from '../../gdbstub/arch/index.js';
import type { Programs as StubPrograms } from '../../gdbstub/index.js';
import { parseElf, type Elf, type Section } from '../guest/elf.js';
import { Programs } from '../guest/programs.js';
import { listProcesses } from './processes.js';

const DEEPEST_FOLDER = 2;
const MOST_FILES = 2000;
const [MOST_SECTIONS, LARGEST_DATA] = [8, 4 << 20];
const LARGEST_ELF = 32 << 20;
/** What a tree is mostly made of, and need not be read. */
const NOT_LINKED = /\.([chSsod]|asm|sym|img|txt|md|pl|sh)$/;

/** The boot loader is among a tree's ELF files too, and stays in low memory long after its time. */
export const isBootLoader = (elf: Elf): boolean => elf.entry === elf.architecture.bootLoaderEntry;

export function forStub(programs: Programs): StubPrograms {
  const commands = (elfs: Elf[]) => [
    ...new Set(elfs.filter((elf) => !isBootLoader(elf)).map((elf) => elf.command)),
  ];
  const data = programs.kernel?.sections.filter(({ kind }) => kind === 'data') ?? [];
  const spaceOf = (cpu: GuestCpu) =>
    hiddenSpace(cpu, () => {
      const read = ({ address, size }: Section) =>
        inspect(cpu).read(address - (address % 8), Math.min(size - (size % 8), LARGEST_DATA));
      return Buffer.concat(data.slice(0, MOST_SECTIONS).map(read));
    });
  return {
    hiddenSpace: spaceOf,
    names: commands(programs.user).sort(),
    running: (cpu) =>
      inspect(cpu).paging() ? commands(programs.matching(inspect(cpu), spaceOf(cpu))) : [],
    processes: (cpus) => listProcesses(programs.kernel, cpus),
    functionStart(cpu, address) {
      const elf = inspect(cpu).inUserMode() ? programs.running(inspect(cpu)) : programs.kernel;
      return elf?.functionAt(address)?.address;
    },
  };
}

/**
 * xv6's `.gdbinit` takes a program for 16-bit code, since it knows an older selector than 27 for
 * its CS. QEMU hides that by naming its architecture, after which gdb ignores `i8086`.
 */
export function mistakesUserCode(tree: string): boolean {
  try {
    const path = join(tree, '.gdbinit');
    const stats = statSync(path);
    const text = stats.isFile() && stats.size < LARGEST_ELF ? readFileSync(path, 'latin1') : '';
    return text.includes('i8086') && text.includes('$cs') && !/== *(27|0x1b)\b/i.test(text);
  } catch {
    return false;
  }
}

/** The ELF files in a built tree. A debugger is still of use without, so nothing here fails. */
export function programsInTree(tree: string, bootDisk: Uint8Array | undefined): Programs {
  const elfs: Elf[] = [];
  let files = 0;
  const visit = (path: string, depth: number): void => {
    try {
      const stats = statSync(join(tree, path));
      if (stats.isDirectory() && depth <= DEEPEST_FOLDER) {
        for (const name of readdirSync(join(tree, path))) {
          const wanted = !name.startsWith('.') && !NOT_LINKED.test(name);
          if (wanted && files++ < MOST_FILES) visit(join(path, name), depth + 1);
        }
      } else if (stats.isFile() && stats.size <= LARGEST_ELF) {
        const elf = parseElf(path, readFileSync(join(tree, path)));
        if (elf) elfs.push(elf);
      }
    } catch (error) {
      if (!(error instanceof Error && 'syscall' in error)) throw error;
    }
  };
  visit('', 0);
  return new Programs(elfs, bootDisk);
}
