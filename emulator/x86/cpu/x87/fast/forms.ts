// The x87's fast path: WebAssembly for the instructions that compilers emit, while all exceptions are
// masked and none but "inexact" arises. Otherwise it declines, having changed nothing, and the exact
// code in the folder above runs the instruction. Both leave the same bytes.
//
// Each row of the opcode map is a function, with the parameters in locals.ts. It returns 0 to decline.
// Otherwise the upper half of its answer is AX after `fnstsw`, or the status flags after `fcomi`.

import * as w from '../../../../jit/wasm.js';
import type { Code } from '../../../../jit/wasm.js';
import { CF, PF, ZF } from '../../state.js';
import { constantOf } from '../opcodes.js';
import * as at from '../registers.js';
import { C0, C1, C2, C3, TO_NEAREST, TOWARD_ZERO } from '../status.js';
import * as math from './arithmetic.js';
import { integer, readExtended, REAL32, REAL64, writeExtended } from './formats.js';
import type { MemoryFormat } from './formats.js';
import { a, b, control, cpu, decline, declineIf, opcode, operand } from './locals.js';
import { SIGNATURE, spare, status, top, type Operand } from './locals.js';
import { begin, fetch, free, isOutOfReach, occupy, pop, push, put } from './stack.js';
import { read, readBits, record, write } from './stack.js';

export type RowName = `x87 ${string}`;

export interface Row {
  readonly name: RowName;
  /** With a memory operand, the caller checks `isOutOfReach` before it touches the page tables. */
  readonly memory?: { bytes: number; writes: boolean; recorded: boolean };
  readonly integerState?: 'reads flags' | 'sets flags' | 'sets ax';
  /** By the r/m field, or under undefined for any. Only the build needs the code itself. */
  readonly forms: Map<number | undefined, () => Code>;
}

const rows = new Map<RowName, Row>();
const nameOf = (first: number, digit: number, hasMemory: boolean): RowName =>
  `x87 ${first.toString(16)}/${digit}${hasMemory ? ' memory' : ''}`;

export const rowOf = (first: number, digit: number, hasMemory: boolean): Row | undefined =>
  rows.get(nameOf(first, digit, hasMemory));

/** False if the fast path declines this instruction whatever its operands. */
export function hasFastForm(first: number, modrm: number): boolean {
  const forms = rowOf(first, (modrm >> 3) & 7, modrm < 0xc0)?.forms;
  return forms !== undefined && (forms.has(undefined) || forms.has(modrm & 7));
}

type Details = Pick<Row, 'memory' | 'integerState'> & { rm?: number };

function define(first: number, digit: number, code: () => Code, details: Details = {}): void {
  const { rm, ...rest } = details;
  const name = nameOf(first, digit, rest.memory !== undefined);
  const row: Row = rows.get(name) ?? { name, ...rest, forms: new Map() };
  row.forms.set(rm, code);
  rows.set(name, row);
}

const exactly = (first: number, modrm: number, code: () => Code, details: Details = {}): void =>
  define(first, (modrm >> 3) & 7, code, { ...details, rm: modrm & 7 });
const reading = (bytes: number, recorded = true): Details => ({
  memory: { bytes, writes: false, recorded },
});
const writing = (bytes: number, recorded = true): Details => ({
  memory: { bytes, writes: true, recorded },
});

const i = w.and(opcode, 7);
const answer = (value: Code): Code => w.finish(w.or(w.shl(value, 16), 1));
const done = [put(2, at.STATUS, status), record, w.finish(1)];
const setConditions = (bits: Code): Code => status.set(w.or(w.and(status, ~(C3 | C2 | C0)), bits));
const compare = (pops: number): Code => [
  read(a, 0),
  setConditions(math.comparison),
  pop(pops),
  done,
];

/** By the digit: "ST(0) op other", or a comparison. */
function basic(digit: number, other: (x: Operand) => Code, into: w.Value, pops: number): Code {
  if (digit === 2 || digit === 3) return [other(b), compare(pops + digit - 2)];
  const operation =
    digit < 2 ? [math.add, math.multiply][digit] : digit < 6 ? math.subtract : math.divide;
  const [left, right] = digit === 5 || digit === 7 ? [b, a] : [a, b];
  return [
    read(left, 0),
    other(right),
    operation,
    math.roundResult,
    write(a, into),
    pop(pops),
    done,
  ];
}

