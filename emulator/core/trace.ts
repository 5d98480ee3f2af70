// An optional trace of what the kernel does: its loads, stores, atomic updates, calls and returns. The
// WebAssembly of each architecture writes records into a buffer, and a tracer gets them in batches.
// Tracing changes no step, and code that is compiled while it is off has nothing of it.
//
// Left out are user mode, accesses to the stack through the stack or frame pointer, and what the
// hardware does by itself: page walks, trap frames and DMA. In a long loop that takes no lock, x86 also
// leaves out loads that only repeat, and calls in which nothing else is recorded. RISC-V records the
// first of a row of failed tries at a lock. A tracer may name more instructions to omit.

import * as w from '../jit/wasm.js';
import type { Arena } from './arena.js';
import { MiB, TRACE } from './layout.js';

/** A record is 64 bytes: two 32-bit words, then seven doubles. These are indexes of each kind. */
export const RECORD = {
  BYTES: 64,
  /** Word: a kind, plus flags. */
  INFO: 0,
  /** Word: the bytes that an access covers. They lie in one page, unless one unaligned value straddles. */
  SIZE: 1,
  /** The step, counted from the batch's `firstStep`. */
  STEP: 1,
  PC: 2,
  /** For a call, as it was before it; for a return, as it is after it. So the two agree. */
  SP: 3,
  /** The linear address of an access, or where a call or return goes. */
  ADDRESS: 4,
  /** Of an access. A call has its first three arguments from here on. */
  PHYSICAL: 5,
  /** What is loaded, stored or returned. Up to 32 bits it is unsigned; 64 bits are signed, and rounded. */
  VALUE: 6,
  /** What a store or an atomic update replaces. */
  OLD: 7,

  KIND_MASK: 7,
  LOAD: 0,
  STORE: 1,
  /** One that fails to change the word has VALUE equal to OLD. */
  ATOMIC: 2,
  CALL: 3,
  RETURN: 4,

  INTERRUPTS_ON: 8,
  /** It stands for a string instruction or a loop. VALUE is the first element's, and OLD means nothing. */
  RANGE: 16,
  /** A store whose instruction has first read the same bytes, as `incl` does. */
  UPDATE: 32,
} as const;

// For the WebAssembly.
/** A word that is 1 while there is a tracer. */
export const TRACE_ON = TRACE;
/** A word with the address of the next record. When it reaches TRACE_END, `flush` must be called. */
export const TRACE_NEXT = TRACE + 4;
/** There is room for two records before this, which never match anything. */
export const TRACE_START = TRACE + 4 * RECORD.BYTES;
export const TRACE_END = TRACE_START + 2048 * RECORD.BYTES;
/** By the low bits of its address, a byte that is 1 if an instruction is omitted. */
const OMITTED = TRACE + MiB;
const OMITTED_MASK = MiB - 1;
/** So close to the edge of a page no call is omitted, so that a tracer sees a stack cross it. */
const NEAR_EDGE = 128;

const isOmitted = (address: w.Value): w.Code =>
  w.load(
    1,
    typeof address === 'number' ? address & OMITTED_MASK : w.and(address, OMITTED_MASK),
    OMITTED,
  );

/** Both take the low 32 bits of addresses. */
export const recordsAccess = (pc: w.Value): w.Code => w.isZero(isOmitted(pc));

/** For a call and for its return. */
export function recordsCall(returnsTo: w.Value, sp: w.Code): w.Code {
  const lastByte = typeof returnsTo === 'number' ? returnsTo - 1 : w.sub(returnsTo, 1);
  const fromEdge = w.and(w.add(sp, NEAR_EDGE), 0x1000 - 2 * NEAR_EDGE);
  return w.isZero(w.mul(isOmitted(lastByte), fromEdge));
}

/** It is valid only during the call, and the machine has by then gone past its records. */
export interface TraceBatch {
  readonly cpu: number;
  readonly firstStep: number;
  readonly count: number;
  /** Two views of the records: record `n` begins at word `16 * n`, and at double `8 * n`. */
  readonly words: Int32Array;
  readonly doubles: Float64Array;
}

export type Tracer = (batch: TraceBatch) => void;

interface Position {
  readonly steps: number;
  readonly unreported: number;
  readonly current: { readonly index: number };
}

export class Trace {
  private listener: Tracer | undefined = undefined;
  private omitted: readonly number[] = [];
  private readonly u8: Uint8Array;
  private readonly i32: Int32Array;
  private readonly batch: { -readonly [K in keyof TraceBatch]: TraceBatch[K] };

  constructor(
    { u8, i32, memory: { buffer } }: Arena,
    private readonly position: Position,
  ) {
    const bytes = TRACE_END - TRACE_START;
    const words = new Int32Array(buffer, TRACE_START, bytes / 4);
    const doubles = new Float64Array(buffer, TRACE_START, bytes / 8);
    this.batch = { cpu: 0, firstStep: 0, count: 0, words, doubles };
    this.u8 = u8;
    this.i32 = i32;
    i32[TRACE_NEXT >> 2] = TRACE_START;
  }

  get tracer(): Tracer | undefined {
    return this.listener;
  }

  set tracer(tracer: Tracer | undefined) {
    this.listener = tracer;
    this.i32[TRACE_ON >> 2] = tracer ? 1 : 0;
    this.omit([]);
  }

  omit(addresses: Iterable<number>): void {
    for (const address of this.omitted) this.u8[OMITTED + (address & OMITTED_MASK)] = 0;
    this.omitted = [...addresses];
    for (const address of this.omitted) this.u8[OMITTED + (address & OMITTED_MASK)] = 1;
  }

  /** Hands over what has been recorded. A record's STEP counts from the start of the slice under way. */
  flush(): void {
    const { i32, batch, position } = this;
    if (i32[TRACE_NEXT >> 2] === TRACE_START) return;
    batch.count = (i32[TRACE_NEXT >> 2] - TRACE_START) / RECORD.BYTES;
    batch.cpu = position.current.index;
    batch.firstStep = position.steps - position.unreported;
    i32[TRACE_NEXT >> 2] = TRACE_START;
    this.listener?.(batch);
  }
}
