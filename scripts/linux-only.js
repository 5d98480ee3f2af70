// Tells which test files cannot run on a system other than Linux, from what they and their fixtures
// use. On Linux nothing asks: every file runs there.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const SANDBOX = 'the sandbox';
const USES = [
  [/'confined'|\bbwrap\b|\bprlimit\b|\bsetpriv\b/, SANDBOX],
  [/\/proc\//, '/proc'],
  [/\('(as|ld|objcopy|objdump|gcc)'|\['(as|ld|objcopy|objdump)'/, "Linux's own x86 compiler"],
];

/** The text of a file, and of each file of the tests that it imports. */
function withFixtures(file) {
  const files = new Set([file]);
  let all = '';
  for (const each of files) {
    const text = readFileSync(each, 'utf8');
    for (const [, path] of text.matchAll(/^(?:import .*|\}) from '(\.[^']*)';$/gm)) {
      if (!path.includes('/dist/')) files.add(join(dirname(each), path));
    }
    all += text;
  }
  return all;
}

/** What of Linux a test file uses, if anything. */
export function linuxNeededBy(file) {
  const text = withFixtures(file);
  return USES.find(([pattern]) => pattern.test(text))?.[1];
}

/** The same for a file that has failed: a command that it ran may have wanted the sandbox. */
export function linuxNeededIn(output) {
  return /bubblewrap\s+needs\s+Linux/.test(output) ? SANDBOX : undefined;
}
