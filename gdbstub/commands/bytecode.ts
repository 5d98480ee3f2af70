// Breakpoint conditions, which gdb sends as agent expressions (the gdb manual, "Bytecode
// Descriptions"): programs for a stack machine of 64-bit integers. Deciding here saves a round
// trip for each hit.
//
// gdb checks the condition again at each stop, so the safe answer to any trouble (a bad pointer,
// an operation we lack, an endless loop) is "true".

import type { Condition, ThreadView } from '../target.js';

const MOST_OPERATIONS = 10_000;

class Undecided extends Error {}

class Evaluation {
  /** Values are kept signed. */
  private readonly stack: bigint[] = [];
  at = 0;

  constructor(
    private readonly code: Uint8Array,
    readonly thread: ThreadView,
    readonly addressBits: number,
  ) {}

  /** Operands in the code are big-endian, whatever the target. */
  operand(size: number): bigint {
    if (this.at + size > this.code.length) throw new Undecided();
    let value = 0n;
    while (size--) value = (value << 8n) | BigInt(this.code[this.at++]);
    return value;
  }

  push(...values: (bigint | boolean)[]): void {
    for (const value of values) this.stack.push(BigInt.asIntN(64, BigInt(value)));
  }

  peek(depth: number): bigint {
    if (depth >= this.stack.length) throw new Undecided();
    return this.stack[this.stack.length - 1 - depth];
  }

  pop(): bigint {
    this.peek(0);
    return this.stack.pop()!;
  }
}

type Operation = (evaluation: Evaluation) => void;

const unsigned = (value: bigint): bigint => BigInt.asUintN(64, value);
const shiftCount = (value: bigint): bigint => (unsigned(value) > 64n ? 64n : value);
const littleEndian = (bytes: Uint8Array): bigint =>
  bytes.reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);

function divisor(value: bigint): bigint {
  if (value === 0n) throw new Undecided();
  return value;
}

function binary(compute: (a: bigint, b: bigint) => bigint | boolean): Operation {
  return (e) => {
    const b = e.pop();
    e.push(compute(e.pop(), b));
  };
}

function load(size: number): Operation {
  return (e) => {
    const address = e.addressBits === 64 ? e.pop() : BigInt.asUintN(32, e.pop());
    const bytes = e.thread.readMemory(Number(address), size);
    if (bytes.length < size) throw new Undecided();
    e.push(littleEndian(bytes));
  };
}

function constant(size: number): Operation {
  return (e) => e.push(e.operand(size));
}

const END = 0x27;

const operations: Record<number, Operation | undefined> = {
  0x02: /* add */ binary((a, b) => a + b),
  0x03: /* sub */ binary((a, b) => a - b),
  0x04: /* mul */ binary((a, b) => a * b),
  0x05: /* div_signed */ binary((a, b) => a / divisor(b)),
  0x06: /* div_unsigned */ binary((a, b) => unsigned(a) / unsigned(divisor(b))),
  0x07: /* rem_signed */ binary((a, b) => a % divisor(b)),
  0x08: /* rem_unsigned */ binary((a, b) => unsigned(a) % unsigned(divisor(b))),
  0x09: /* lsh */ binary((a, b) => a << shiftCount(b)),
  0x0a: /* rsh_signed */ binary((a, b) => a >> shiftCount(b)),
  0x0b: /* rsh_unsigned */ binary((a, b) => unsigned(a) >> shiftCount(b)),
  0x0e: /* log_not */ (e) => e.push(e.pop() === 0n),
  0x0f: /* bit_and */ binary((a, b) => a & b),
  0x10: /* bit_or */ binary((a, b) => a | b),
  0x11: /* bit_xor */ binary((a, b) => a ^ b),
  0x12: /* bit_not */ (e) => e.push(~e.pop()),
  0x13: /* equal */ binary((a, b) => a === b),
  0x14: /* less_signed */ binary((a, b) => a < b),
  0x15: /* less_unsigned */ binary((a, b) => unsigned(a) < unsigned(b)),
  0x16: /* ext */ (e) => e.push(BigInt.asIntN(Number(e.operand(1)), e.pop())),
  0x17: /* ref8 */ load(1),
  0x18: /* ref16 */ load(2),
  0x19: /* ref32 */ load(4),
  0x1a: /* ref64 */ load(8),
  0x20: /* if_goto */ (e) => {
    const destination = Number(e.operand(2));
    if (e.pop() !== 0n) e.at = destination;
  },
  0x21: /* goto */ (e) => void (e.at = Number(e.operand(2))),
  0x22: /* const8 */ constant(1),
  0x23: /* const16 */ constant(2),
  0x24: /* const32 */ constant(4),
  0x25: /* const64 */ constant(8),
  0x26: /* reg */ (e) => {
    const bytes = e.thread.readRegister(Number(e.operand(2)));
    if (bytes.length === 0) throw new Undecided();
    e.push(littleEndian(bytes));
  },
  0x28: /* dup */ (e) => e.push(e.peek(0)),
  0x29: /* pop */ (e) => void e.pop(),
  0x2a: /* zero_ext */ (e) => e.push(BigInt.asUintN(Number(e.operand(1)), e.pop())),
  0x2b: /* swap */ (e) => e.push(e.pop(), e.pop()),
  0x32: /* pick */ (e) => e.push(e.peek(Number(e.operand(1)))),
  0x33: /* rot */ (e) => {
    const [c, b, a] = [e.pop(), e.pop(), e.pop()];
    e.push(c, a, b);
  },
};

/** The value of an expression, or undefined if it has none. */
export function evaluate(
  code: Uint8Array,
  thread: ThreadView,
  addressBits = 32,
): bigint | undefined {
  const evaluation = new Evaluation(code, thread, addressBits);
  try {
    for (let count = 0; count < MOST_OPERATIONS; count++) {
      const opcode = Number(evaluation.operand(1));
      if (opcode === END) return evaluation.pop();
      const operation = operations[opcode];
      if (!operation) break;
      operation(evaluation);
    }
  } catch (error) {
    if (!(error instanceof Undecided)) throw error;
  }
  return undefined;
}

export function compileCondition(code: Uint8Array, addressBits?: number): Condition {
  return (thread) => evaluate(code, thread, addressBits) !== 0n;
}
