// Boots a sector on the emulator, and has the user's gdb stop it at a breakpoint.
import type { Sandbox } from '../../agent/index.js';
import { FarmError, messageOf } from '../../protocol/index.js';
import { findGdb } from '../commands/debug/gdb.js';
import { failureReason, inScratch, installAdvice, LIMIT_SECONDS, startServer } from './scratch.js';

const FIX = installAdvice(
  /^(x64|ia32)$/.test(process.arch) ? 'gdb' : 'gdb-multiarch',
  'i386-elf-gdb',
);

/** `mov $4242, %ax`, then a jump to itself at 0x7c03. */
function bootSector(): Buffer {
  const sector = Buffer.alloc(512);
  sector.set([0xb8, 4242 & 0xff, 4242 >> 8, 0xeb, 0xfe]);
  sector.writeUInt16LE(0xaa55, 510);
  return sector;
}

/** Gives the address where it waits for gdb. */
function startGuest(sandbox: Sandbox): Promise<string> {
  sandbox.files.write('boot.img', bootSector());
  const flags = ['-nographic', '-hda', 'boot.img', '-S', '-gdb', 'tcp:127.0.0.1:0'];
  const argv = [sandbox.node, `${sandbox.code}/cli/main.js`, 'qemu', ...flags];
  const describeExit = (output: string) => `the emulator did not start: ${output}`;
  return startServer(sandbox, argv, /listening on (\S+)\s/, describeExit);
}

export async function checkGdb(): Promise<string> {
  const gdb = await findGdb().catch((error) => {
    throw new FarmError(`${messageOf(error)}\n${FIX}`);
  });
  return inScratch(async (sandbox) => {
    const address = await startGuest(sandbox);
    const commands = [`target remote ${address}`, 'break *0x7c03', 'continue', 'print $ax'];
    const outcome = await sandbox.run({
      argv: [gdb, '-nx', '-batch', ...commands.flatMap((command) => ['-ex', command])],
      seconds: LIMIT_SECONDS,
    });
    if (outcome.stdout.includes('= 4242')) return `${gdb} stopped a guest at a breakpoint`;
    throw new FarmError(`${gdb} could not stop a guest: ${failureReason(outcome)}\n${FIX}`);
  });
}
