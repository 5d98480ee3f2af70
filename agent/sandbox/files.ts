// Reads and writes a sandbox's files. Every host path here comes from `Paths`, and its last name is
// only ever given to calls that do not follow a link.

import fs from 'node:fs';
import { DiskImage, readDiskImage, writeDiskImage } from '../../emulator/disk-image.js';
import { sizeText } from './limits.js';
import { MAX_DEPTH, unlessMissing, type Paths } from './paths.js';
import { TooLargeError, type FileEntry, type FileInfo, type Files, type Limits } from './types.js';
import type { WriteOptions } from './types.js';

const { O_NOFOLLOW, O_NONBLOCK, O_RDONLY } = fs.constants;
const PAGE = Buffer.alloc(65536);
const PACKED_FROM_BYTES = 16 << 20;

type Skip = (info: FileInfo) => boolean;

const lstat = (path: string) => unlessMissing(() => fs.lstatSync(path, { throwIfNoEntry: false }));

function infoOf(hostPath: string, path: string): FileInfo | undefined {
  const stat = lstat(hostPath);
  if (!stat || !(stat.isFile() || stat.isDirectory() || stat.isSymbolicLink())) return undefined;
  const kind = stat.isFile() ? 'file' : stat.isDirectory() ? 'folder' : 'link';
  const { mode, mtimeMs, ctimeMs, size } = stat;
  return { path, kind, mode: mode & 0o777, mtimeMs, ctimeMs, size };
}

function readWhole(fd: number, size: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(size);
  let length = 0;
  for (let got = 1; got > 0 && length < bytes.length; length += got) {
    got = fs.readSync(fd, bytes, length, bytes.length - length, length);
  }
  return bytes.subarray(0, length);
}

function readRegular<T>(
  hostPath: string,
  path: string,
  maxBytes: number,
  read: (fd: number, size: number) => T,
): T | undefined {
  // O_NONBLOCK, or a FIFO in a file's place would hang the agent.
  const fd = unlessMissing(() => fs.openSync(hostPath, O_RDONLY | O_NOFOLLOW | O_NONBLOCK));
  if (fd === undefined) return undefined;
  try {
    const stat = fs.fstatSync(fd);
    if (!stat.isFile()) return undefined;
    if (stat.size > maxBytes) {
      throw new TooLargeError(`${path} is larger than ${sizeText(maxBytes)}`);
    }
    return read(fd, stat.size);
  } finally {
    fs.closeSync(fd);
  }
}

/** Leaves holes for runs of zeros, which are most of a disk image. */
function writeSparse(fd: number, bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length;) {
    const part = bytes.subarray(at, at + PAGE.length);
    at += PAGE.equals(part) ? part.length : fs.writeSync(fd, part, 0, part.length, at);
  }
  if (bytes.length >= PAGE.length) fs.ftruncateSync(fd, bytes.length);
}

export class SandboxFiles implements Files {
  /** `owner` is the user that commands run as, where that is not the agent's. */
  constructor(
    private readonly paths: Paths,
    private readonly limits: Limits,
    private readonly owner?: number,
  ) {}

  read(path: string, maxBytes = this.limits.diskBytes): Buffer | undefined {
    return this.paths.visit(path, { follow: true }, (host) =>
      readRegular(host, path, maxBytes, readWhole),
    );
  }

  readImage(path: string): Uint8Array | undefined {
    return this.paths.visit(path, { follow: true }, (host) =>
      readRegular(host, path, this.limits.diskBytes, readDiskImage),
    );
  }

  stat(path: string): FileInfo | undefined {
    return this.paths.visit(path, { follow: true }, (host) => infoOf(host, path));
  }

  write(path: string, bytes: Uint8Array | string, as?: WriteOptions): void {
    const content = typeof bytes === 'string' ? Buffer.from(bytes) : bytes;
    this.create(path, { ...as, path, kind: 'file', bytes: content });
  }

  remove(path: string): void {
    this.paths.visit(path, { follow: false, changes: true }, (host) => this.erase(host));
  }

  list(folder: string, skip?: Skip): FileInfo[] {
    const found: FileInfo[] = [];
    this.walk(folder, skip, (info) => found.push(info));
    return found;
  }

