// Finds this machine's bubblewrap, and what it can do. Version 0.6, which Ubuntu 22.04 and RHEL 9
// have, can neither size a tmpfs nor forbid user namespaces: `mount` and seccomp then do that.

import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { dirname, resolve } from 'node:path';
import { refusal } from './refusal.js';
import { hasSeccompFilter } from './seccomp.js';
import { findProgram, isSystemPath, SYSTEM_PATH } from './system.js';

export interface Bubblewrap {
  path: string;
  /** Whether it has `--size` and `--disable-userns`, as from version 0.8. */
  isRecent: boolean;
  /** Arguments that let it run within a sandbox of its own making. */
  mounts: string[];
}

/** A copy from conda or Homebrew lies outside the system's folders, and so may its libraries. */
function ownFiles(program: string): string[] {
  if (isSystemPath(program)) return [];
  const { stdout } = spawnSync('ldd', [program], { encoding: 'utf8', env: { PATH: SYSTEM_PATH } });
  const libraries = [...(stdout ?? '').matchAll(/^\s*(?:\S+ => )?(\/.*) \(0x/gm)];
  return [program, ...libraries.map(([, path]) => resolve(path))].filter(
    (path) => !isSystemPath(path),
  );
}

export function findBubblewrap(): Bubblewrap {
  const found = findProgram('bwrap') ?? findProgram('bwrap', SYSTEM_PATH);
  if (!found) throw refusal('bwrap is not installed');
  const path = fs.realpathSync(found);
  // It reads its arguments in order, and stops at the first that it does not know.
  const probe = ['--disable-userns', '--size', '1', '--version'];
  const isRecent = spawnSync(path, probe, { stdio: 'ignore' }).status === 0;
  if (!isRecent && !hasSeccompFilter()) {
    throw refusal(`${path} is too old to forbid user namespaces on ${process.arch}`);
  }
  // Without --dir, the folders above a mount would be closed to the user that root becomes.
  const mount = (file: string) => ['--dir', dirname(file), '--ro-bind', file, file];
  return { path, isRecent, mounts: ownFiles(path).flatMap(mount) };
}
