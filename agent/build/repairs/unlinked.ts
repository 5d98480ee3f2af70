// --partial-builds: a user program that does not link is built from a stand-in source, which only says
// so and exits. The tree then builds, and a case whose console shows those words is `build-failed`.
// It rewrites a source, so it is never done in the user's own folder.
import { posix } from 'node:path';
import type { CaseResult } from '../../../protocol/index.js';
import type { Build } from '../build.js';

/** No case can run without these. */
const ESSENTIAL = ['init', 'sh'];
const SAID = /xv6farm: (\S+ did not link: it lacks [^\r\n]*)/;
const SHOWN_SYMBOLS = 4;

/** `targets` are those that make failed on, and `folder` is where it ran. Returns whether to try again. */
export function standInForUnlinked(
  build: Build,
  log: string,
  folder: string,
  targets: string[],
): boolean {
  const { sandbox, notes } = build;
  const symbols = [
    ...new Set([...log.matchAll(/undefined reference to [`']([\w.$]+)'/g)].map(([, name]) => name)),
  ];
  // If the library or the kernel wants the symbol, no object of the program's own name is blamed.
  const blamed = [...log.matchAll(/([\w.+-]+)\.o\b.*(?:in function|undefined reference)/gi)].map(
    ([, name]) => name,
  );
  const programs = targets
    .map((target) => posix.basename(target).replace(/^_/, ''))
    .filter((name) => blamed.includes(name) && !ESSENTIAL.includes(name));
  if (symbols.length === 0 || programs.length === 0 || sandbox.mode === 'in-place') return false;

  const paths = sandbox.files.list(folder).map(({ path }) => posix.join(folder, path));
  const replace = (name: string): boolean => {
    const named = paths.filter((path) => posix.basename(path) === `${name}.c`);
    const sources = named.filter((path) =>
      /\bmain\s*\(/.test(String(sandbox.files.read(path) ?? '')),
    );
    // The tree may keep a second copy, such as in a folder of tests. The linker names the one it had.
    const source =
      sources.length === 1 ? sources[0] : sources.find((path) => log.includes(`${path}:`));
    const text = standIn(
      `${name} did not link: it lacks ${symbols.slice(0, SHOWN_SYMBOLS).join(', ')}`,
    );
    if (!source || SAID.test(String(sandbox.files.read(source)))) return false;
    try {
      sandbox.commandFiles.write(source, text);
    } catch {
      // It is one of the suite's read-only files, compiled where it lies.
      return false;
    }
    notes.repaired('partial-build', name);
    return true;
  };
  return programs.map(replace).includes(true);
}

/** It includes no header, and its own names for the two calls fit every xv6's declarations of them. */
function standIn(message: string): string {
  const line = `xv6farm: ${message}\n`;
  return `int say(int, const char *, int) __asm__("write");
void leave(int) __asm__("exit");
int main(void) { say(2, ${JSON.stringify(line)}, ${line.length}); leave(1); return 1; }
`;
}

/** Whatever it printed, a case that ran a stand-in has tested nothing. A grader's own cases stay its to judge. */
export function failIfUnlinked(result: CaseResult): void {
  if (result.ending === 'farm-error' || result.named.length > 0) return;
  for (const guest of result.guests) {
    const said = SAID.exec(Buffer.from(guest.console).toString('latin1'))?.[1];
    if (said)
      Object.assign(result, { ending: 'build-failed', detail: `${said}.`, grade: undefined });
  }
}
