// Finding and starting the user's gdb.
import { spawn, spawnSync } from 'node:child_process';
import { constants } from 'node:os';
import { loadArchitectures } from '../../../agent/index.js';
import { FarmError } from '../../../protocol/index.js';
import type { Interruption } from './session.js';

export async function findGdb(qemuFlags: readonly string[] = []): Promise<string> {
  const { architecture, programs } = (await loadArchitectures()).architectureOfFlags(qemuFlags).gdb;
  // Plain gdb may know only the host's own architecture.
  const names = process.env.GDB ? [process.env.GDB] : ['gdb', 'gdb-multiarch', ...programs];
  const probe = ['-nx', '-batch', '-ex', `set architecture ${architecture}`];
  const found = names.find((name) => spawnSync(name, probe, { stdio: 'ignore' }).status === 0);
  if (found) return found;
  throw new FarmError(
    `no gdb for ${architecture} (tried ${names.join(', ')}). Install one, name it in $GDB, or use --listen.`,
  );
}

/** Gives gdb the terminal, and returns its exit code. */
export function runGdb(
  [gdb, ...rest]: string[],
  script: string,
  interruption: Interruption,
): Promise<number> {
  // -iex comes before a .gdbinit in the current folder would be read.
  const child = spawn(gdb, ['-q', '-iex', 'set auto-load off', '-x', script, ...rest], {
    stdio: 'inherit',
    // No server has symbols for these files, and gdb would ask whether to try.
    env: { ...process.env, DEBUGINFOD_URLS: '' },
  });
  interruption.onCtrlC = false;
  interruption.signal.addEventListener('abort', () => child.kill());
  return new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('close', (code, signal) => resolve(code ?? 128 + constants.signals[signal!]));
  });
}
