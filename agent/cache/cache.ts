// The on-disk cache of build steps, build products and results. Any number of processes may share
// one folder. Nothing here throws for a fault of the disk: an entry that cannot be read is a miss,
// and one that cannot be written is dropped.
//
// An entry is one file, renamed into place: the SHA-256 of its key and value, then the value.
// Each version of our code has entries of its own, so no caller's key has to cover the code.

import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeVersion, FarmError } from '../../protocol/index.js';

const DIGEST_BYTES = 32;
const DEFAULT_MIB = 2048;
/** Eviction goes below the limit, so that the next write does not start another. */
const LOW_WATER = 0.8;
/** The folder is measured each time this share of the limit has been written. */
const SLACK = 0.05;
/** Files take whole blocks on disk, and most entries are small. */
const BLOCK_BYTES = 4096;
const ABANDONED_MS = 3_600_000;
/** A claim that is older may be that of a process that was killed. */
const CLAIM_MS = 5000;
const POLL_MS = 15;

export interface Cache {
  get(key: string): Buffer | undefined;
  put(key: string, value: Uint8Array): void;
  /**
   * Runs `work` once no other process is at work on the key, so that it may find the entry made.
   * This only saves effort: it never waits for more than a few seconds.
   */
  inTurn<T>(key: string, work: () => Promise<T>): Promise<T>;
}

export interface CacheOptions {
  /** False for `--no-cache`: nothing is read or written. */
  enabled?: boolean;
  folder?: string;
  /** By default `$XV6FARM_CACHE_MIB` MiB, or 2 GiB. */
  maxBytes?: number;
}

/** Parts are length-prefixed, so no two different lists share a key. */
export function cacheKey(...parts: (string | number | Uint8Array)[]): string {
  const hash = createHash('sha256');
  for (const part of parts) {
    const bytes = part instanceof Uint8Array ? part : Buffer.from(String(part));
    hash.update(`${bytes.length}:`).update(bytes);
  }
  return hash.digest('hex');
}

export function cacheFolder(): string {
  const home = process.env.XDG_CACHE_HOME;
  return join(home && isAbsolute(home) ? home : join(homedir(), '.cache'), 'xv6farm');
}

export function openCache({ enabled = true, folder, maxBytes }: CacheOptions = {}): Cache {
  if (!enabled) return { get: () => undefined, put: () => undefined, inTurn: (_, work) => work() };
  return new DiskCache(folder ?? cacheFolder(), maxBytes ?? configuredLimit());
}

function configuredLimit(): number {
  const text = process.env.XV6FARM_CACHE_MIB;
  if (text && !/^[1-9]\d*$/.test(text)) {
    throw new FarmError(`XV6FARM_CACHE_MIB is "${text}". Set it to a whole number of MiB above 0.`);
  }
  return Number(text || DEFAULT_MIB) * 2 ** 20;
}

const blocksOf = (bytes: number) => Math.ceil(bytes / BLOCK_BYTES);

function digestOf(key: string, value: Uint8Array): Buffer {
  return createHash('sha256').update(key).update(value).digest();
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === undefined) throw error;
    return undefined;
  }
}

class DiskCache implements Cache {
  private readonly entries: string;
  /** Grows by a byte for each block written. Appending is atomic, so all processes count here. */
  private readonly tally: string;

  constructor(
    folder: string,
    private readonly maxBytes: number,
  ) {
    this.entries = join(folder, 'entries');
    this.tally = join(folder, 'tally');
  }

  get(key: string): Buffer | undefined {
    const path = this.pathOf(key);
    if (!fs.existsSync(path)) return undefined;
    const entry = attempt(() => fs.readFileSync(path));
    if (!entry) return undefined;
    const value = entry.subarray(DIGEST_BYTES);
    if (!digestOf(key, value).equals(entry.subarray(0, DIGEST_BYTES))) return undefined;
    attempt(() => fs.utimesSync(path, new Date(), new Date()));
    return value;
  }

  put(key: string, value: Uint8Array): void {
    const path = this.pathOf(key);
    const blocks = blocksOf(DIGEST_BYTES + value.length);
    if (blocks * BLOCK_BYTES > this.maxBytes * LOW_WATER) return;
    const partial = `${path}.${randomBytes(6).toString('hex')}`;
    const written = attempt(() => {
      // Entries hold a whole class's code: no other user of the machine may read them.
      fs.mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      fs.writeFileSync(partial, Buffer.concat([digestOf(key, value), value]), { mode: 0o600 });
      fs.renameSync(partial, path);
      fs.appendFileSync(this.tally, Buffer.alloc(blocks));
      return fs.statSync(this.tally).size * BLOCK_BYTES;
    });
    if (written === undefined) attempt(() => fs.unlinkSync(partial));
    else if (written >= this.maxBytes * SLACK) attempt(() => this.evict());
  }

  async inTurn<T>(key: string, work: () => Promise<T>): Promise<T> {
    const claim = `${this.pathOf(key)}.claim`;
    const isHeld = () =>
      fs.existsSync(claim) && Math.abs(Date.now() - fs.statSync(claim).mtimeMs) < CLAIM_MS;
    for (let waited = 0; waited < CLAIM_MS && attempt(isHeld); waited += POLL_MS)
      await sleep(POLL_MS);
    attempt(() => {
      fs.mkdirSync(dirname(claim), { recursive: true, mode: 0o700 });
      fs.writeFileSync(claim, '', { mode: 0o600 });
    });
    try {
      return await work();
    } finally {
      attempt(() => fs.unlinkSync(claim));
    }
  }

  private pathOf(key: string): string {
    if (!/^[0-9a-f]{64}$/.test(key)) throw new Error(`not a key from cacheKey(): ${key}`);
    const name = cacheKey(codeVersion(), key);
    return join(this.entries, name.slice(0, 2), name.slice(2));
  }

  /** Removes the entries that were used longest ago, leaving room for the writes until next time. */
  private evict(): void {
    fs.truncateSync(this.tally);
    const found: { path: string; bytes: number; usedMs: number }[] = [];
    for (const name of fs.readdirSync(this.entries, { recursive: true, encoding: 'utf8' })) {
      const path = join(this.entries, name);
      const stat = attempt(() => fs.lstatSync(path));
      if (!stat?.isFile()) continue;
      if (!name.includes('.')) {
        found.push({ path, bytes: blocksOf(stat.size) * BLOCK_BYTES, usedMs: stat.mtimeMs });
      } else if (Date.now() - stat.mtimeMs > ABANDONED_MS) {
        attempt(() => fs.unlinkSync(path));
      }
    }
    let total = found.reduce((sum, entry) => sum + entry.bytes, 0);
    if (total <= this.maxBytes * (1 - SLACK)) return;
    for (const entry of found.sort((a, b) => a.usedMs - b.usedMs)) {
      if (total <= this.maxBytes * LOW_WATER) break;
      attempt(() => fs.unlinkSync(entry.path));
      total -= entry.bytes;
    }
  }
}
