// Tells the stub about the guest's programs, from their ELF files.

import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from '../../gdbstub/arch/index.js';
import type { Programs as StubPrograms } from '../../gdbstub/index.js';
import { parseElf, type Elf } from '../guest/elf.js';
import { Programs } from '../guest/programs.js';

const DEEPEST_FOLDER = 2;
const MOST_FILES = 2000;
const LARGEST_ELF = 32 << 20;
/** What a tree is mostly made of, and need not be read. */
const NOT_LINKED = /\.([chSsod]|asm|sym|img|txt|md|pl|sh)$/;

/** The boot loader is among a tree's ELF files too, and stays in low memory long after its time. */
export const isBootLoader = (elf: Elf): boolean => elf.entry === elf.architecture.bootLoaderEntry;

export function forStub(programs: Programs): StubPrograms {
  const commands = (elfs: Elf[]) => [
    ...new Set(elfs.filter((elf) => !isBootLoader(elf)).map((elf) => elf.command)),
  ];
  return {
    names: commands(programs.user).sort(),
    running: (cpu) => (inspect(cpu).paging() ? commands(programs.matching(inspect(cpu))) : []),
    functionStart(cpu, address) {
      const elf = inspect(cpu).inUserMode() ? programs.running(inspect(cpu)) : programs.kernel;
      return elf?.functionAt(address)?.address;
    },
  };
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
