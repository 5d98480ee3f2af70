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
  // Since gcc 15, `bool` is a keyword and `()` means no parameters.
  const others = / error: (?!.*\[-W)/.test(errors);
  if (others && !args.some((arg) => /^-(std=|ansi$)/.test(arg))) {
    more.set('c-standard', ['-std=gnu17']);
  }
  return more;
}

export const SMALL_CODE = ['-Os', '-fomit-frame-pointer', '-fcf-protection=none'];
