// Repairs a compiler's flags, for code that an older compiler accepted.

import type { RepairName } from './notes.js';

export function withoutWerror(args: string[]): string[] {
  return args.filter((arg) => !/^-Werror($|[=-])/.test(arg));
}

/** Flags with which a compile that failed, saying `errors`, is worth one more try. */
export function leniencies(args: string[], errors: string): Map<RepairName, string[]> {
  const more = new Map<RepairName, string[]>();
  // Since gcc 14, some warnings are errors with no -Werror.
  const named = errors.matchAll(/ error: .{0,500}\[-W(?:error=)?([a-z-]+)\]$/gm);
  const warnings = new Set([...named].map((match) => `-Wno-error=${match[1]}`));
  if (warnings.size > 0) more.set('werror', [...warnings]);
  // Since binutils 2.38, the base ISA lacks the instructions for CSRs and fence.i.
  const isa = args.findLast((arg) => /^-march=rv64[a-z]+$/.test(arg));
  if (isa && /extension .(zicsr|zifencei). required/.test(errors)) {
    more.set('riscv-isa', [`${isa}_zicsr_zifencei`]);
  }
  // Since gcc 15, `bool` is a keyword and `()` means no parameters.
  const others = / error: (?!.*\[-W)/.test(errors);
  if (others && !args.some((arg) => /^-(std=|ansi$)/.test(arg))) {
    more.set('c-standard', ['-std=gnu17']);
  }
  return more;
}

export const SMALL_CODE = [
  '-Os',
  '-fomit-frame-pointer',
  '-fcf-protection=none',
  '-fno-asynchronous-unwind-tables',
];

/** Older Makefiles build mkfs for i386, which few machines can now link or run. */
export function forThisMachine(args: string[]): string[] {
  const isMkfs = args.some((arg) => /(^|\/)mkfs\.[co]$/.test(arg));
  return isMkfs ? args.filter((arg) => arg !== '-m32') : args;
}

/** Flags for a compile that failed over this machine's C headers. `code` is where ours is. */
export function headerRepair(
  args: string[],
  errors: string,
  code: string,
): { name: RepairName; flags: string[] } | undefined {
  if (!args.includes('-m32')) {
    // Since POSIX 2008, <fcntl.h> may declare the host's struct stat.
    const flags = ['-D_POSIX_C_SOURCE=200112L', '-include', 'strings.h'];
    return /redefinition of .struct stat\b/.test(errors) ? { name: 'old-mkfs', flags } : undefined;
  }
  if (!/^\/usr\/include\/\S+ fatal error: (bits|sys|gnu|asm)\//m.test(errors)) return undefined;
  const folders = ['/usr/include/x86_64-linux-gnu', `${code}/agent/build/repairs/include`];
  return { name: 'system-headers', flags: folders.flatMap((folder) => ['-idirafter', folder]) };
}
