// Opens an archive by what it is, not by what it is called: students rename them.

import { createGunzip } from 'node:zlib';
import { isZlibError, unpack, type Bytes } from './bytes.js';
import type { Catalogue } from './catalogue.js';
import type { NameDecoder } from './encoding.js';
import { Unreadable, type Allowance } from './limits.js';
import type { FileNode } from './nodes.js';

/** Canvas numbers a resubmitted file before its last dot, as in `xv6.tar-2.gz`. */
const EXTENSION = /(\.tar(-\d+| \(\d+\))?)?\.(zip|tar|tgz|gz|bz2|tbz2?|xz|txz|zst|7z|rar)$/i;

const FOREIGN: [signature: RegExp, name: string][] = [
  [/^Rar!/, 'a RAR archive'],
  [/^7z\xbc\xaf/, 'a 7z archive'],
  [/^BZh/, 'compressed with bzip2'],
  [/^\xfd7zXZ/, 'compressed with xz'],
  [/^\x28\xb5\x2f\xfd/, 'compressed with zstd'],
  [/^%PDF/, 'a PDF document'],
];

export function isArchiveName(name: string): boolean {
  return EXTENSION.test(name);
}

export function withoutArchiveExtension(name: string): string {
  return name.replace(EXTENSION, '') || name;
}

async function gunzip(bytes: Bytes, allowance: Allowance): Promise<Bytes> {
  try {
    return await unpack(bytes, createGunzip({ chunkSize: 256 * 1024 }), allowance);
  } catch (error) {
    throw isZlibError(error) ? new Unreadable('the gzip file is damaged or cut short') : error;
  }
}

export async function openArchive(
  file: FileNode,
  allowance: Allowance,
  names: NameDecoder,
): Promise<Catalogue> {
  let bytes = await file.open(allowance);
  // Some servers gzip a download that is gzipped already.
  for (let layers = 0; ; layers++) {
    const start = bytes.read(0, 1024);
    const signature = start.toString('latin1');
    if (start.every((byte) => byte === 0)) throw new Unreadable('the archive is empty');
    // The readers are loaded here because a class of plain folders needs neither.
    if (start[0] === 0x50 && start[1] === 0x4b && start[2] < 0x20) {
      return (await import('./zip.js')).readZip(bytes, allowance, names);
    }
    const { isTar, readTar } = await import('./tar.js');
    if (isTar(start)) return readTar(bytes, allowance, names);
    if (start[0] !== 0x1f || start[1] !== 0x8b || layers === 2) {
      const what = FOREIGN.find(([pattern]) => pattern.test(signature))?.[1];
      throw new Unreadable(
        `${what ? `it is ${what}` : 'it is damaged, or not an archive'}; the formats read are zip, tar and tar.gz`,
      );
    }
    bytes = await gunzip(bytes, allowance);
  }
}
