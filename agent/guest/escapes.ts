// QEMU's Ctrl-A escapes, and what a terminal does to its output.

const CTRL_A = 1;

/** What QEMU prints on Ctrl-A X. Unfiltered expected files hold it. */
export const FAREWELL = 'QEMU: Terminated\n\r';
export const QUIT_KEYS = '\x01x';

/** A byte for the guest, or a request to the emulator. */
export type Key = number | 'quit' | 'help' | 'monitor';

export class Escapes {
  private escaped = false;

  decode(bytes: Uint8Array): Key[] {
    const keys: Key[] = [];
    for (const byte of bytes) {
      const letter = String.fromCharCode(byte).toLowerCase();
      if (!this.escaped && byte !== CTRL_A) keys.push(byte);
      else if (this.escaped && byte === CTRL_A) keys.push(byte);
      else if (letter === 'x') keys.push('quit');
      else if (letter === 'h' || letter === '?') keys.push('help');
      else if (letter === 'c') keys.push('monitor');
      this.escaped = !this.escaped && byte === CTRL_A;
    }
    return keys;
  }
}

/** The bytes that a driver reads from its pty when the guest sends these: LF becomes CRLF. */
export function throughTerminal(bytes: Uint8Array): Buffer {
  return Buffer.from(Buffer.from(bytes).toString('latin1').replaceAll('\n', '\r\n'), 'latin1');
}
