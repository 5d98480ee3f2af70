// Rewrites a compiler's flags into one usual form, where the difference cannot reach the code.
// Students silence a warning or add a flag in their own ways, and each way would be its own key.

/** Flags that neither imply nor cancel any other, so that their order is nothing. */
const INDEPENDENT =
  /^-f(no-)?(builtin|strict-aliasing|omit-frame-pointer|delete-null-pointer-checks|common)$/;

/** Flags that ask for -Wall's warnings, or for fewer. */
const FEWER_WARNINGS = /^-(Wall|w|Wno-[\w=-]+)$/;

export interface UsualFlags {
  args: string[];
  /** Which of the warnings that `args` bring were asked for. */
  wanted: 'all' | 'some' | 'none';
}

/** Only for a file that includes no system header, and is compiled without -Werror. */
export function usualFlags(given: string[]): UsualFlags {
  const warnings = given.filter((arg) => FEWER_WARNINGS.test(arg));
  const independent = given.filter((arg) => INDEPENDENT.test(arg));
  const stems = new Set(independent.map((arg) => arg.replace('no-', '')));
  const sorted = stems.size === new Set(independent).size ? [...new Set(independent)].sort() : [];
  // The two differ only in whether they list system headers.
  const tracks = given.some((arg) => /^-MM?D$/.test(arg)) ? ['-MMD'] : [];
  const rest = given.filter(
    (arg) => !warnings.includes(arg) && !sorted.includes(arg) && !/^-MM?D$/.test(arg),
  );
  const all = warnings.length > 0 && warnings.every((arg) => arg === '-Wall');
  return {
    args: ['-Wall', ...tracks, ...sorted, ...rest],
    wanted: warnings.includes('-w') ? 'none' : all ? 'all' : 'some',
  };
}
