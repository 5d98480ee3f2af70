// Just enough of the WebAssembly binary format to write functions as expressions.
//
// Code is a tree that is flattened once at the end. Branches name labels, not depths, and a function
// in the tree stands for code that can only be known once the rest has been generated.

export class Label {
  depth = 0;
}

class Scope {
  constructor(
    readonly opcode: number,
    readonly label: Label | undefined,
    readonly body: Code,
  ) {}
}

class Hint {
  constructor(readonly taken: number) {}
}

class Flattened {
  constructor(
    readonly bytes: readonly number[],
    readonly hints: readonly number[],
  ) {}
}

export type Code = number | readonly Code[] | Label | Scope | Hint | Flattened | (() => Code);

export const LIKELY = new Hint(1);
export const UNLIKELY = new Hint(0);
/** In a snippet, the block in which it is placed. */
export const AROUND = new Label();
export const NOTHING: Code = [];

const I32 = 0x7f;
const I64 = 0x7e;

export function unsigned(value: number): Code {
  return value < 0x80 ? value : [(value & 0x7f) | 0x80, unsigned(value >>> 7)];
}

export function signed(value: number): Code {
  return value >= -0x40 && value < 0x40
    ? value & 0x7f
    : [(value & 0x7f) | 0x80, signed(value >> 7)];
}

/** An operand: code that leaves a value, or a constant. */
export type Value = Code;

export const constant = (value: number): Code => [0x41, signed(value | 0)];
export const push = (value: Value): Code => (typeof value === 'number' ? constant(value) : value);

const unary =
  (opcode: number) =>
  (a: Value): Code => [push(a), opcode];
const binary =
  (opcode: number) =>
  (a: Value, b: Value): Code => [push(a), push(b), opcode];

export const isZero = unary(0x45);
export const eq = binary(0x46);
export const ne = binary(0x47);
export const less = binary(0x48);
export const below = binary(0x49);
export const above = binary(0x4b);
export const atMost = binary(0x4c);
export const notAbove = binary(0x4d);
export const notBelow = binary(0x4f);
export const clz = unary(0x67);
export const ctz = unary(0x68);
export const popcount = unary(0x69);
export const sub = binary(0x6b);
export const mul = binary(0x6c);
export const divSigned = binary(0x6d);
export const divUnsigned = binary(0x6e);
export const and = binary(0x71);
export const xor = binary(0x73);
export const shl = binary(0x74);
export const sar = binary(0x75);
export const shr = binary(0x76);
export const rotl = binary(0x77);
export const rotr = binary(0x78);
export const add = (a: Value, b: Value): Code => (b === 0 ? push(a) : [push(a), push(b), 0x6a]);
export const or = (first: Value, ...rest: Value[]): Code => [
  push(first),
  rest.map((value) => [push(value), 0x72]),
];
export const select = (condition: Code, a: Value, b: Value): Code => [
  push(a),
  push(b),
  condition,
  0x1b,
];

export function signExtend(value: Value, size: number): Code {
  return size === 4 ? push(value) : [push(value), size === 1 ? 0xc0 : 0xc1];
}

export function zeroExtend(value: Value, size: number): Code {
  return size === 4 ? push(value) : and(value, size === 1 ? 0xff : 0xffff);
}

/** 64-bit operations, whose operands are never bare constants. */
export const wide = {
  from: (value: Value, isSigned: boolean): Code => [push(value), isSigned ? 0xac : 0xad],
  join: (high: Code, low: Code): Code => [high, 0xad, 0x42, 32, 0x86, low, 0xad, 0x84],
  low: (value: Code): Code => [value, 0xa7],
  high: (value: Code): Code => [value, 0x42, 32, 0x88, 0xa7],
  ne: binary(0x52),
  mul: binary(0x7e),
  div: (a: Code, b: Code, isSigned: boolean): Code => [a, b, isSigned ? 0x7f : 0x80],
};

export const get = (local: number): Code => [0x20, unsigned(local)];
export const set = (local: number, value: Value): Code => [push(value), 0x21, unsigned(local)];
export const tee = (local: number, value: Value): Code => [push(value), 0x22, unsigned(local)];

