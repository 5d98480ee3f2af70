// Writes a module of one function from templates: pieces of code that are generated once, with holes,
// and from then on only copied and filled in. A short run's compiler is never warm, and there building
// and flattening a tree for each instruction cost several times as much. So this is flat, too.

import * as w from './wasm.js';
import type { Code } from './wasm.js';

const MAX_VALUES = 16;

/** By the number that stands for it in code, less 256: its value's index, width, factor and addend. */
const HOLES: number[][] = [];

/**
 * So many bytes, for `values[index] * factor + addend`. A single byte holds it as it is, and more hold
 * it as LEB128, which may be signed or not. It must fit.
 */
export function hole(index: number, width: number, factor = 1, addend = 0): Code {
  return [255 + HOLES.push([index, width, factor, addend]), Array<number>(width - 1).fill(0)];
}

/** Its code names no label outside itself, but by a hole. */
export class Template {
  readonly bytes: Uint8Array;
  readonly hints: readonly number[];
  /** Five numbers for each: its offset, and its entry in HOLES. */
  readonly holes: number[] = [];

  constructor(code: Code) {
    const { bytes, hints } = w.flatten(code);
    this.bytes = new Uint8Array(bytes);
    this.hints = hints;
    for (let at = 0; at < bytes.length; at++) {
      if (bytes[at] > 255) this.holes.push(at, ...HOLES[bytes[at] - 256]);
    }
  }
}

/** Makes each key's template when it is first asked for. */
export function templates(generate: (key: number) => Code): (key?: number) => Template {
  const made: Template[] = [];
  return (key = 0) => (made[key] ??= new Template(generate(key)));
}

export const [BLOCK, LOOP, IF] = [0x02, 0x03, 0x04];
export const [JUMP, JUMP_IF] = [0x0c, 0x0d];
const [NO_RESULT, UNREACHABLE, END] = [0x40, 0x00, 0x0b];
const [CUSTOM_SECTION, CODE_SECTION] = [0, 10];
const HINTS_NAME = Buffer.from('metadata.code.branch_hint');
/** Sizes and offsets are padded to this, so that each can be known before it is written. */
const NUMBER_BYTES = 3;
const MAX_BYTES = 1 << 19;

export class Assembler {
  /** What the holes of the next template are filled with. */
  readonly values = new Int32Array(MAX_VALUES);
  /** How many blocks are open. */
  depth = 0;
  private readonly head: Uint8Array;
  private readonly locals: Template;
  private readonly bytes = new Uint8Array(MAX_BYTES);
  private length = 0;
  /** For each hint, its offset and then whether the branch is taken. */
  private hints: number[] = [];

  constructor(definition: Omit<w.FunctionDefinition, 'body'>) {
    this.head = new Uint8Array(w.moduleHead({}, [definition]));
    this.locals = new Template(w.declareLocals(definition));
  }

  begin(): void {
    this.length = this.depth = 0;
    this.hints = [];
    this.put(this.locals);
  }

  put({ bytes: source, holes, hints }: Template): void {
    const { bytes, values, length } = this;
    bytes.set(source, length);
    this.length = length + source.length;
    for (let i = 0, count = holes.length; i < count; i += 5) {
      let at = length + holes[i];
      let value = values[holes[i + 1]] * holes[i + 3] + holes[i + 4];
      const last = at + holes[i + 2] - 1;
      if (at < last) {
        for (; at < last; value >>= 7) bytes[at++] = value | 0x80;
        value &= 0x7f;
      }
      bytes[at] = value;
    }
    for (let i = 0; i < hints.length; i += 2) this.hints.push(length + hints[i], hints[i + 1]);
  }

  /** Opens a BLOCK, a LOOP or an IF, and returns its label. */
  open(opcode: number, isLikely?: boolean): number {
    const { bytes, length } = this;
    if (isLikely !== undefined) this.hints.push(length, +isLikely);
    bytes[length] = opcode;
    bytes[length + 1] = NO_RESULT;
    this.length = length + 2;
    return ++this.depth;
  }

  close(): void {
    this.bytes[this.length++] = END;
    this.depth--;
  }

  /** A JUMP or a JUMP_IF. */
  branch(opcode: number, label: number): void {
    const { bytes, length } = this;
    const distance = this.depth - label;
    bytes[length] = opcode;
    bytes[length + 1] = distance | 0x80;
    bytes[length + 2] = distance >> 7;
    this.length = length + 3;
  }

  /** The module, whose function must have returned by now. */
  finish(): Uint8Array<ArrayBuffer> {
    const { head, hints, bytes } = this;
    bytes.set([UNREACHABLE, END], this.length);
    const codeBytes = this.length + 2;
    const hintBytes =
      HINTS_NAME.length + 3 + NUMBER_BYTES + (hints.length / 2) * (NUMBER_BYTES + 2);
    const module = new Uint8Array(head.length + hintBytes + codeBytes + 3 + 3 * NUMBER_BYTES);
    let at = 0;
    const copy = (part: ArrayLike<number>): void => {
      module.set(part, at);
      at += part.length;
    };
    const number = (value: number): void => {
      module[at++] = value | 0x80;
      module[at++] = (value >> 7) | 0x80;
      module[at++] = value >> 14;
    };
    // Each section lists one function, whose index is 0.
    copy(head);
    copy([CUSTOM_SECTION]);
    number(hintBytes);
    copy([HINTS_NAME.length]);
    copy(HINTS_NAME);
    copy([1, 0]);
    number(hints.length / 2);
    for (let i = 0; i < hints.length; i += 2) {
      number(hints[i]);
      module[at++] = 1;
      module[at++] = hints[i + 1];
    }
    copy([CODE_SECTION]);
    number(1 + NUMBER_BYTES + codeBytes);
    copy([1]);
    number(codeBytes);
    copy(bytes.subarray(0, codeBytes));
    return module;
  }
}
