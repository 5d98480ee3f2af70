// Random access to an archive's bytes, wherever they are. What is unpacked goes to memory or to a
// nameless scratch file, never to a path that an archive chose, so nothing can land elsewhere and
// nothing is left behind, even by a killed process.

import { randomUUID } from 'node:crypto';
import { closeSync, fstatSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable, Writable, type Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { Allowance } from '../limits.js';

export interface Bytes {
  readonly size: number;
  /** Shorter than `length` at the end. */
  read(position: number, length: number): Buffer;
}

const CHUNK = 256 * 1024;
export const MEMORY_BYTES = 16 * 1024 * 1024;

export function slice(bytes: Bytes, start: number, size: number): Bytes {
  return {
    size,
    read: (position, length) =>
      bytes.read(start + position, Math.max(0, Math.min(length, size - position))),
  };
}

export function inMemory(data: Buffer): Bytes {
  return {
    size: data.length,
    read: (position, length) => data.subarray(position, position + length),
  };
}

export class FileBytes implements Bytes {
  size: number;

  constructor(private readonly fd: number) {
    this.size = fstatSync(fd).size;
  }

  read(position: number, length: number): Buffer {
    const data = Buffer.allocUnsafe(Math.max(0, Math.min(length, this.size - position)));
    let filled = 0;
    while (filled < data.length) {
      const count = readSync(this.fd, data, filled, data.length - filled, position + filled);
      if (count === 0) break;
      filled += count;
    }
    return data.subarray(0, filled);
  }

  append(data: Buffer): void {
    writeFileSync(this.fd, data);
    this.size += data.length;
  }

  close(): void {
    closeSync(this.fd);
  }
}

function scratchFile(): FileBytes {
  const path = join(tmpdir(), `xv6farm-intake-${randomUUID()}`);
  const fd = openSync(path, 'wx+', 0o600);
  unlinkSync(path);
  return new FileBytes(fd);
}

export function* chunks(bytes: Bytes): Generator<Buffer> {
  for (let position = 0; position < bytes.size; position += CHUNK)
    yield bytes.read(position, CHUNK);
}

/** Keeps what is unpacked, charging each byte as it comes. */
export class Collector {
  private readonly held: Buffer[] = [];
  private size = 0;
  private file?: FileBytes;

  constructor(private readonly allowance: Allowance) {}

  add(chunk: Buffer): void {
    this.allowance.takeBytes(chunk.length);
    this.held.push(chunk);
    this.size += chunk.length;
    if (this.size <= MEMORY_BYTES) return;
    this.file ??= this.allowance.own(scratchFile());
    for (const part of this.held.splice(0)) this.file.append(part);
  }

  finish(): Bytes {
    return this.file ?? inMemory(Buffer.concat(this.held));
  }
}

/** Runs `packed` through a decompressor. */
export async function unpack(packed: Bytes, zlib: Transform, allowance: Allowance): Promise<Bytes> {
  const output = new Collector(allowance);
  const sink = new Writable({
    write(chunk: Buffer, _encoding, done) {
      try {
        output.add(chunk);
      } catch (error) {
        return done(error as Error);
      }
      done();
    },
  });
  await pipeline(Readable.from(chunks(packed)), zlib, sink);
  return output.finish();
}

export function isZlibError(error: unknown): error is Error {
  const code = (error as NodeJS.ErrnoException).code ?? '';
  return code.startsWith('Z_') || code === 'ERR_BUFFER_TOO_LARGE';
}