  capture(folder: string, skip?: Skip): Required<FileEntry>[] {
    const found: Required<FileEntry>[] = [];
    let room = this.limits.diskBytes;
    this.walk(folder, skip, ({ path, kind, mode, mtimeMs, size }, host) => {
      if (size > room) {
        throw new TooLargeError(`the files take more than ${sizeText(this.limits.diskBytes)}`);
      }
      const packed = kind === 'file' && size > PACKED_FROM_BYTES;
      let bytes: Uint8Array | undefined = Buffer.alloc(0);
      if (kind === 'file')
        bytes = readRegular(host, path, room, packed ? readDiskImage : readWhole);
      if (kind === 'link') bytes = unlessMissing(() => fs.readlinkSync(host, 'buffer'));
      if (bytes) found.push({ path, kind, mode, mtimeMs, bytes, packed });
      room -= packed ? size : (bytes?.length ?? 0);
    });
    return found;
  }

  place(folder: string, entries: Iterable<FileEntry>): void {
    if (this.stat(folder)?.kind !== 'folder') {
      this.create(folder, { path: folder, kind: 'folder', bytes: new Uint8Array() });
    }
    // Links come last, so that no entry is written through one.
    const all = [...entries].sort((a, b) => Number(a.kind === 'link') - Number(b.kind === 'link'));
    const links = new Set<string>();
    for (const entry of all) {
      const names = entry.path.split('/').filter((name) => name && name !== '.');
      if (names.includes('..') || names.some((_, at) => links.has(names.slice(0, at).join('/')))) {
        throw new Error(`${entry.path} leads out of the folder that it belongs in`);
      }
      if (entry.kind === 'link') links.add(names.join('/'));
      if (names.length > 0) this.create(`${folder}/${names.join('/')}`, entry);
    }
    // Filling a folder has changed its time.
    for (const { path, kind, mtimeMs } of all) {
      if (kind !== 'folder' || mtimeMs === undefined) continue;
      this.paths.visit(`${folder}/${path}`, { follow: false }, (host) =>
        fs.lutimesSync(host, mtimeMs / 1000, mtimeMs / 1000),
      );
    }
  }

  private readonly give = (host: string) => {
    if (this.owner !== undefined) fs.lchownSync(host, this.owner, this.owner);
  };

  private create(path: string, { kind, bytes, mode, mtimeMs, packed }: FileEntry): void {
    const walk = { follow: false, changes: true, made: this.give };
    const done = this.paths.visit(path, walk, (host) => {
      if (kind === 'folder' && lstat(host)?.isDirectory()) return true;
      this.erase(host);
      if (kind === 'folder') fs.mkdirSync(host, ((mode ?? 0o755) & 0o777) | 0o700);
      else if (kind === 'link') fs.symlinkSync(Buffer.from(bytes), host);
      else {
        const fd = fs.openSync(host, 'wx');
        try {
          if (packed && new DiskImage(bytes).pages) writeDiskImage(fd, bytes);
          else writeSparse(fd, bytes);
          fs.fchmodSync(fd, (mode ?? 0o644) & 0o777);
        } finally {
          fs.closeSync(fd);
        }
      }
      this.give(host);
      if (mtimeMs !== undefined) fs.lutimesSync(host, mtimeMs / 1000, mtimeMs / 1000);
      return true;
    });
    if (!done) throw new Error(`cannot write ${path}: it is not in a writable folder`);
  }

  private erase(host: string, depth = 0): void {
    const stat = lstat(host);
    if (!stat) return;
    if (stat.isCharacterDevice() || stat.isBlockDevice()) throw new Error(`${host} is a device`);
    if (!stat.isDirectory()) return fs.unlinkSync(host);
    if (depth > MAX_DEPTH) throw new TooLargeError(`folders nest more than ${MAX_DEPTH} deep`);
    this.paths.enter(host, (folder) => {
      for (const name of fs.readdirSync(folder)) this.erase(`${folder}/${name}`, depth + 1);
    });
    fs.rmdirSync(host);
  }

  private walk(top: string, skip: Skip | undefined, each: (info: FileInfo, host: string) => void) {
    let count = 0;
    const descend = (host: string, prefix: string, depth: number) => {
      if (depth > MAX_DEPTH) throw new TooLargeError(`folders nest more than ${MAX_DEPTH} deep`);
      this.paths.enter(host, (folder) => {
        for (const name of unlessMissing(() => fs.readdirSync(folder))?.sort() ?? []) {
          const info = infoOf(`${folder}/${name}`, prefix + name);
          if (!info || skip?.(info)) continue;
          if (++count > this.limits.files) {
            throw new TooLargeError(`there are more than ${this.limits.files} files`);
          }
          each(info, `${folder}/${name}`);
          if (info.kind === 'folder') descend(`${folder}/${name}`, `${info.path}/`, depth + 1);
        }
      });
    };
    this.paths.visit(top, { follow: true }, (host) => descend(host, '', 0));
  }
}
