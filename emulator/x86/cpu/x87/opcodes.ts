// The x87 opcode map, D8 to DF. It includes the aliases that the manual leaves blank but that
// processors execute, and `fisttp`, which compilers emit when they are allowed SSE3.

import { extract, roundToInteger, scale, squareRoot } from './algebraic.js';
import { add, divide, multiply, subtract } from './arithmetic.js';
import * as compute from './computations.js';
import * as environment from './environment.js';
import type { Handler } from './execution.js';
import { integerFormat, PACKED_BCD, REAL32, REAL64 } from './formats.js';
import { isNumber } from './operands.js';
import { ONE, zero, type Real } from './real.js';
import { C1, EXCEPTIONS, STACK_FAULT, type Context } from './status.js';
import * as transcendental from './transcendental.js';
import * as transfer from './transfers.js';
import { ln10, ln2, pi, whole } from './wide.js';

export interface Instruction {
  readonly run: Handler;
  /** Whether it takes a pending exception first. */
  readonly waits: boolean;
  /** Whether it becomes the "last instruction" of the environment. Control instructions do not. */
  readonly recorded: boolean;
}

const instructions = new Array<Instruction | undefined>(8 * 256).fill(undefined);

export const decode = (opcode: number, modrm: number): Instruction | undefined =>
  instructions[((opcode & 7) << 8) | modrm];

const CONTROL = { waits: true, recorded: false };
const NO_WAIT = { waits: false, recorded: false };
const NUMERIC = { waits: true, recorded: true };

function exactly(opcode: number, modrm: number, run: Handler, kind = NUMERIC): void {
  instructions[((opcode & 7) << 8) | modrm] = { run, waits: kind.waits, recorded: kind.recorded };
}

function register(opcode: number, digit: number, run: Handler): void {
  for (let i = 0; i < 8; i++) exactly(opcode, 0xc0 | (digit << 3) | i, run);
}

function memory(opcode: number, digit: number, run: Handler, kind = NUMERIC): void {
  for (let mod = 0; mod < 3; mod++) {
    for (let rm = 0; rm < 8; rm++) exactly(opcode, (mod << 6) | (digit << 3) | rm, run, kind);
  }
}

// Arithmetic and comparison. The digit picks the same "ST(0) op other" whatever the destination.
const BASIC: [number, compute.Binary][] = [
  [0, add],
  [1, multiply],
  [4, subtract],
  [5, (context, a, b) => subtract(context, b, a)],
  [6, divide],
  [7, (context, a, b) => divide(context, b, a)],
];
for (const [opcode, format] of [
  [0xd8, REAL32],
  [0xda, integerFormat(4)],
  [0xdc, REAL64],
  [0xde, integerFormat(2)],
] as const) {
  for (const [digit, operation] of BASIC)
    memory(opcode, digit, compute.withMemory(operation, format));
  memory(opcode, 2, compute.compareMemory(format, 0));
  memory(opcode, 3, compute.compareMemory(format, 1));
}
for (const [digit, operation] of BASIC) {
  register(0xd8, digit, compute.intoTop(operation));
  register(0xdc, digit, compute.intoOther(operation, false));
  register(0xde, digit, compute.intoOther(operation, true));
}
for (const opcode of [0xd8, 0xdc]) {
  register(opcode, 2, compute.compareRegister(false, 0));
  register(opcode, 3, compute.compareRegister(false, 1));
}
register(0xde, 2, compute.compareRegister(false, 1));
exactly(0xde, 0xd9, compute.compareRegister(false, 2));
register(0xdd, 4, compute.compareRegister(true, 0));
register(0xdd, 5, compute.compareRegister(true, 1));
exactly(0xda, 0xe9, compute.compareRegister(true, 2));
register(0xdb, 5, compute.compareIntoFlags(true, false));
register(0xdb, 6, compute.compareIntoFlags(false, false));
register(0xdf, 5, compute.compareIntoFlags(true, true));
register(0xdf, 6, compute.compareIntoFlags(false, true));
exactly(0xd9, 0xe4, compute.compareZero);
exactly(0xd9, 0xe5, compute.examine);

// Loads and stores.
for (const [opcode, format] of [
  [0xd9, REAL32],
  [0xdb, integerFormat(4)],
  [0xdd, REAL64],
  [0xdf, integerFormat(2)],
] as const) {
  memory(opcode, 0, transfer.load(format));
  memory(opcode, 2, transfer.store(format, false));
  memory(opcode, 3, transfer.store(format, true));
}
memory(0xdf, 1, transfer.store(integerFormat(2, true), true));
memory(0xdb, 1, transfer.store(integerFormat(4, true), true));
memory(0xdd, 1, transfer.store(integerFormat(8, true), true));
memory(0xdb, 5, transfer.loadExtended);
memory(0xdb, 7, transfer.storeExtended);
memory(0xdf, 4, transfer.load(PACKED_BCD));
memory(0xdf, 5, transfer.load(integerFormat(8)));
memory(0xdf, 6, transfer.store(PACKED_BCD, true));
memory(0xdf, 7, transfer.store(integerFormat(8), true));

