// Stands in for small programs that a Makefile calls, and that many machines lack.

/** Shell, for the wrapper to run. xv6's Makefile asks bc one thing: to compare two versions. */
export const STAND_INS: Record<string, string> = {
  bc: 'read -r question; exec awk "BEGIN { print ($question) }"',
  python: 'exec python3 "$@"',
};

/** Those that a Makefile's text calls. */
export function standInsNamed(text: string): string[] {
  return Object.keys(STAND_INS).filter((name) =>
    new RegExp(`[\\s|@(]${name}(?![\\w.-])`).test(text),
  );
}
