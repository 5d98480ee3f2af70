// What each instruction of RV64IMA and Zicsr means, written once. The interpreter and the JIT each
// supply an Emitter, and generate their WebAssembly from this table. A compressed instruction is
// expanded first. The instructions that trap, return or wait are in wasm/system.ts.

import { RECORD } from '../../core/trace.js';
import * as w from '../../jit/wasm.js';
import type { Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import {
  MISALIGNED,
  ONLY_READS,
  READ,
  RESERVED_ADDRESS,
  RESERVED_VALUE,
  WRITE,
} from '../layout.js';
import { setState, state } from '../wasm/convention.js';

/** An access that is about to be made. The values are only worked out while there is a tracer. */
export interface TracedAccess {
  kind: number;
  size: number;
  address: Code;
  value: Code;
  old?: Code;
}

/** Values are 64 bits wide. An instruction changes nothing until it can no longer fail. */
export interface Emitter {
  readonly rs1: Code;
  readonly rs2: Code;
  readonly imm: q.Value;
  readonly pc: q.Value;
  readonly nextPc: q.Value;
  emit(...code: Code[]): void;
  /** Evaluates a value now, for use later in the instruction. */
  keep(value: q.Value): Code;
  setRd(value: q.Value): void;
  /** The host address at which to make an access. A store says what it will write. */
  access(address: Code, kind: number, stored?: Code): Code;
  traceAccess(access: TracedAccess): void;
  /** Records a call or a return, if the jump is one. */
  traceJump(target: Code, isIndirect: boolean): void;
  /** Raises an exception, with an address, if the test holds. */
  faultIf(test: Code, cause: number, address: Code): void;
  /** To be told whether a try at a lock has failed, before it stores. */
  triedLock(failed: Code): void;
  /** Reads the CSR that `imm` names into rd, and writes what `update` makes of its old value. */
  csr(update?: (old: Code) => Code): void;
  /** Goes on at `pc + imm` if the test holds, or always. */
  branch(test?: Code): void;
  jump(target: Code): void;
}

/** Where the immediate lies. That of a CSR instruction has the five-bit constant above the number. */
export type Format = 'R' | 'I' | 'S' | 'B' | 'U' | 'J' | 'CSR';

export interface Definition {
  readonly name: string;
  readonly mask: number;
  readonly match: number;
  readonly format: Format;
  /** Undefined for a system instruction. */
  readonly meaning?: (e: Emitter) => void;
}

type Meaning = Definition['meaning'];
type Operation = (a: Code, b: q.Value, e: Emitter) => Code;

/** The first that matches a word counts. One that matches none is the table's first entry. */
export const INSTRUCTIONS: Definition[] = [{ name: 'illegal', mask: -1, match: 0, format: 'R' }];

function define(
  name: string,
  mask: number,
  match: number,
  format: Format,
  meaning?: Meaning,
): void {
  INSTRUCTIONS.push({ name, mask: mask | 0, match: match | 0, format, meaning });
}

// Major opcodes, and the masks that take in funct3, and funct7 too.
export const [LOAD, MISC_MEM, OP_IMM, AUIPC, OP_IMM_32] = [0x03, 0x0f, 0x13, 0x17, 0x1b];
export const [STORE, AMO, OP, LUI, OP_32] = [0x23, 0x2f, 0x33, 0x37, 0x3b];
export const [BRANCH, JALR, JAL, SYSTEM] = [0x63, 0x67, 0x6f, 0x73];
export const LOAD_FP = 0x07;
const FUNCT3 = 0x707f;
const FUNCT7 = 0xfe00707f;

// Arithmetic. A word operation works on extended low halves, and sign-extends its result.

function highProduct(a: Code, b: q.Value, e: Emitter): Code {
  const [a0, a1, b0, b1] = [q.unsignedWord(a), q.shr(a, 32), q.unsignedWord(b), q.shr(b, 32)];
  const first = e.keep(q.add(q.mul(a1, b0), q.shr(q.mul(a0, b0), 32)));
  const second = q.add(q.mul(a0, b1), q.unsignedWord(first));
  return q.add(q.mul(a1, b1), q.add(q.shr(first, 32), q.shr(second, 32)));
}

/** What taking `a` as signed takes off the high half of its product with `b`. */
const signCorrection = (a: q.Value, b: q.Value): Code => q.and(q.sar(a, 63), b);
const mulhsu: Operation = (a, b, e) => q.sub(highProduct(a, b, e), signCorrection(a, b));
const mulh: Operation = (a, b, e) => q.sub(mulhsu(a, b, e), signCorrection(b, a));

// WebAssembly traps where RISC-V has a result, so those divisors are replaced by 1.
const nonZero = (b: q.Value): Code => q.select(q.eq(b, 0), 1, b);
const divu: Operation = (a, b) => q.select(q.eq(b, 0), -1, q.divUnsigned(a, nonZero(b)));
const remu: Operation = (a, b) => q.select(q.eq(b, 0), a, q.remUnsigned(a, nonZero(b)));
const rem: Operation = (a, b) => q.select(q.eq(b, 0), a, q.remSigned(a, nonZero(b)));
const div: Operation = (a, b) => {
  const quotient = q.divSigned(a, q.select(q.below(q.add(b, 1), 2), 1, b));
  return q.select(q.eq(b, 0), -1, q.select(q.eq(b, -1), q.sub(0, a), quotient));
};

const onWords =
  (operation: Operation, extend = q.signedWord): Operation =>
  (a, b, e) =>
    q.signedWord(operation(extend(a), extend(b), e));
const wordShift =
  (shift: Operation, extend = q.signedWord): Operation =>
  (a, b, e) =>
    q.signedWord(shift(extend(a), q.and(b, 31), e));

/** A name, funct3, funct7, the operation, and the name of its form with an immediate. */
type Row = [string, number, number, Operation, string?];

const OPERATIONS: Row[] = [
  ['add', 0, 0, q.add, 'addi'],
  ['sub', 0, 32, q.sub],
  ['sll', 1, 0, q.shl, 'slli'],
  ['slt', 2, 0, (a, b) => q.fromUnsigned(q.less(a, b)), 'slti'],
  ['sltu', 3, 0, (a, b) => q.fromUnsigned(q.below(a, b)), 'sltiu'],
  ['xor', 4, 0, q.xor, 'xori'],
  ['srl', 5, 0, q.shr, 'srli'],
  ['sra', 5, 32, q.sar, 'srai'],
  ['or', 6, 0, q.or, 'ori'],
  ['and', 7, 0, q.and, 'andi'],
  ['mul', 0, 1, q.mul],
  ['mulh', 1, 1, mulh],
  ['mulhsu', 2, 1, mulhsu],
  ['mulhu', 3, 1, highProduct],
  ['div', 4, 1, div],
  ['divu', 5, 1, divu],
  ['rem', 6, 1, rem],
  ['remu', 7, 1, remu],
];
const WORD_OPERATIONS: Row[] = [
  ['addw', 0, 0, (a, b) => q.signedWord(q.add(a, b)), 'addiw'],
  ['subw', 0, 32, (a, b) => q.signedWord(q.sub(a, b))],
  ['sllw', 1, 0, wordShift(q.shl), 'slliw'],
  ['srlw', 5, 0, wordShift(q.shr, q.unsignedWord), 'srliw'],
  ['sraw', 5, 32, wordShift(q.sar), 'sraiw'],
  ['mulw', 0, 1, (a, b) => q.signedWord(q.mul(a, b))],
  ['divw', 4, 1, onWords(div)],
  ['divuw', 5, 1, onWords(divu, q.unsignedWord)],
  ['remw', 6, 1, onWords(rem)],
  ['remuw', 7, 1, onWords(remu, q.unsignedWord)],
];

for (const [rows, opcode, immediateOpcode, shiftMask] of [
  [OPERATIONS, OP, OP_IMM, 0xfc00707f],
  [WORD_OPERATIONS, OP_32, OP_IMM_32, FUNCT7],
] as const) {
  for (const [name, funct3, funct7, operation, immediateName] of rows) {
    const functs = (funct7 << 25) | (funct3 << 12);
    define(name, FUNCT7, functs | opcode, 'R', (e) => e.setRd(operation(e.rs1, e.rs2, e)));
    if (!immediateName) continue;
    const mask = funct3 === 1 || funct3 === 5 ? shiftMask : FUNCT3;
    define(immediateName, mask, functs | immediateOpcode, 'I', (e) =>
      e.setRd(operation(e.rs1, e.imm, e)),
    );
  }
}
define('lui', 0x7f, LUI, 'U', (e) => e.setRd(e.imm));
define('auipc', 0x7f, AUIPC, 'U', (e) => e.setRd(q.add(e.pc, e.imm)));

// Transfers of control.

const TESTS = {
  beq: q.eq,
  bne: q.ne,
  blt: q.less,
  bge: q.notLess,
  bltu: q.below,
  bgeu: q.notBelow,
};
Object.entries(TESTS).forEach(([name, test], i) => {
  const funct3 = i < 2 ? i : i + 2;
  define(name, FUNCT3, (funct3 << 12) | BRANCH, 'B', (e) => e.branch(test(e.rs1, e.rs2)));
});
define('jal', 0x7f, JAL, 'J', (e) => {
  e.traceJump(q.add(e.pc, e.imm), false);
  e.setRd(e.nextPc);
  e.branch();
});
define('jalr', FUNCT3, JALR, 'I', (e) => {
  const target = e.keep(q.and(q.add(e.rs1, e.imm), ~1));
  e.traceJump(target, true);
  e.setRd(e.nextPc);
  e.jump(target);
});

// Loads and stores.

export const sizeOf = ({ match }: Definition): number => 1 << ((match >> 12) & 3);

['lb', 'lh', 'lw', 'ld', 'lbu', 'lhu', 'lwu'].forEach((name, funct3) => {
  const size = 1 << (funct3 & 3);
  define(name, FUNCT3, (funct3 << 12) | LOAD, 'I', (e) => {
    const address = q.add(e.rs1, e.imm);
    const value = q.load(size, e.access(address, READ | size), 0, funct3 < 4);
    e.traceAccess({ kind: RECORD.LOAD, size, address, value });
    e.setRd(value);
  });
});
['sb', 'sh', 'sw', 'sd'].forEach((name, funct3) => {
  const size = 1 << funct3;
  define(name, FUNCT3, (funct3 << 12) | STORE, 'S', (e) => {
    const [address, value] = [q.add(e.rs1, e.imm), e.rs2];
    const host = e.access(address, WRITE | size, value);
    e.traceAccess({ kind: RECORD.STORE, size, address, value, old: q.load(size, host) });
    e.emit(q.store(size, host, 0, value));
  });
});
// Harts take turns, so every access is in order; and compiled code is kept true to memory.
define('fence', FUNCT3, MISC_MEM, 'I', () => {});
define('fence.i', FUNCT3, (1 << 12) | MISC_MEM, 'I', () => {});

// Atomics. Sign-extended words compare as unsigned just as the words themselves do.

const UPDATES: [string, number, (old: Code, operand: Code) => Code][] = [
  ['amoadd', 0, q.add],
  ['amoswap', 1, (_, operand) => operand],
  ['amoxor', 4, q.xor],
  ['amoor', 8, q.or],
  ['amoand', 12, q.and],
  ['amomin', 16, (a, b) => q.select(q.less(a, b), a, b)],
  ['amomax', 20, (a, b) => q.select(q.less(a, b), b, a)],
  ['amominu', 24, (a, b) => q.select(q.below(a, b), a, b)],
  ['amomaxu', 28, (a, b) => q.select(q.below(a, b), b, a)],
];

function alignedAccess(e: Emitter, size: number, kind: number): Code {
  const cause = kind & WRITE ? MISALIGNED.store : MISALIGNED.load;
  e.faultIf(w.and(q.low(e.rs1), size - 1), cause, e.rs1);
  return e.access(e.rs1, kind | size);
}

for (const [suffix, size] of [
  ['w', 4],
  ['d', 8],
] as const) {
  const match = (funct5: number): number => (funct5 << 27) | (Math.log2(size) << 12) | AMO;
  for (const [name, funct5, update] of UPDATES) {
    define(`${name}.${suffix}`, 0xf800707f, match(funct5), 'R', (e) => {
      const host = alignedAccess(e, size, READ | WRITE);
      const old = e.keep(q.load(size, host));
      const updated = e.keep(update(old, size === 4 ? q.signedWord(e.rs2) : e.rs2));
      if (name === 'amoswap' || name === 'amoor')
        e.triedLock(w.and(q.eq(old, updated), q.ne(old, 0)));
      e.traceAccess({ kind: RECORD.ATOMIC, size, address: e.rs1, value: updated, old });
      e.emit(q.store(size, host, 0, updated));
      e.setRd(old);
    });
  }
  define(`lr.${suffix}`, 0xf9f0707f, match(2), 'R', (e) => {
    const value = e.keep(q.load(size, alignedAccess(e, size, READ)));
    e.traceAccess({ kind: RECORD.ATOMIC | ONLY_READS, size, address: e.rs1, value, old: value });
    e.emit(setState(RESERVED_ADDRESS, q.add(e.rs1, 1)), setState(RESERVED_VALUE, value));
    e.setRd(value);
  });
  // As on QEMU, a reservation holds for as long as memory has the value that `lr` read.
  define(`sc.${suffix}`, 0xf800707f, match(3), 'R', (e) => {
    const host = alignedAccess(e, size, READ | WRITE);
    const moved = q.ne(state(RESERVED_ADDRESS), q.add(e.rs1, 1));
    const failed = e.keep(
      q.fromUnsigned(w.or(moved, q.ne(state(RESERVED_VALUE), q.load(size, host)))),
    );
    e.triedLock(q.low(failed));
    const old = q.load(size, host);
    const value = q.select(q.eq(failed, 0), e.rs2, old);
    e.traceAccess({ kind: RECORD.ATOMIC, size, address: e.rs1, value, old });
    e.emit(w.when(q.eq(failed, 0), q.store(size, host, 0, e.rs2)), setState(RESERVED_ADDRESS, 0));
    e.setRd(failed);
  });
}

// CSRs. Setting or clearing the bits of x0, or of the constant 0, only reads.

define('csrr', 0xfa07f, (2 << 12) | SYSTEM, 'CSR', (e) => e.csr());
const CSR_UPDATES: Record<string, (old: Code, operand: Code) => Code> = {
  csrrw: (_, operand) => operand,
  csrrs: q.or,
  csrrc: (old, operand) => q.and(old, q.xor(operand, -1)),
};
Object.entries(CSR_UPDATES).forEach(([name, update], i) => {
  define(name, FUNCT3, ((i + 1) << 12) | SYSTEM, 'CSR', (e) => e.csr((old) => update(old, e.rs1)));
  define(`${name}i`, FUNCT3, ((i + 5) << 12) | SYSTEM, 'CSR', (e) =>
    e.csr((old) => update(old, q.shr(e.imm, 12))),
  );
});

// System instructions.

define('ecall', -1, SYSTEM, 'R');
define('ebreak', -1, 0x00100073, 'R');
define('sret', -1, 0x10200073, 'R');
define('mret', -1, 0x30200073, 'R');
define('wfi', -1, 0x10500073, 'R');
define('sfence.vma', 0xfe007fff, 0x12000073, 'R');
// Loads and stores, the four fused operations, and the rest.
define('float', 0x5f, LOAD_FP, 'R');
define('float', 0x73, 0x43, 'R');
define('float', 0x7f, 0x53, 'R');
