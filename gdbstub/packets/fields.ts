// The fields inside a payload. Each reader throws BadPacket rather than guess.

export class BadPacket extends Error {}

/** The groups of `pattern`, which must match. */
export function fields(text: string, pattern: RegExp): string[] {
  const match = pattern.exec(text);
  if (!match) throw new BadPacket(`arguments do not match ${pattern.source}`);
  return match.slice(1);
}

/** An unsigned 32-bit number. gdb may pad it, or extend its sign, to 64 bits. */
export function parseNumber(text: string): number {
  const [digits] = fields(text, /^(?:0{0,8}|f{8}(?=[89a-f].{7}))([0-9a-f]{1,8})$/i);
  return parseInt(digits, 16);
}

export function parseBytes(text: string): Buffer {
  if (text.length % 2 || /[^0-9a-f]/i.test(text)) throw new BadPacket('not hexadecimal bytes');
  return Buffer.from(text, 'hex');
}

export function toHex(data: Uint8Array | string): string {
  return Buffer.from(data).toString('hex');
}
