// The end of what the guest has printed. It also keeps output that is only being replayed from
// reaching the host a second time.

import type { GuestMachine } from '../../emulator/index.js';

const KEPT_BYTES = 1 << 16;

export class ConsoleLog {
  /** Gets new output, a byte at a time. */
  onByte?: (byte: number) => void;
  private readonly ring = Buffer.alloc(KEPT_BYTES);
  /** How many bytes the guest has printed by the present. */
  private length: number;
  /** The first of those that the ring still has. */
  private first: number;

  constructor(
    private readonly machine: GuestMachine,
    isReplay: () => boolean,
  ) {
    this.first = this.length = machine.consoleBytes;
    const toHost = machine.onConsole;
    machine.onConsole = (byte) => {
      if (isReplay()) return;
      this.ring[this.length++ % KEPT_BYTES] = byte;
      this.first = Math.max(this.first, this.length - KEPT_BYTES);
      toHost(byte);
      this.onByte?.(byte);
    };
  }

  /** What had been printed by the machine's current step. */
  text(): string {
    const length = Math.max(0, this.machine.consoleBytes - this.first);
    const bytes = Uint8Array.from({ length }, (_, i) => this.ring[(this.first + i) % KEPT_BYTES]);
    return Buffer.from(bytes).toString('latin1');
  }

  forgetFuture(): void {
    this.length = this.machine.consoleBytes;
    this.first = Math.min(this.first, this.length);
  }
}
