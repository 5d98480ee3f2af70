// Linked ELF files: where their code and data lie, and their symbols. The files come
// from submissions, so every offset is checked, and a damaged file is simply not an ELF file.

import { inflateSync } from 'node:zlib';
import { ARCHITECTURES, type GuestArchitecture } from '../arch/index.js';

export interface Segment {
  address: number;
  physical: number;
  size: number;
  bytes: Uint8Array;
}

export interface Section {
  address: number;
  size: number;
  kind: 'code' | 'constants' | 'data';
  /** Empty for zero-filled data. */
  bytes: Uint8Array;
}

export interface ElfSymbol {
  name: string;
  address: number;
  /** For an assembly label, the distance to the next symbol. */
  size: number;
  isFunction: boolean;
  /** It is `static`. */
  isLocal: boolean;
}

const MAGIC_LITTLE_ENDIAN = /^7f454c46..01/;
const [ET_EXEC, PT_LOAD] = [2, 1];
const [SHT_SYMTAB, SHT_NOBITS] = [2, 8];
const [SHF_WRITE, SHF_ALLOC, SHF_EXECINSTR] = [1, 2, 4];
const SHF_COMPRESSED = 0x800;
const MAX_INFLATED_BYTES = 32 << 20;
const [STT_NOTYPE, STT_FUNC] = [0, 2];
const MAX_HEADERS = 256;
const MAX_NAME = 80;

/** Each field's offset and size. */
type Fields = readonly (readonly number[])[];

/**
 * By class. `segments` and `sections` say where the file's header has a table's offset and its
 * entries' size. A segment is its type, offset, address, physical address, size in the file and
 * size; a section its name, type, flags, address, offset, size and link; a symbol its name, value,
 * size, info and section.
 */
// prettier-ignore
const LAYOUTS = {
  32: {
    word: 4, segments: [28, 42], sections: [32, 46], symbolBytes: 16,
    segment: [[0, 4], [4, 4], [8, 4], [12, 4], [16, 4], [20, 4]],
    section: [[0, 4], [4, 4], [8, 4], [12, 4], [16, 4], [20, 4], [24, 4]],
    symbol: [[0, 4], [4, 4], [8, 4], [12, 1], [14, 2]],
  },
  64: {
    word: 8, segments: [32, 54], sections: [40, 58], symbolBytes: 24,
    segment: [[0, 4], [8, 8], [16, 8], [24, 8], [32, 8], [40, 8]],
    section: [[0, 4], [4, 4], [8, 8], [16, 8], [24, 8], [32, 8], [40, 4]],
    symbol: [[0, 4], [8, 8], [16, 8], [4, 1], [6, 2]],
  },
};

const readFields = (bytes: Buffer, at: number, fields: Fields) =>
  fields.map(([offset, size]) =>
    size === 8 ? Number(bytes.readBigInt64LE(at + offset)) : bytes.readUIntLE(at + offset, size),
  );

const holds = (range: { address: number; size: number }, address: number) =>
  address >= range.address && address - range.address < range.size;

export class Elf {
  readonly entry: number;
  readonly segments: Segment[] = [];
  readonly sections: Section[] = [];
  /** By address. */
  readonly symbols: ElfSymbol[] = [];
  private readonly named = new Map<string, { flags: number; bytes: Buffer }>();

  /** Throws a RangeError on a damaged file: use `parseElf`. */
  constructor(
    /** Its path in the tree. */
    readonly name: string,
    readonly bytes: Uint8Array,
    readonly architecture: GuestArchitecture,
  ) {
    const file = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const slice = (offset: number, size: number) => {
      if (offset < 0 || size < 0 || offset + size > file.length)
        throw new RangeError('past the end of the file');
      return file.subarray(offset, offset + size);
    };
    const layout = LAYOUTS[architecture.elf.bits];
    const table = ([offsetAt, sizeAt]: readonly number[], fields: Fields) => {
      const [offset] = readFields(file, 0, [[offsetAt, layout.word]]);
      const size = file.readUInt16LE(sizeAt);
      const length = Math.min(file.readUInt16LE(sizeAt + 2), MAX_HEADERS);
      return Array.from({ length }, (_, row) => readFields(file, offset + row * size, fields));
    };

    [this.entry] = readFields(file, 0, [[24, layout.word]]);
    for (const row of table(layout.segments, layout.segment)) {
      const [type, offset, address, physical, fileSize, size] = row;
      if (type !== PT_LOAD || size === 0) continue;
      this.segments.push({ address, physical, size, bytes: slice(offset, fileSize) });
    }
    const headers = table(layout.sections, layout.section);
    const byIndex = headers.map(([, type, flags, address, offset, size]): Section | undefined => {
      if (!(flags & SHF_ALLOC) || size === 0) return undefined;
      const kind = flags & SHF_EXECINSTR ? 'code' : flags & SHF_WRITE ? 'data' : 'constants';
      // The offset of zero-filled data may lie past the end of the file.
      return {
        address,
        size,
        kind,
        bytes: type === SHT_NOBITS ? slice(0, 0) : slice(offset, size),
      };
    });
    this.sections = byIndex.filter((section) => section !== undefined);
    if (this.sections.length === 0) {
      this.sections = this.segments.map((segment) => ({ ...segment, kind: 'code' }));
    }
    const titles = headers[file.readUInt16LE(layout.sections[1] + 4)]?.[4];
    for (const [nameAt, , flags, , offset, size] of titles > 0 ? headers : []) {
      const [name] = file
        .toString('latin1', titles + nameAt, titles + nameAt + MAX_NAME)
        .split('\0');
      this.named.set(name, { flags, bytes: file.subarray(offset, offset + size) });
    }
    const symbols = headers.find(([, type]) => type === SHT_SYMTAB);
    const names = symbols && headers[symbols[6]];
    if (names) this.readSymbols(slice(symbols[4], symbols[5]), slice(names[4], names[5]), byIndex);
  }

