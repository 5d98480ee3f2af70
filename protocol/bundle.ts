// Bundles: a folder as one blob, with its modes and times. Links are carried as links and never
// followed, since a submission may have made them.
import * as fs from 'node:fs';
import { join } from 'node:path';
import type { BlobStore } from './blobs.js';
import { decode, encode } from './codec.js';
import type { BundleEntry } from './generated/messages.js';

/** The time of files whose own time must not matter: before any build, and not make's "missing". */
export const SOURCE_TIME_MS = Date.UTC(2020, 0, 1);

const byPath = (a: BundleEntry, b: BundleEntry): number => (a.path < b.path ? -1 : 1);

export function sourceFile(path: string, data: Uint8Array, executable = false): BundleEntry {
  return { path, kind: 'file', mode: executable ? 0o755 : 0o644, mtimeMs: SOURCE_TIME_MS, data };
}

export function putBundle(blobs: BlobStore, entries: readonly BundleEntry[]): Promise<string> {
  return blobs.put(encode('Bundle', { entries: entries.toSorted(byPath) }));
}

export async function getBundle(blobs: BlobStore, digest: string): Promise<BundleEntry[]> {
  return decode('Bundle', await blobs.get(digest)).entries;
}

/** Writes the entries under `folder`, over what is there. Throws rather than write outside it. */
export function writeFolder(folder: string, entries: readonly BundleEntry[]): void {
  fs.mkdirSync(folder, { recursive: true });
  const made = new Set<string>();
  const makeFolders = (parts: string[]): void => {
    for (let depth = 1; depth <= parts.length; depth++) {
      const full = join(folder, ...parts.slice(0, depth));
      if (made.has(full)) continue;
      const stats = fs.lstatSync(full, { throwIfNoEntry: false });
      if (!stats) fs.mkdirSync(full);
      else if (!stats.isDirectory()) throw new Error(`cannot write a bundle: ${full} is no folder`);
      made.add(full);
    }
  };
  for (const { path, kind, mode, mtimeMs, data } of entries) {
    const parts = path.split('/');
    if (parts.some((part) => part === '' || part === '.' || part === '..')) {
      throw new Error(`cannot write a bundle: bad path ${JSON.stringify(path)}`);
    }
    makeFolders(kind === 'folder' ? parts : parts.slice(0, -1));
    if (kind === 'folder') continue;
    const full = join(folder, path);
    fs.rmSync(full, { force: true });
    if (kind === 'link') fs.symlinkSync(Buffer.from(data), full);
    else fs.writeFileSync(full, data, { flag: 'wx', mode: mode & 0o777 });
    fs.lutimesSync(full, mtimeMs / 1000, mtimeMs / 1000);
  }
  // Last, because writing into a folder changes its time. Its owner must stay able to remove it.
  for (const { path, kind, mode, mtimeMs } of entries) {
    if (kind !== 'folder') continue;
    fs.chmodSync(join(folder, path), (mode & 0o777) | 0o700);
    fs.utimesSync(join(folder, path), mtimeMs / 1000, mtimeMs / 1000);
  }
}
