// The platform-level interrupt controller. A context is one privilege mode of one hart.
//
// A source becomes pending each time its device signals a high level, as on QEMU, and not again on
// completion while the level stays high. Kernels before 2025 depend on that: they never acknowledge
// the 16550's transmit interrupt.

import type { Arena } from '../../core/arena.js';
import type { InterruptLine } from '../../devices/interrupt-line.js';
import type { Device } from './device.js';

const PENDING = 0x1000;
const ENABLE = 0x2000;
const ENABLE_STRIDE = 0x80;
const CONTEXT = 0x200000;
const CONTEXT_STRIDE = 0x1000;
const THRESHOLD = 0;
const CLAIM = 4;

/** Source 0 means none. */
const SOURCES = 96;
const WORDS = SOURCES / 32;
const MAX_PRIORITY = 7;

function setBit(words: Int32Array, bit: number, level: boolean): void {
  if (level) words[bit >> 5] |= 1 << bit;
  else words[bit >> 5] &= ~(1 << bit);
}

export class Plic implements Device {
  readonly sizes = [4];
  private readonly priorities: Uint8Array;
  private readonly pending: Int32Array;
  /** Claimed and not yet completed. */
  private readonly claimed: Int32Array;
  private readonly enabled: Int32Array;
  private readonly thresholds: Uint8Array;

  /** `contexts` has each context's external interrupt. */
  constructor(
    arena: Arena,
    private readonly contexts: readonly InterruptLine[],
  ) {
    this.priorities = arena.bytes(SOURCES);
    this.pending = arena.ints(WORDS);
    this.claimed = arena.ints(WORDS);
    this.enabled = arena.ints(WORDS * contexts.length);
    this.thresholds = arena.bytes(contexts.length);
  }

  reset(): void {
    const { priorities, pending, claimed, enabled, thresholds } = this;
    for (const registers of [priorities, pending, claimed, enabled, thresholds]) registers.fill(0);
    this.update();
  }

  line(source: number): InterruptLine {
    return (level) => {
      const before = this.pending[source >> 5];
      setBit(this.pending, source, level);
      if (this.pending[source >> 5] !== before) this.update();
    };
  }

  /** The source that the context would claim: of equal priorities, the lowest. */
  private best(context: number): number {
    let best = 0;
    let priority = this.thresholds[context];
    for (let word = 0; word < WORDS; word++) {
      let bits = this.pending[word] & ~this.claimed[word] & this.enabled[context * WORDS + word];
      for (; bits !== 0; bits &= bits - 1) {
        const source = 32 * word + 31 - Math.clz32(bits & -bits);
        if (this.priorities[source] <= priority) continue;
        best = source;
        priority = this.priorities[source];
      }
    }
    return best;
  }

  private update(): void {
    const { contexts, pending, claimed } = this;
    let waiting = 0;
    for (let word = 0; word < WORDS; word++) waiting |= pending[word] & ~claimed[word];
    for (let i = 0; i < contexts.length; i++) contexts[i](waiting !== 0 && this.best(i) !== 0);
  }

  /** An index into `enabled`, or -1. */
  private enableAt(offset: number): number {
    const context = Math.floor((offset - ENABLE) / ENABLE_STRIDE);
    const word = (offset % ENABLE_STRIDE) >> 2;
    return context < this.contexts.length && word < WORDS ? context * WORDS + word : -1;
  }

  read(offset: number): number {
    if (offset < PENDING) return this.priorities[offset >> 2] ?? 0;
    if (offset < ENABLE) return (this.pending[(offset - PENDING) >> 2] ?? 0) >>> 0;
    if (offset < CONTEXT) return (this.enabled[this.enableAt(offset)] ?? 0) >>> 0;
    const context = Math.floor((offset - CONTEXT) / CONTEXT_STRIDE);
    if (context >= this.contexts.length) return 0;
    if (offset % CONTEXT_STRIDE === THRESHOLD) return this.thresholds[context];
    return offset % CONTEXT_STRIDE === CLAIM ? this.claim(context) : 0;
  }

  private claim(context: number): number {
    const source = this.best(context);
    if (source === 0) return 0;
    setBit(this.pending, source, false);
    setBit(this.claimed, source, true);
    this.update();
    return source;
  }

  write(offset: number, _size: number, value: number): void {
    const context = Math.floor((offset - CONTEXT) / CONTEXT_STRIDE);
    if (offset > 0 && offset < 4 * SOURCES) {
      this.priorities[offset >> 2] = value & MAX_PRIORITY;
    } else if (offset >= ENABLE && offset < CONTEXT) {
      if (this.enableAt(offset) >= 0) this.enabled[this.enableAt(offset)] = value;
    } else if (context >= 0 && context < this.contexts.length) {
      const register = offset % CONTEXT_STRIDE;
      if (register === THRESHOLD) this.thresholds[context] = value & MAX_PRIORITY;
      if (register === CLAIM && value < SOURCES) setBit(this.claimed, value, false);
    }
    this.update();
  }
}
