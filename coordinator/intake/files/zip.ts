// Zip archives. yauzl reads the directory; a member is inflated only when it is wanted, and checked
// against the size and checksum that the directory promised.

import { createInflateRaw, inflateRawSync } from 'node:zlib';
import CRC32 from 'crc-32';
import yauzl from 'yauzl';
import { chunks, inMemory, isZlibError, MEMORY_BYTES, slice, unpack, type Bytes } from './bytes.js';
import { Catalogue, type ArchiveReader, type Member } from './catalogue.js';
import { Unreadable, type Allowance } from '../limits.js';
import type { Node } from './nodes.js';
import { convert } from './tools.js';
import type { RunTool } from '../types.js';

const STORED = 0;
const DEFLATED = 8;
const METHOD = 0xffff;
const EXECUTABLE = 1 << 16;
const LINK = 1 << 17;
const ENCRYPTED = 1 << 18;
/** Its offset is that of its bytes, with no header before them. */
const UNPACKED = 1 << 19;

const LOCAL_SIGNATURE = 0x04034b50;
const LOCAL_HEADER_BYTES = 30;
const UNICODE_PATH_FIELD = 0x7075;
const MAX_LINK_BYTES = 4096;
const END_SIGNATURE = Buffer.from('PK\x05\x06', 'latin1');
const END_BYTES = 22;
const MAX_PADDING_BYTES = 4 * 1024 * 1024;

/** Node's own came only with 20.15. */
const crc32 = (data: Buffer, before = 0): number => CRC32.buf(data, before) >>> 0;

/** Tapes, mailers and some servers add bytes after a zip's end, which yauzl does not allow. */
function withoutPadding(zip: Bytes): Bytes {
  const last = zip.read(Math.max(0, zip.size - END_BYTES), END_BYTES);
  if (last.indexOf(END_SIGNATURE) === 0) return zip;
  const start = Math.max(0, zip.size - MAX_PADDING_BYTES);
  const tail = zip.read(start, MAX_PADDING_BYTES);
  const at = tail.lastIndexOf(END_SIGNATURE);
  if (at < 0 || at + END_BYTES > tail.length) return zip;
  // In a zip that is cut short, the last such record is that of another zip stored in it.
  const directoryEnd = tail.readUInt32LE(at + 12) + tail.readUInt32LE(at + 16);
  const isZip64 = at >= 20 && tail.toString('latin1', at - 20, at - 16) === 'PK\x06\x07';
  if (directoryEnd !== start + at && !isZip64) return zip;
  return slice(zip, 0, Math.min(zip.size, start + at + END_BYTES + tail.readUInt16LE(at + 20)));
}

/**
 * For the methods that zlib lacks, such as the Deflate64 of Windows. 7z prints all the members one
 * after another, and each becomes a stored member of that output, with its own checksum still.
 */
async function unpackAll(
  zip: Bytes,
  members: Member[],
  allowance: Allowance,
  runTool?: RunTool,
): Promise<Bytes> {
  const script = 'cat > archive && 7z x -so -tzip -p archive';
  const job = { what: 'the zip', script, stdin: chunks(zip), files: [], diskBytes: zip.size };
  const output = await convert({ program: '7z', ...job }, allowance, runTool);
  let offset = 0;
  for (const member of members) {
    const flags = (member.flags & ~METHOD) | UNPACKED;
    Object.assign(member, { offset, packed: member.size, flags });
    offset += member.size;
  }
  return output;
}

/** yauzl makes two small reads a member. Serving them from a window makes listing ten times faster. */
class Window extends yauzl.RandomAccessReader {
  private start = 0;
  private data: Buffer = Buffer.alloc(0);

  constructor(private readonly bytes: Bytes) {
    super();
  }

  override read(
    buffer: Buffer,
    offset: number,
    length: number,
    position: number,
    done: (error: Error | null, count?: number) => void,
  ): void {
    if (position < this.start || position + length > this.start + this.data.length) {
      this.start = position;
      this.data = this.bytes.read(position, Math.max(length, 256 * 1024));
    }
    const from = position - this.start;
    done(null, this.data.copy(buffer, offset, from, from + length));
  }
}

