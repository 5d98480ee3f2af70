// Blobs: bytes named by their SHA-256. They are compressed ("packed") once, by whoever makes them,
// and move between stores packed. Reading one checks it against its name.
import { createHash, randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gunzipSync, gzip, gzipSync } from 'node:zlib';
import type { GuestRecord, NamedBlob } from './generated/messages.js';

/** Above any tree or disk image, and below what would exhaust the reader. */
const MAX_BLOB_BYTES = 1 << 30;
/** What deflate can reach. */
const MAX_RATIO = 1032;
const ASIDE_FROM_BYTES = 8 << 10;
const CHUNK_BYTES = 1 << 20;
const REMEMBERED_DIGESTS = 20_000;

export function digestOf(bytes: Uint8Array | string): string {
  return createHash('sha256').update(bytes).digest('hex');
}

/** A digest comes from a message, and goes into paths and subjects. */
export function checkDigest(digest: string): string {
  if (/^[0-9a-f]{64}$/.test(digest)) return digest;
  throw new BlobError(`${JSON.stringify(digest.slice(0, 80))} is not a blob's digest`);
}

/** The blobs that a replay of these guests needs. */
export function blobsOfGuests(guests: readonly GuestRecord[]): string[] {
  const digests = new Set<string>();
  for (const { disks, programs } of guests) {
    for (const digest of disks) if (digest !== '') digests.add(digest);
    for (const { digest } of programs) digests.add(digest);
  }
  return [...digests];
}

export function samePrograms(these: readonly NamedBlob[], those: readonly NamedBlob[]): boolean {
  const isSame = ({ name, digest }: NamedBlob, at: number): boolean =>
    name === those[at].name && digest === those[at].digest;
  return these === those || (these.length === those.length && these.every(isSame));
}

/** A blob is missing or damaged, in a store that works. */
export class BlobError extends Error {}

export abstract class BlobStore {
  /** A remote store may say no to a blob that another process put there. */
  abstract has(digest: string): Promise<boolean>;
  /** Rejects with a BlobError if there is no such blob. */
  abstract getPacked(digest: string): Promise<Uint8Array>;
  abstract putPacked(digest: string, packed: Uint8Array): Promise<void>;

  /** Returns the digest, which a caller that knows it may give. */
  async put(bytes: Uint8Array, digest = digestOf(bytes)): Promise<string> {
    if (!(await this.has(digest))) await this.putPacked(digest, await pack(bytes));
    return digest;
  }

  async get(digest: string): Promise<Buffer> {
    return unpack(digest, await this.getPacked(digest));
  }

  /** Takes the blobs that this store lacks from another, without unpacking them. */
  async copyFrom(source: BlobStore, digests: Iterable<string>): Promise<void> {
    const copy = async (digest: string): Promise<void> => {
      if (!(await this.has(digest))) await this.putPacked(digest, await source.getPacked(digest));
    };
    await Promise.all([...digests].map(copy));
  }
}

/** A large blob is packed by another thread, in one go, while this one may be running a guest. */
async function pack(bytes: Uint8Array): Promise<Uint8Array> {
  if (bytes.length < ASIDE_FROM_BYTES) return gzipSync(bytes, { level: 1 });
  return promisify(gzip)(bytes, { level: 1, chunkSize: Math.min(bytes.length, CHUNK_BYTES) });
}

function unpack(digest: string, packed: Uint8Array): Buffer {
  try {
    // Gzip ends with the unpacked length. One chunk of that size saves joining many.
    const length = Buffer.from(packed.subarray(-4)).readUInt32LE();
    const chunkSize = Math.min(length, packed.length * MAX_RATIO, MAX_BLOB_BYTES) + 64;
    const bytes = gunzipSync(packed, { maxOutputLength: MAX_BLOB_BYTES, chunkSize });
    if (digestOf(bytes) === digest) return bytes;
  } catch {
    // Not gzip: the same damage as a wrong digest.
  }
  throw new BlobError(`blob ${digest} is damaged`);
}

/** One gzip file a blob. Any number of processes may share the folder. */
export class FolderBlobStore extends BlobStore {
  /** Nothing is removed from a store in use, and every case of a submission names the same blobs. */
  private readonly seen = new Set<string>();
  private made = false;

  constructor(readonly folder: string) {
    super();
  }

  async has(digest: string): Promise<boolean> {
    if (this.seen.has(digest)) return true;
    if (!existsSync(this.path(digest))) return false;
    if (this.seen.size >= REMEMBERED_DIGESTS) this.seen.clear();
    this.seen.add(digest);
    return true;
  }

  async getPacked(digest: string): Promise<Uint8Array> {
    return this.read(digest);
  }

  getSync(digest: string): Buffer {
    return unpack(digest, this.read(digest));
  }

  async putPacked(digest: string, packed: Uint8Array): Promise<void> {
    const path = this.path(digest);
    const partial = `${path}.${randomBytes(4).toString('hex')}.partial`;
    if (!this.made) mkdirSync(this.folder, { recursive: true });
    this.made = true;
    try {
      writeFileSync(partial, packed);
      renameSync(partial, path);
    } catch (error) {
      rmSync(partial, { force: true });
      throw error;
    }
  }

  private read(digest: string): Buffer {
    try {
      return readFileSync(this.path(digest));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
      throw new BlobError(`blob ${digest} is missing from ${this.folder}`);
    }
  }

  private path(digest: string): string {
    return join(this.folder, `${checkDigest(digest)}.gz`);
  }
}

export class MemoryBlobStore extends BlobStore {
  private readonly blobs = new Map<string, Uint8Array>();

  async has(digest: string): Promise<boolean> {
    return this.blobs.has(digest);
  }

  async getPacked(digest: string): Promise<Uint8Array> {
    const packed = this.blobs.get(digest);
    if (!packed) throw new BlobError(`blob ${digest} is missing`);
    return packed;
  }

  async putPacked(digest: string, packed: Uint8Array): Promise<void> {
    this.blobs.set(digest, packed);
  }
}
