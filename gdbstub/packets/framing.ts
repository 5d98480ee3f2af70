// The wire format of the remote serial protocol: `$payload#checksum`, acknowledgements and the
// interrupt byte. Payloads are latin1 strings, one character a byte, with escapes undone.

/** The longest payload that we take, as it is on the wire. gdb learns it from `qSupported`. */
export const PACKET_SIZE = 0x4000;

export type Incoming =
  | { kind: 'packet'; payload: string }
  /** The checksum is right, but the packet is too long or ends inside an escape. */
  | { kind: 'malformed' }
  /** The checksum is wrong. */
  | { kind: 'corrupt' }
  | { kind: 'resend' }
  | { kind: 'interrupt' };

const START = 0x24;
const END = 0x23;
const ESCAPE = 0x7d;
const ESCAPE_MASK = 0x20;
const RESEND = 0x2d;
const INTERRUPT = 0x03;

/** Splits a byte stream into packets, in constant memory whatever it is given. */
export class PacketParser {
  private state: 'between' | 'payload' | 'checksum' = 'between';
  private readonly payload = Buffer.alloc(PACKET_SIZE);
  private length = 0;
  private wireLength = 0;
  private escaped = false;
  private sum = 0;
  private digits = '';

  push(bytes: Uint8Array): Incoming[] {
    const found: Incoming[] = [];
    for (const byte of bytes) {
      // A payload never holds a bare `$`, so it is the way back in step after any garbage.
      if (byte === START) {
        this.state = 'payload';
        this.length = this.wireLength = this.sum = 0;
        this.escaped = false;
        this.digits = '';
      } else if (this.state === 'between') {
        if (byte === INTERRUPT) found.push({ kind: 'interrupt' });
        else if (byte === RESEND) found.push({ kind: 'resend' });
      } else if (this.state === 'payload') {
        if (byte === END) this.state = 'checksum';
        else this.append(byte);
      } else {
        this.digits += String.fromCharCode(byte);
        if (this.digits.length === 2) found.push(this.finish());
      }
    }
    return found;
  }

  private append(byte: number): void {
    this.sum = (this.sum + byte) & 0xff;
    if (++this.wireLength > PACKET_SIZE) return;
    if (this.escaped) this.payload[this.length++] = byte ^ ESCAPE_MASK;
    else if (byte !== ESCAPE) this.payload[this.length++] = byte;
    this.escaped = !this.escaped && byte === ESCAPE;
  }

  private finish(): Incoming {
    this.state = 'between';
    if (this.digits.toLowerCase() !== hexByte(this.sum)) return { kind: 'corrupt' };
    if (this.wireLength > PACKET_SIZE || this.escaped) return { kind: 'malformed' };
    return { kind: 'packet', payload: this.payload.toString('latin1', 0, this.length) };
  }
}

export function frame(payload: string): Buffer {
  // `*` would start a run-length code.
  const body = payload.replace(
    /[$#}*]/g,
    (special) => '}' + String.fromCharCode(special.charCodeAt(0) ^ ESCAPE_MASK),
  );
  let sum = 0;
  for (let i = 0; i < body.length; i++) sum += body.charCodeAt(i);
  return Buffer.from(`$${body}#${hexByte(sum & 0xff)}`, 'latin1');
}

export function hexByte(value: number): string {
  return value.toString(16).padStart(2, '0');
}
