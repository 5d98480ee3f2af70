// Reads the encodings of DWARF from one section. Each read past its end throws a RangeError.

const MAX_STRING = 4096;
const MAX_LEB_BYTES = 10;

export class Cursor {
  constructor(
    private readonly section: Buffer,
    public at = 0,
  ) {}

  get isDone(): boolean {
    return this.at >= this.section.length;
  }

  /** With 8 bytes the upper half is negative, as addresses are everywhere else. */
  unsigned(size: number): number {
    const at = this.skip(size);
    return size === 8 ? Number(this.section.readBigInt64LE(at)) : this.section.readUIntLE(at, size);
  }

  signed(size: number): number {
    return size === 8 ? this.unsigned(8) : this.section.readIntLE(this.skip(size), size);
  }

  byte(): number {
    return this.section[this.skip(1)];
  }

  leb(isSigned = false): number {
    for (let value = 0, scale = 1, count = 0; count < MAX_LEB_BYTES; count++) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      scale *= 128;
      if (byte < 0x80) return isSigned && byte & 0x40 ? value - scale : value;
    }
    throw new RangeError('a number is too long');
  }

  block(size: number): Buffer {
    return this.section.subarray(this.skip(size), this.at);
  }

  string(): string {
    let length = 0;
    while (length < MAX_STRING && this.section[this.at + length]) length++;
    return this.section.toString('latin1', this.skip(length + 1), this.at - 1);
  }

  /** Gives where it was. */
  skip(size: number): number {
    const { at } = this;
    if (!(at >= 0 && size >= 0 && at + size <= this.section.length)) {
      throw new RangeError('past the end of the section');
    }
    this.at += size;
    return at;
  }
}

/** The files are a submission's, so one that is damaged only has less to say. */
export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

export const plainName = (text: unknown): string | undefined =>
  typeof text === 'string' && /^\w[\w .$+-]{0,79}$/.test(text) ? text : undefined;