const LOADS = [0, 0x2d, 0x2f, 0, 0x28];
const STORES = [0, 0x3a, 0x3b, 0, 0x36];
type Offset = number | (() => number);
const offsetOf = (offset: Offset): Code =>
  typeof offset === 'number' ? unsigned(offset) : () => unsigned(offset());

/** Loads are zero-extended. */
export function load(size: number, address: Value, offset: Offset = 0): Code {
  return [push(address), LOADS[size], 0, offsetOf(offset)];
}

export function store(size: number, address: Value, offset: Offset, value: Value): Code {
  return [push(address), push(value), STORES[size], 0, offsetOf(offset)];
}

export const block = (label: Label, ...body: Code[]): Code => new Scope(0x02, label, body);
export const loop = (label: Label, ...body: Code[]): Code => new Scope(0x03, label, body);
export const jump = (label: Label): Code => [0x0c, label];
export const jumpIf = (condition: Code, label: Label, hint: Code = NOTHING): Code => [
  condition,
  hint,
  0x0d,
  label,
];
/** Jumps to the label that `index` picks, or to the last. */
export const jumpBy = (index: Code, labels: Label[]): Code => [
  index,
  0x0e,
  unsigned(labels.length - 1),
  labels,
];
export const drop = (value: Code): Code => [value, 0x1a];
export const fill = (to: Code, byte: Code, count: Code): Code => [to, byte, count, 0xfc, 0x0b, 0];
export const copy = (to: Code, from: Code, count: Code): Code => [
  to,
  from,
  count,
  0xfc,
  0x0a,
  0,
  0,
];
export const when = (condition: Code, body: Code, hint: Code = NOTHING): Code => [
  condition,
  hint,
  new Scope(0x04, undefined, body),
];
export const either = (condition: Code, body: Code, otherwise: Code): Code =>
  when(condition, [body, 0x05, otherwise]);
export const call = (index: number, ...args: Value[]): Code => [
  args.map(push),
  0x10,
  unsigned(index),
];
/** While code is flattened: for each function body that is being copied in, what a return becomes. */
const returns: Code[] = [0x0f];
const RETURN = (): Code => returns[returns.length - 1];
export const finish = (value: Value): Code => [push(value), RETURN];
/** A function's body in place of a call. Its result passes through a spare local. */
export function inlined(body: Code, result: number): Code {
  const end = new Label();
  const enter = (): Code => (returns.push([set(result, NOTHING), jump(end)]), NOTHING);
  const leave = (): Code => (returns.pop(), get(result));
  return [enter, block(end, body), leave];
}
/** Calls a function from the table. */
export const callSlot = (slot: Value, ...args: Value[]): Code => [
  args.map(push),
  push(slot),
  [0x11, args.length, 0],
];

class Flattener {
  readonly bytes: number[] = [];
  /** For each hint, its offset and then whether the branch is taken. */
  readonly hints: number[] = [];
  private depth = 0;

  add(code: Code): this {
    const { bytes, hints } = this;
    if (Array.isArray(code)) {
      for (let i = 0; i < code.length; i++) {
        const part = code[i] as Code;
        if (typeof part === 'number') bytes.push(part);
        else this.add(part);
      }
    } else if (code instanceof Flattened) {
      for (let i = 0; i < code.hints.length; i += 2)
        hints.push(bytes.length + code.hints[i], code.hints[i + 1]);
      bytes.push(...code.bytes);
    } else if (typeof code === 'number') bytes.push(code);
    else if (code instanceof Label) this.add(unsigned(this.depth - code.depth));
    else if (code instanceof Scope) this.scope(code);
    else if (code instanceof Hint) hints.push(bytes.length, code.taken);
    else this.add((code as () => Code)());
    return this;
  }

  private scope({ opcode, label, body }: Scope): void {
    this.bytes.push(opcode, 0x40);
    this.depth++;
    if (label) label.depth = this.depth;
    this.add(body);
    this.depth--;
    this.bytes.push(0x0b);
  }
}

export const flatten = (code: Code): { bytes: number[]; hints: number[] } =>
  new Flattener().add(code);

/**
 * Code that is generated and flattened once for each key, and then only copied. A short run spends
 * most of its time in a compiler that V8 has not warmed to, so its usual pieces should be these. The
 * code may name no label outside itself but AROUND.
 */