// Arithmetic and comparison.
const FORMATS = [REAL32, integer(4), REAL64, integer(2)];
const readOther = (x: Operand): Code => read(x, i);
for (let digit = 0; digit < 8; digit++) {
  FORMATS.forEach((format, n) =>
    define(0xd8 + 2 * n, digit, () => basic(digit, format.read, 0, 0), reading(format.bytes)),
  );
  define(0xd8, digit, () => basic(digit, readOther, 0, 0));
  define(0xdc, digit, () => basic(digit, readOther, i, 0));
  define(0xde, digit, () => basic(digit, readOther, i, 1), { rm: digit === 3 ? 1 : undefined });
}
define(0xdd, 4, () => [read(b, i), compare(0)]);
define(0xdd, 5, () => [read(b, i), compare(1)]);
exactly(0xda, 0xe9, () => [read(b, 1), compare(2)]);
[0xdb, 0xdf].forEach((first, pops) => {
  const code = (): Code => [
    [read(a, 0), read(b, i), spare.set(math.comparison)],
    [pop(pops), record, answer(w.shr(spare, 8))],
  ];
  for (const digit of [5, 6]) define(first, digit, code, { integerState: 'sets flags' });
});
// Locals begin as zero, and so does `b`.
exactly(0xd9, 0xe4, () => compare(0));
exactly(0xd9, 0xe5, () => {
  const kind = w.select(a.exponent, w.select(math.isInfinite(a), C2 | C0, C2), C3);
  return [read(a, 0), setConditions(w.or(kind, w.mul(a.sign, C1))), done];
});
exactly(0xd9, 0xfa, () => [read(a, 0), math.squareRoot, math.roundResult, write(a, 0), done]);
exactly(0xd9, 0xfc, () => [
  [read(a, 0), math.roundToWhole(math.roundingMode), math.fromWhole(a)],
  [write(a, 0), done],
]);

// Loads and stores.
const load = (first: number, digit: number, format: MemoryFormat): void =>
  define(first, digit, () => [format.read(a), push, done], reading(format.bytes));
const store = (first: number, digit: number, format: MemoryFormat, pops: number): void =>
  define(first, digit, () => [read(a, 0), format.write(), pop(pops), done], writing(format.bytes));
FORMATS.forEach((format, n) => {
  load(0xd9 + 2 * n, 0, format);
  for (const pops of [0, 1]) store(0xd9 + 2 * n, 2 + pops, format, pops);
});
load(0xdf, 5, integer(8));
store(0xdf, 7, integer(8), 1);
[4, 8, 2].forEach((bytes, n) => store(0xdb + 2 * n, 1, integer(bytes, TOWARD_ZERO), 1));
define(0xdb, 5, () => [readExtended(a, operand, 0), push, done], reading(10));
define(0xdb, 7, () => [readBits(a, 0), writeExtended(a, operand, 0), pop(1), done], writing(10));

// Moves within the stack.
define(0xd9, 0, () => [readBits(a, i), push, done]);
define(0xd9, 1, () => [readBits(a, i), readBits(b, 0), write(a, 0), write(b, i), done]);
for (const pops of [0, 1]) {
  define(0xdd, 2 + pops, () => [readBits(a, 0), write(a, i), occupy(i), pop(pops), done]);
  define(0xdd + 2 * pops, 0, () => [free(i), pop(pops), done]);
}
[CF, ZF, CF | ZF, PF].forEach((tested, digit) =>
  [w.ne, w.eq].forEach((test, n) => {
    const move = (): Code => w.when(test(w.and(operand, tested), 0), write(a, 0));
    const code = (): Code => [readBits(a, i), readBits(b, 0), move(), record, w.finish(1)];
    define(0xda + n, digit, code, { integerState: 'reads flags' });
  }),
);
exactly(0xd9, 0xe0, () => [readBits(a, 0), math.negate(a), write(a, 0), done]);
exactly(0xd9, 0xe1, () => [readBits(a, 0), a.sign.set(0), write(a, 0), done]);

// Constants. Those that must be rounded are only known to the nearest.
for (let n = 0; n < 7; n++) {
  exactly(0xd9, 0xe8 + n, () => {
    const context = { control: TO_NEAREST, raised: 0 };
    const { exponent, significand } = constantOf(n, context);
    const check = context.raised ? declineIf(math.roundingMode) : w.NOTHING;
    return [check, a.exponent.set(exponent), a.significand.set(significand), push, done];
  });
}

// Control.
const newControl = w.or(w.and(w.load(2, operand), at.CONTROL_BITS), at.CONTROL_ONES);
const wholeStatus = w.or(fetch(2, at.STATUS), w.shl(top, 11));
define(0xd9, 5, () => [put(2, at.CONTROL, newControl), w.finish(1)], reading(2, false));
define(0xd9, 7, () => [w.store(2, operand, 0, control), w.finish(1)], writing(2, false));
define(0xdd, 7, () => [w.store(2, operand, 0, wholeStatus), w.finish(1)], writing(2, false));
exactly(0xdf, 0xe0, () => answer(wholeStatus), { integerState: 'sets ax' });

export const ROW_NAMES = [...rows.keys()];

export const fastFunctions = (): w.FunctionDefinition[] =>
  [...rows.values()].map(({ name, memory, forms }) => {
    const cases = [...forms].map(([rm, code]) =>
      rm === undefined ? code() : w.when(w.eq(i, rm), code()),
    );
    const check = memory ? w.NOTHING : declineIf(isOutOfReach(cpu));
    return { name, ...SIGNATURE, body: [check, begin, cases, decline] };
  });
