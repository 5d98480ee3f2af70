// Every repair by name, and a record of those that one build needed.

import type { Repair } from '../types.js';

export const REPAIRS = {
  werror: 'warnings stay warnings',
  'c-standard': 'compiled as C17, not as the newer C that this compiler assumes',
  'system-headers': 'compiled with the C headers for x86-64, as this machine has none for i386',
  'no-sse': 'compiled without SSE, which this compiler assumes and xv6 does not turn on',
  'riscv-isa': 'compiled for rv64gc with the extensions that xv6 was written for',
  divide: 'assembled with / as division, which this assembler takes for a comment',
  clang: 'clang was made to take what gcc takes',
  libgcc: "linked with xv6farm's own arithmetic, as this machine has no libgcc for i386",
  'old-mkfs': "mkfs was built for this machine's word size and C library",
  toolprefix: "this machine's tools stand in",
  'missing-tool': 'a stand-in ran for a program that this machine lacks',
  'qemu-path': 'QEMU is taken from PATH',
  'run-bit': 'ran scripts that were not executable',
  interpreter: 'the interpreter is taken from PATH',
  'line-ends': 'CRLF became LF',
  'letter-case': 'found under another letter case',
  'missing-file': 'supplied',
  'missing-folder': 'made a folder that the Makefile writes into',
  'stale-files': 'removed what another machine built',
  'ld-flags': "the linker's flags were read as an older ld read them",
  'kernel-ld': 'linked without BYTE(0) in .stab and .stabstr',
  'common-symbols': 'merged variables that several files define, as -fcommon does',
  'gnu-property': 'linked without .note.gnu.property',
  'boot-block': 'compiled for size, to fit the boot sector',
  'large-program': "stripped of debug information, to fit xv6's file system",
  'mkfs-overflow': 'mkfs failed part of the way; going on with the image that it left',
  'partial-build': 'did not link, and fails each case that runs it',
} as const;

export type RepairName = keyof typeof REPAIRS;

const SHOWN = 6;
const MAX_KEPT = 1000;

export class Notes {
  private readonly subjects = new Map<RepairName, Set<string>>();
  private readonly advice = new Set<string>();

  /** `subject` is the file, symbol or name that was repaired. */
  repaired(name: RepairName, subject: string): void {
    const known = this.subjects.get(name) ?? new Set();
    if (known.size < MAX_KEPT) this.subjects.set(name, known.add(subject.slice(0, 100)));
  }

  advise(text: string): void {
    if (this.advice.size < MAX_KEPT) this.advice.add(text);
  }

  take(): { repairs: Repair[]; advice: string[] } {
    const repairs = (Object.keys(REPAIRS) as RepairName[]).flatMap((name) => {
      const all = [...(this.subjects.get(name) ?? [])].sort();
      const more = all.length > SHOWN ? ` and ${all.length - SHOWN} more` : '';
      const detail = `${REPAIRS[name]} (${all.slice(0, SHOWN).join(', ')}${more})`;
      return all.length > 0 ? [{ name, detail }] : [];
    });
    const advice = [...this.advice];
    this.subjects.clear();
    this.advice.clear();
    return { repairs, advice };
  }
}
