// The user's own folder. The tree and the suite are there already, and nothing is ever put back.
// Other workers and other runs may be using it too, so builds take a lock.
import { posix } from 'node:path';
import type { Sandbox } from '../../sandbox/index.js';
import { sourceStamp } from './checkpoint.js';
import { FolderLock } from './folder-lock.js';
import { OUTPUT_FOLDER, type WorkFolder } from './folder.js';

export function userFolder({ root, files }: Sandbox, treePath: string): WorkFolder {
  const tree = posix.resolve(root, treePath);
  files.place(`${root}/${OUTPUT_FOLDER}`, []);
  const lock = new FolderLock(`${root}/${OUTPUT_FOLDER}/.building`);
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
    lock: (signal) => lock.take(signal),
  };
}
