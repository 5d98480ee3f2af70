// Builds the project's own kernel with this machine's compiler, boots it, and runs a command.
import fs from 'node:fs';
import { join, resolve } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { loadBuild, loadGuest } from '../../agent/index.js';
import { loadAssignment } from '../../api/index.js';
import { FarmError } from '../../protocol/index.js';
import { inScratch, installAdvice } from './scratch.js';

const GUEST_SECONDS = 20;
const WORDS = 'one two three';

/** Most xv6 Makefiles name no CPU and optimise fully, so the check uses the same defaults. */
function loosenFlags(makefile: string): void {
  const text = fs.readFileSync(makefile, 'utf8');
  fs.writeFileSync(makefile, text.replace(/ -march=\S+/, '').replace(' -Og ', ' -O2 '));
}

export function checkKernel(_: unknown, signal: AbortSignal): Promise<string> {
  return inScratch(async ({ root }) => {
    const { ASSIGNMENT, writeTree } = await loadAssignment();
    // A course may have taken the bundled solution out of its installation.
    if (!fs.existsSync(join(ASSIGNMENT, 'src')))
      return 'not tried: this installation has no xv6/src';
    const tree = join(root, 'xv6');
    writeTree(tree);
    loosenFlags(join(tree, 'Makefile'));
    const [{ buildTree }, guest] = await Promise.all([loadBuild(), loadGuest()]);
    const fix = installAdvice('--reinstall gcc binutils make', 'i686-elf-gcc');
    const built = await buildTree(tree, { cache: false, signal }).catch((error: Error) => {
      const cause = error.message.replaceAll(tree, "xv6farm's own kernel");
      throw new FarmError(`${cause}\n${fix}`);
    });

    const read = (path: string) => guest.readImage(resolve(built.cwd, path));
    const config = guest.guestConfig(guest.parseQemuFlags(built.qemuFlags), 0, read);
    const { console: screen, ending } = await guest.runStandalone({
      config: { ...config, noReboot: true },
      commands: [`echo ${WORDS} | wc`],
      budgetSeconds: GUEST_SECONDS,
      input: Readable.from([]),
      output: new Writable({ write: (_bytes, _encoding, done) => done() }),
      signal,
    });
    if (!new RegExp(`^1 3 ${WORDS.length + 1}\\b`, 'm').test(Buffer.from(screen).toString())) {
      const how =
        ending.kind === 'quit' ? 'its shell gave a wrong answer' : guest.describeEnding(ending);
      throw new FarmError(
        `a sound kernel does not work when this machine's compiler builds it: ${how}\n${fix}`,
      );
    }
    const repairs = built.repairs.map(({ name }) => name).join(', ');
    return `built a kernel, booted it and ran a command${repairs && ` (repairs: ${repairs})`}`;
  });
}
