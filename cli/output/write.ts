// Writes a report, piece by piece, to a file or to stdout.
import fs from 'node:fs';
import { dirname } from 'node:path';
import { FarmError, messageOf } from '../../protocol/index.js';

/** A file appears whole or not at all: half a gradebook would import without complaint. */
export function writeFile(path: string, pieces: Iterable<string | Uint8Array>): void {
  try {
    fs.mkdirSync(dirname(path), { recursive: true });
    const existing = fs.statSync(path, { throwIfNoEntry: false });
    if (existing?.isDirectory())
      throw new FarmError(`--out ${path} is a folder, and this report is one file.`);
    // A device or a pipe, such as /dev/stdout, must not be replaced.
    const target = existing && !existing.isFile() ? path : `${path}.partial`;
    const fd = fs.openSync(target, 'w');
    try {
      for (const piece of pieces) fs.writeFileSync(fd, piece);
      if (target !== path) fs.renameSync(target, path);
    } finally {
      fs.closeSync(fd);
      if (target !== path) fs.rmSync(target, { force: true });
    }
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).syscall) throw error;
    throw new FarmError(`cannot write ${path}: ${messageOf(error)}`);
  }
}

export async function print(pieces: Iterable<string>): Promise<void> {
  for (const piece of pieces) {
    if (process.stdout.destroyed) return;
    await new Promise((resolve) => process.stdout.write(piece, resolve));
  }
}
