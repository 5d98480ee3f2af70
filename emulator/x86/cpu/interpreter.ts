// Runs one instruction. This is the reference for what every instruction does.
//
// Decoded instructions are cached by address, and checked against memory at each use, so nothing
// has to tell the interpreter that code has changed.

import { PAGE_SIZE } from '../../core/layout.js';
import { Fault, GP } from '../fault.js';
import { maskOf, type Cpu, type Handler } from './cpu.js';
import { decode, type Instruction } from './decode.js';
import { arithmetic } from './ops/arithmetic.js';
import { atomic } from './ops/atomic.js';
import { bits } from './ops/bits.js';
import { branches } from './ops/branches.js';
import { far } from './ops/far.js';
import { floating } from './ops/floating.js';
import { fxsave } from './ops/fxsave.js';
import { identity } from './ops/identity.js';
import { moves } from './ops/moves.js';
import { ports } from './ops/ports.js';
import { segments } from './ops/segments.js';
import { strings } from './ops/strings.js';
import { system } from './ops/system.js';
import { ACCESS, BASE, BIG, CS, EIP, LIMIT } from './state.js';
import type { Mnemonic } from './table.js';

const HANDLERS: Record<Mnemonic, Handler> = {
  ...arithmetic,
  ...atomic,
  ...bits,
  ...branches,
  ...far,
  ...floating,
  ...fxsave,
  ...identity,
  ...moves,
  ...ports,
  ...segments,
  ...strings,
  ...system,
};

const CACHE_SIZE = 1 << 15;

/** The bits that an instruction of `length` bytes covers in its `word`th word. */
function coverage(length: number, word: number): number {
  const bytes = Math.min(length - 4 * word, 4);
  return bytes <= 0 ? 0 : maskOf(bytes);
}

class Decoded {
  readonly run: Handler;
  private readonly mask0: number;
  private readonly mask1: number;
  private readonly words: Int32Array | undefined;
  private readonly word0: number;
  private readonly word1: number;

  constructor(
    readonly instruction: Instruction,
    readonly endsBlock: boolean,
    private readonly big: number,
    view: DataView,
    host: number,
  ) {
    const { length, mnemonic } = instruction;
    this.run = HANDLERS[mnemonic];
    this.mask0 = coverage(length, 0);
    this.mask1 = coverage(length, 1);
    this.word0 = view.getInt32(host, true);
    this.word1 = view.getInt32(host + 4, true);
    this.words =
      length > 8
        ? Int32Array.of(view.getInt32(host + 8, true), view.getInt32(host + 12, true))
        : undefined;
  }

  matches(view: DataView, host: number, big: number): boolean {
    const differs =
      ((view.getInt32(host, true) ^ this.word0) & this.mask0) |
      ((view.getInt32(host + 4, true) ^ this.word1) & this.mask1) |
      (big ^ this.big);
    if (differs !== 0 || !this.words) return differs === 0;
    const { length } = this.instruction;
    return (
      ((view.getInt32(host + 8, true) ^ this.words[0]) & coverage(length, 2)) === 0 &&
      ((view.getInt32(host + 12, true) ^ this.words[1]) & coverage(length, 3)) === 0
    );
  }
}

export class Interpreter {
  private readonly cache = new Array<Decoded | undefined>(CACHE_SIZE).fill(undefined);

  /** `endsBlock` says after which instructions the caller wants to look for compiled code. */
  constructor(private readonly endsBlock: (instruction: Instruction) => boolean) {}

  /** Throws whatever stops the instruction. Returns whether it ended a block. */
  step(cpu: Cpu): boolean {
    const { instruction, run, endsBlock } = this.fetch(cpu);
    cpu.s[EIP] += instruction.length;
    if (instruction.hasMemory) cpu.locate(instruction);
    if (instruction.lock) cpu.splitting = false;
    run(cpu, instruction);
    return endsBlock;
  }

  // No closure here: one would cost an allocation at every step.
  private fetch(cpu: Cpu): Decoded {
    const { s, mmu } = cpu;
    const linear = (s[CS + BASE] + s[EIP]) | 0;
    const room = s[CS + LIMIT] === -1 && s[EIP] >>> 4 !== 0xfffffff ? PAGE_SIZE : roomInSegment(s);
    const host = mmu.fetch(linear, cpu.user);
    const slot = (linear ^ (linear >>> 17)) & (CACHE_SIZE - 1);
    const cached = this.cache[slot];
    const contiguous = Math.min(room, host === 0 ? 0 : PAGE_SIZE - (linear & 0xfff));
    if (cached !== undefined && cached.instruction.length <= contiguous) {
      if (cached.matches(mmu.arena.view, host, s[CS + ACCESS] & BIG)) return cached;
    }
    const decoded = this.decodeAt(cpu, host, contiguous, room);
    if (decoded.instruction.length <= contiguous) this.cache[slot] = decoded;
    return decoded;
  }

  private decodeAt(cpu: Cpu, host: number, contiguous: number, room: number): Decoded {
    const { s, mmu } = cpu;
    const big = s[CS + ACCESS] & BIG;
    const instruction = decode((offset) => {
      if (offset < contiguous) return mmu.arena.u8[host + offset];
      if (offset >= room) throw new Fault(GP, 0);
      const elsewhere = mmu.fetch((cpu.linearPc + offset) | 0, cpu.user);
      return elsewhere === 0 ? 0 : mmu.arena.u8[elsewhere];
    }, big !== 0);
    return new Decoded(instruction, this.endsBlock(instruction), big, mmu.arena.view, host);
  }
}

/** The bytes from EIP to the code segment's end, up to a page. Faults if there are none. */
function roomInSegment(s: Int32Array): number {
  const room = (s[CS + LIMIT] >>> 0) - (s[EIP] >>> 0) + 1;
  if (room <= 0) throw new Fault(GP, 0);
  return Math.min(room, PAGE_SIZE) | 0;
}