function memberNode(zip: Bytes, member: Member): Node {
  const { name, size, flags } = member;
  const method = flags & METHOD;
  const damaged = () => new Unreadable(`the zip is damaged: ${name} does not match its checksum`);

  const packed = (): Bytes => {
    if (flags & ENCRYPTED) throw new Unreadable(`the zip is encrypted: ${name} needs a password`);
    if (flags & UNPACKED) return slice(zip, member.offset, size);
    const header = zip.read(member.offset, LOCAL_HEADER_BYTES);
    // Deflate adds a few bytes a block at worst, so a small file cannot make us read a large one.
    if (header.length < LOCAL_HEADER_BYTES || member.packed > 2 * size + 1024) throw damaged();
    if (header.readUInt32LE(0) !== LOCAL_SIGNATURE) throw damaged();
    const skipped = LOCAL_HEADER_BYTES + header.readUInt16LE(26) + header.readUInt16LE(28);
    return slice(zip, member.offset + skipped, member.packed);
  };

  const checked = (data: Bytes): Bytes => {
    let checksum = 0;
    for (const chunk of chunks(data)) checksum = crc32(chunk, checksum);
    if (data.size !== size || (checksum | 0) !== member.checksum) throw damaged();
    return data;
  };

  const read = (): Buffer => {
    let data = packed().read(0, member.packed);
    try {
      if (method === DEFLATED && data.length > 0) {
        data = inflateRawSync(data, {
          maxOutputLength: size + 1,
          chunkSize: Math.max(size + 1, 64),
        });
      }
    } catch (error) {
      throw isZlibError(error) ? damaged() : error;
    }
    checked(inMemory(data));
    return data;
  };

  const open = async (allowance: Allowance): Promise<Bytes> => {
    if (size <= MEMORY_BYTES || method === STORED) {
      allowance.takeBytes(size);
      return size <= MEMORY_BYTES ? inMemory(read()) : checked(packed());
    }
    try {
      return checked(await unpack(packed(), createInflateRaw({ chunkSize: 1 << 20 }), allowance));
    } catch (error) {
      throw isZlibError(error) ? damaged() : error;
    }
  };

  if (flags & LINK) {
    if (size > MAX_LINK_BYTES) return { kind: 'other', why: 'a link whose target is too long' };
    return { kind: 'link', target: () => read().toString() };
  }
  return { kind: 'file', size, executable: (flags & EXECUTABLE) !== 0, read, open };
}

/** The name as UTF-8 if the archive carries a Unicode copy of it, else its bytes as they are. */
function pathOf(entry: yauzl.Entry): Buffer {
  const field = entry.extraFields.find(({ id }) => id === UNICODE_PATH_FIELD)?.data;
  const current = field && field.length > 5 && field.readUInt32LE(1) === crc32(entry.fileNameRaw);
  return current ? field.subarray(5) : entry.fileNameRaw;
}

export const readZip: ArchiveReader = async (padded, allowance, names, runTool) => {
  let bytes = withoutPadding(padded);
  const members: Member[] = [];
  const format = { separator: /[/\\]/, node: (member: Member) => memberNode(bytes, member) };
  const catalogue = new Catalogue(format, allowance, names);
  try {
    const zip = await yauzl.fromRandomAccessReaderPromise(new Window(bytes), bytes.size, {
      decodeStrings: false,
      validateEntrySizes: false,
      autoClose: false,
    });
    allowance.takeEntries(zip.entryCount);
    for await (const entry of zip.eachEntry()) {
      const mode = entry.externalFileAttributes >>> 16;
      members.push({
        name: '',
        offset: entry.relativeOffsetOfLocalHeader,
        packed: entry.compressedSize,
        size: entry.uncompressedSize,
        checksum: entry.crc32 | 0,
        flags:
          entry.compressionMethod |
          (mode & 0o100 ? EXECUTABLE : 0) |
          ((mode & 0o170000) === 0o120000 ? LINK : 0) |
          (entry.isEncrypted() ? ENCRYPTED : 0),
      });
      catalogue.add(pathOf(entry), members.at(-1));
    }
  } catch (error) {
    if (error instanceof Unreadable || (error as NodeJS.ErrnoException).syscall) throw error;
    throw new Unreadable('the zip is damaged or cut short');
  }
  if (members.some(({ flags }) => ![STORED, DEFLATED].includes(flags & METHOD))) {
    if (members.some(({ flags }) => flags & ENCRYPTED))
      throw new Unreadable('the zip is encrypted');
    bytes = await unpackAll(bytes, members, allowance, runTool);
  }
  return catalogue.finish();
};