export function snippet(generate: (key: number) => Code): (key?: number) => Code {
  const made: Flattened[] = [];
  return (key = 0) => {
    if (made[key]) return made[key];
    const { bytes, hints } = new Flattener().add(generate(key));
    return (made[key] = new Flattened(bytes, hints));
  };
}

function hintVector(hints: readonly number[]): Code {
  const code = [unsigned(hints.length / 2)];
  for (let i = 0; i < hints.length; i += 2) code.push(unsigned(hints[i]), 1, hints[i + 1]);
  return code;
}

/** Every function takes 32-bit parameters and returns one such value. */
export interface FunctionDefinition {
  name: string;
  parameters: number;
  /** 32-bit locals, numbered after the parameters. */
  locals: number;
  /** 64-bit locals, numbered after those. */
  wideLocals?: number;
  body: Code;
}

const MAX_PARAMETERS = 4;

const vector = (items: Code[]): Code => [unsigned(items.length), items];
const name = (text: string): Code => vector([...Buffer.from(text, 'latin1')]);
const sized = (bytes: number[]): number[] =>
  new Flattener().add(unsigned(bytes.length)).bytes.concat(bytes);
const section = (id: number, content: Code): number[] =>
  [id].concat(sized(new Flattener().add(content).bytes));

/** A function's type is the number of its parameters. */
const typeOf = (count: number): Code => [0x60, vector(Array<Code>(count).fill(I32)), 1, I32];
const TYPES = Array.from({ length: MAX_PARAMETERS + 1 }, (_, parameters) => typeOf(parameters));
const MAGIC_AND_VERSION = [0, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
const PREAMBLE = MAGIC_AND_VERSION.concat(section(1, vector(TYPES)));

/** Functions that are reached only through the table. A section "slots" lists their names. */
export interface TableEntries {
  firstSlot: number;
  functions: FunctionDefinition[];
}

function tableSections({ firstSlot, functions }: TableEntries, firstIndex: number): number[][] {
  const indexes = functions.map((_, i) => unsigned(firstIndex + i));
  const names = [...Buffer.from(functions.map((definition) => definition.name).join('\n'))];
  return [
    section(9, vector([[0, constant(firstSlot), 0x0b, vector(indexes)]])),
    section(0, [name('slots'), names]),
  ];
}

type Signature = Omit<FunctionDefinition, 'body'>;

export const declareLocals = ({ locals, wideLocals = 0 }: Signature): Code => [
  2,
  [unsigned(locals), I32, unsigned(wideLocals), I64],
];

/** The sections of such a module as `encodeModule` makes, as far as its exports. */
export function moduleHead(
  imports: Record<string, number>,
  exported: Signature[],
  functions = exported,
): number[] {
  const imported = Object.entries(imports).map(([field, type]): Code => [name(field), 0, type]);
  const first = imported.length;
  imported.push([name('memory'), 2, 0, 0]);
  imported.push([name('table'), 1, 0x70, 0, 0]);
  return PREAMBLE.concat(
    section(2, vector(imported.map((entry) => [name('env'), entry]))),
    section(3, vector(functions.map(({ parameters }) => parameters))),
    section(
      7,
      vector(exported.map((definition, i) => [name(definition.name), 0, unsigned(first + i)])),
    ),
  );
}

/**
 * A module that imports `memory`, `table` and functions (by their number of parameters)
 * from `env`, and exports its own. Functions are numbered with the imports first.
 */
export function encodeModule(
  imports: Record<string, number>,
  exported: FunctionDefinition[],
  entries?: TableEntries,
): Uint8Array<ArrayBuffer> {
  const functions = entries ? [...exported, ...entries.functions] : exported;
  const first = Object.keys(imports).length;
  const bodies = functions.map((each) => flatten([declareLocals(each), each.body, 0x00, 0x0b]));
  const code = new Flattener()
    .add(unsigned(bodies.length))
    .bytes.concat(...bodies.map(({ bytes }) => sized(bytes)));
  const module = moduleHead(imports, exported, functions).concat(
    ...(entries ? tableSections(entries, first + exported.length) : []),
    section(0, [
      name('metadata.code.branch_hint'),
      vector(bodies.map(({ hints }, i) => [unsigned(first + i), hintVector(hints)])),
    ]),
    [10],
    sized(code),
  );
  return new Uint8Array(module);
}
