// The user's own folder. The tree and the suite are there already, and nothing is ever put back.
// Other workers and other runs may be using it too, so builds take a lock.
import { posix } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tryLock } from '../../../protocol/index.js';
import type { Sandbox } from '../../sandbox/index.js';
import { sourceStamp } from './checkpoint.js';
import { OUTPUT_FOLDER, type WorkFolder } from './folder.js';

const POLL_MS = 10;

export function userFolder({ root, files }: Sandbox, treePath: string): WorkFolder {
  const tree = posix.resolve(root, treePath);
  files.place(`${root}/${OUTPUT_FOLDER}`, []);
  let unlock = () => {};
  let holds = 0;
  return {
    home: root,
    tree,
    guarded: [],
    placeTree: () => Promise.resolve(),
    differingCopies: () => [],
    placeSuite() {},
    renewGuarded() {},
    checkpoint() {},
    hasChanges: () => false,
    restore() {},
    markUnchanged() {},
    exportFiles: () => [],
    importFiles() {},
    stamp: (cwd) => [...new Set([tree, cwd])].map((each) => sourceStamp(files, each)).join(),
    // Holds nest: a make may start inside a case that has the lock.
    async lock(signal) {
      while (holds === 0) {
        const taken = tryToLock(`${root}/${OUTPUT_FOLDER}`);
        if (taken) {
          unlock = taken;
          break;
        }
        await sleep(POLL_MS * (0.5 + Math.random()), undefined, { signal });
      }
      holds++;
      return () => void (--holds === 0 && unlock());
    },
  };
}

function tryToLock(folder: string): (() => void) | undefined {
  try {
    const taken = tryLock(folder, '.building');
    return typeof taken === 'function' ? taken : undefined;
  } catch {
    // A script may have removed the folder. That is no reason not to build.
    return () => {};
  }
}