// Moves within the stack.
register(0xd9, 0, transfer.loadRegister);
for (const opcode of [0xd9, 0xdd, 0xdf]) register(opcode, 1, transfer.exchange);
for (const opcode of [0xdd, 0xdf]) register(opcode, 3, transfer.storeRegister(true));
register(0xd9, 3, transfer.storeRegisterUnchecked);
register(0xdd, 2, transfer.storeRegister(false));
register(0xdf, 2, transfer.storeRegister(true));
register(0xdd, 0, transfer.free(false));
register(0xdf, 0, transfer.free(true));
const [CF, PF, ZF] = [0x01, 0x04, 0x40];
[CF, ZF, CF | ZF, PF].forEach((flags, digit) => {
  register(0xda, digit, transfer.moveIf(flags, true));
  register(0xdb, digit, transfer.moveIf(flags, false));
});
const nothing: Handler = () => {};
exactly(0xd9, 0xd0, nothing);
exactly(0xd9, 0xe0, transfer.negate);
exactly(0xd9, 0xe1, transfer.absolute);
exactly(0xd9, 0xf6, transfer.rotate(7));
exactly(0xd9, 0xf7, transfer.rotate(1));

// Constants.
const CONSTANTS: ((context: Context) => Real)[] = [
  () => ONE,
  (context) => ln10().over(ln2()).round(context),
  (context) => whole(1).over(ln2()).round(context),
  (context) => pi().round(context),
  (context) => ln2().over(ln10()).round(context),
  (context) => ln2().round(context),
  () => zero(0),
];
export const constantOf = (n: number, context: Context): Real => CONSTANTS[n](context);
CONSTANTS.forEach((constant, n) => exactly(0xd9, 0xe8 + n, transfer.loadConstant(constant)));

// Functions.
function tangentAndOne(context: Context, angle: Real): [Real, Real] {
  const tangent = transcendental.tangent(context, angle);
  return [tangent, isNumber(tangent) ? ONE : tangent];
}

function sineAndCosine(context: Context, angle: Real): [Real, Real] {
  const sine = transcendental.sine(context, angle);
  context.raised &= ~C1;
  return [sine, transcendental.cosine(context, angle)];
}

const intoSecond = (operation: compute.Binary): Handler =>
  compute.withSecond(compute.intoOther(operation, true));

exactly(0xd9, 0xf0, compute.unary(transcendental.twoToXMinusOne));
exactly(0xd9, 0xf1, intoSecond(transcendental.yLog2X));
exactly(0xd9, 0xf2, compute.onAngle(compute.splitting(tangentAndOne), true));
exactly(0xd9, 0xf3, intoSecond(transcendental.arctangent));
exactly(0xd9, 0xf4, compute.splitting(extract));
exactly(0xd9, 0xf5, compute.partialRemainder(true));
exactly(0xd9, 0xf8, compute.partialRemainder(false));
exactly(0xd9, 0xf9, intoSecond(transcendental.yLog2XPlusOne));
exactly(0xd9, 0xfa, compute.unary(squareRoot));
exactly(0xd9, 0xfb, compute.onAngle(compute.splitting(sineAndCosine), true));
exactly(0xd9, 0xfc, compute.unary(roundToInteger));
exactly(0xd9, 0xfd, compute.withSecond(compute.intoTop(scale)));
exactly(0xd9, 0xfe, compute.onAngle(compute.unary(transcendental.sine), false));
exactly(0xd9, 0xff, compute.onAngle(compute.unary(transcendental.cosine), false));

// Control.
const loadControl: Handler = (x, host) => {
  x.registers.control = host.load(2).getUint16(0, true);
};
const storeWord =
  (word: 'control' | 'status'): Handler =>
  (x, host) => {
    host.scratch.setUint16(0, x.registers[word], true);
    host.store(2);
  };

memory(0xd9, 4, (x, host) => environment.loadEnvironment(x.registers, host), CONTROL);
memory(0xd9, 5, loadControl, CONTROL);
memory(0xd9, 6, (x, host) => environment.storeEnvironment(x.registers, host), NO_WAIT);
memory(0xd9, 7, storeWord('control'), NO_WAIT);
memory(0xdd, 4, (x, host) => environment.restore(x.registers, host), CONTROL);
memory(0xdd, 6, (x, host) => environment.save(x.registers, host), NO_WAIT);
memory(0xdd, 7, storeWord('status'), NO_WAIT);
exactly(0xdf, 0xe0, (x, host) => host.setAx(x.registers.status), NO_WAIT);
exactly(0xdb, 0xe2, (x) => x.registers.changeStatus(EXCEPTIONS | STACK_FAULT, 0), NO_WAIT);
exactly(0xdb, 0xe3, (x) => x.registers.initialize(), NO_WAIT);
// `fneni`, `fndisi` and `fnsetpm` meant something to the 8087 and the 287 only.
for (const modrm of [0xe0, 0xe1, 0xe4]) exactly(0xdb, modrm, nothing, NO_WAIT);
