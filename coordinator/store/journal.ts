// The journal's file: a fixed first line, then records that are only ever appended. Each is its
// length (32 bits, little-endian), the first 4 bytes of its SHA-256, and a JournalRecord.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { decode, encode, FarmError, type JournalRecord } from '../../protocol/index.js';

const MAGIC = Buffer.from('xv6farm journal\n');
const HEADER_BYTES = 8;
/** A killed process loses nothing. A machine that loses power loses at most this much. */
const SYNC_MS = 1000;

export interface Scan {
  /** Where the last good record ends. */
  end: number;
  /** What follows it: nothing, part of a record whose write was cut short, or damage. */
  rest: 'nothing' | 'torn' | 'damaged';
}

export function scanJournal(
  path: string,
  visit: (record: JournalRecord, offset: number) => void,
): Scan {
  return withFile(path, (fd, size) => {
    const first = read(fd, 0, Math.min(size, MAGIC.length));
    if (!first.equals(MAGIC.subarray(0, first.length))) {
      throw new FarmError(`${path} is not the journal of an xv6farm run.`);
    }
    if (size < MAGIC.length) return { end: 0, rest: 'torn' };
    for (let offset = MAGIC.length; offset < size;) {
      const { body, end } = frameAt(fd, offset, size);
      if (!body) return { end: offset, rest: end >= size ? 'torn' : 'damaged' };
      visit(decode('JournalRecord', body), offset);
      offset = end;
    }
    return { end: size, rest: 'nothing' };
  });
}

export function readRecord(path: string, offset: number): JournalRecord {
  const { body } = withFile(path, (fd, size) => frameAt(fd, offset, size));
  if (!body) throw new FarmError(`${path} has changed, or is damaged, at byte ${offset}.`);
  return decode('JournalRecord', body);
}

export class JournalWriter {
  private readonly fd: number;
  private syncing: NodeJS.Timeout | undefined;
  private failure: Error | undefined;

  /** Cuts off whatever lies past `end`. */
  constructor(
    path: string,
    private end: number,
  ) {
    this.fd = fs.openSync(path, 'a');
    fs.ftruncateSync(this.fd, end);
    if (end === 0) this.write(MAGIC);
  }

  /** Returns the record's offset. */
  append(record: JournalRecord): number {
    const offset = this.end;
    const body = encode('JournalRecord', record);
    const header = Buffer.allocUnsafe(HEADER_BYTES);
    header.writeUInt32LE(body.length);
    header.writeUInt32LE(checksum(body), 4);
    this.write(Buffer.concat([header, body]));
    this.syncing ??= setTimeout(() => {
      this.syncing = undefined;
      fs.fdatasync(this.fd, () => undefined);
    }, SYNC_MS);
    return offset;
  }

  close(): void {
    clearTimeout(this.syncing);
    this.failure ??= new Error('the journal is closed');
    fs.closeSync(this.fd);
  }

  // After a short write, nothing more may follow: it would turn a torn end into damage.
  private write(bytes: Buffer): void {
    if (this.failure) throw this.failure;
    try {
      fs.writeFileSync(this.fd, bytes);
    } catch (error) {
      throw (this.failure = error as Error);
    }
    this.end += bytes.length;
  }
}

function frameAt(fd: number, offset: number, size: number): { body?: Buffer; end: number } {
  if (offset + HEADER_BYTES > size) return { end: size };
  const header = read(fd, offset, HEADER_BYTES);
  const end = offset + HEADER_BYTES + header.readUInt32LE();
  if (end > size) return { end };
  const body = read(fd, offset + HEADER_BYTES, header.readUInt32LE());
  return checksum(body) === header.readUInt32LE(4) ? { body, end } : { end };
}

function checksum(body: Buffer): number {
  return createHash('sha256').update(body).digest().readUInt32LE();
}

function read(fd: number, offset: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  fs.readSync(fd, bytes, 0, length, offset);
  return bytes;
}

function withFile<T>(path: string, use: (fd: number, size: number) => T): T {
  const fd = fs.openSync(path, 'r');
  try {
    return use(fd, fs.fstatSync(fd).size);
  } finally {
    fs.closeSync(fd);
  }
}
