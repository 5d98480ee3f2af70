// Finds the programs that must shrink for mkfs to take them. Debug information has grown since
// these file systems were sized.

import { posix } from 'node:path';
import type { Files } from '../../sandbox/index.js';
import { isExecutable } from '../step-log.js';

/** 12 direct and 128 indirect blocks of 512 bytes. */
const XV6_MAX_FILE_BYTES = 140 * 512;
const MAX_DEPTH = 8;
/** The executables that go on no file system. A program has no extension. */
const NOT_A_PROGRAM = /\.|^(kernel|mkfs|bootblock|bootother|entryother|initcode)/;

/**
 * Paths from `folder`, in any layout. If mkfs met a file that is `tooLong`, they are those over
 * xv6's limit. If there are none, as in a fork with a lower limit or a full disk, they are all.
 */
export function programsToStrip(files: Files, folder: string, tooLong: boolean): string[] {
  const programs = files
    .list(folder, ({ path }) => /(^|\/)\./.test(path) || path.split('/').length > MAX_DEPTH)
    .filter(({ path, kind }) => kind === 'file' && !NOT_A_PROGRAM.test(posix.basename(path)))
    .filter(({ path }) => {
      const bytes = files.read(`${folder}/${path}`);
      return bytes && isExecutable(bytes) && bytes.includes('.debug_');
    });
  const large = programs.filter(({ size }) => tooLong && size > XV6_MAX_FILE_BYTES);
  return (large.length > 0 ? large : programs).map(({ path }) => path);
}
