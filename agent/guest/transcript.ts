// All that a guest has printed, in a buffer that grows, and shrinks when the guest is rewound.

export class Transcript {
  private buffer = Buffer.alloc(4096);
  length = 0;

  constructor(start: Uint8Array = new Uint8Array()) {
    for (const byte of start) this.push(byte);
  }

  push(byte: number): void {
    if (this.length === this.buffer.length) this.buffer = Buffer.concat([this.buffer, this.buffer]);
    this.buffer[this.length++] = byte;
  }

  /** Where the first `text` at or after `from` ends, or -1. */
  endOf(text: string, from: number): number {
    const at = this.buffer.subarray(0, this.length).indexOf(text, from, 'latin1');
    return at < 0 ? -1 : at + text.length;
  }

  tail(length: number): string {
    return this.buffer.toString('latin1', Math.max(0, this.length - length), this.length);
  }

  copy(from = 0, to = this.length): Buffer {
    return Buffer.from(this.buffer.subarray(from, to));
  }
}