  /** As one types it: `_cat` is `cat`. */
  get command(): string {
    return this.name.replace(/^.*\//, '').replace(/^_/, '');
  }

  /** The bytes of a section such as `.debug_info`. Empty if it is missing or damaged. */
  contentOf(name: string): Buffer {
    const { flags = 0, bytes = Buffer.alloc(0) } = this.named.get(name) ?? {};
    if (!(flags & SHF_COMPRESSED)) return bytes;
    const headerBytes = 3 * LAYOUTS[this.architecture.elf.bits].word;
    try {
      return inflateSync(bytes.subarray(headerBytes), { maxOutputLength: MAX_INFLATED_BYTES });
    } catch {
      return Buffer.alloc(0);
    }
  }

  sectionAt(address: number): Section | undefined {
    return this.sections.find((section) => holds(section, address));
  }

  holdsCode(address: number): boolean {
    return this.sectionAt(address)?.kind === 'code';
  }

  /** What the file says is at this address. Shorter than `length` at the end of a section. */
  read(address: number, length: number): Uint8Array {
    const section = this.sectionAt(address);
    const start = address - (section?.address ?? 0);
    return section?.bytes.subarray(start, start + length) ?? new Uint8Array();
  }

  symbol(name: string): ElfSymbol | undefined {
    return this.symbols.find((symbol) => symbol.name === name);
  }

  symbolAt(address: number): ElfSymbol | undefined {
    let [low, high] = [0, this.symbols.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.symbols[middle].address <= address) low = middle + 1;
      else high = middle;
    }
    const nearest = this.symbols.slice(Math.max(0, low - 4), low);
    return nearest.findLast((symbol) => holds(symbol, address));
  }

  functionAt(address: number): ElfSymbol | undefined {
    const symbol = this.symbolAt(address);
    return symbol?.isFunction ? symbol : undefined;
  }

  private readSymbols(table: Buffer, names: Buffer, sections: (Section | undefined)[]): void {
    const labels = new Set<ElfSymbol>();
    const { symbol: fields, symbolBytes } = LAYOUTS[this.architecture.elf.bits];
    for (let at = 0; at + symbolBytes <= table.length; at += symbolBytes) {
      const [nameAt, address, size, info, index] = readFields(table, at, fields);
      const [type, section] = [info & 0xf, sections[index]];
      const name = names.toString('latin1', nameAt, nameAt + MAX_NAME).split('\0')[0];
      if (!section || !holds(section, address) || type > STT_FUNC || !/^\w[\w.$]*$/.test(name))
        continue;
      const isFunction = type === STT_FUNC || (type === STT_NOTYPE && section.kind === 'code');
      const symbol = { name, address, size, isFunction, isLocal: info >> 4 === 0 };
      if (size === 0 && isFunction) {
        symbol.size = section.address + section.size - address;
        labels.add(symbol);
      }
      this.symbols.push(symbol);
    }
    // At one address, a real function comes last, and so wins over a label.
    this.symbols.sort((a, b) => a.address - b.address || +labels.has(b) - +labels.has(a));
    let next = Infinity;
    for (let i = this.symbols.length - 1; i >= 0; i--) {
      const symbol = this.symbols[i];
      const following = this.symbols[i + 1]?.address ?? Infinity;
      if (following > symbol.address) next = following;
      if (labels.has(symbol)) symbol.size = Math.min(symbol.size, next - symbol.address);
    }
  }
}

export function parseElf(name: string, bytes: Uint8Array): Elf | undefined {
  const header = Buffer.from(bytes.subarray(0, 20));
  if (header.length < 20 || !MAGIC_LITTLE_ENDIAN.test(header.toString('hex'))) return undefined;
  const [bits, machine] = [header[4] * 32, header.readUInt16LE(18)];
  const architecture = ARCHITECTURES.find(
    ({ elf }) => elf.bits === bits && elf.machine === machine,
  );
  if (header.readUInt16LE(16) !== ET_EXEC || !architecture) return undefined;
  try {
    return new Elf(name, bytes, architecture);
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
