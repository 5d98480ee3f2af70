// The instructions that have been decoded, each once, and written where the interpreter finds them by
// their bytes.

import { PAGE_SIZE } from '../../core/layout.js';
import { Fault, GP } from '../fault.js';
import { variantOf } from '../instructions/definitions.js';
import * as l from '../layout.js';
import type { Mmu } from '../memory/mmu.js';
import type { Cpu } from './cpu.js';
import { decode, REGISTER, type Instruction, type Operand } from './decode.js';
import { ACCESS, BIG, CS, EIP, LIMIT, registerOffset, ZERO } from './state.js';

const CAPACITY = (l.DECODED_END - l.DECODED) / l.DECODED_BYTES;

const valueOf = ({ kind, size, value }: Operand): number =>
  kind === REGISTER ? registerOffset(value, size) : value;

export class DecodedInstructions {
  private instructions: Instruction[] = [];
  private readonly sites = new Map<number, number>();

  constructor(private readonly mmu: Mmu) {}

  at(decoded: number): Instruction {
    return this.instructions[(decoded - l.DECODED) / l.DECODED_BYTES];
  }

  /** The decoded form of the bytes at a host address, if it is known and takes no more than `room`. */
  find(host: number, room: number, big: number): number {
    const decoded = this.mmu.runtime.exports.findDecoded(host, big);
    return decoded !== 0 && this.at(decoded).length <= room ? decoded : 0;
  }

  /** The decoded form of the instruction at EIP. Throws whatever stops it from being fetched. */
  fetch({ s, linearPc, user }: Cpu): number {
    const { mmu } = this;
    const { u8 } = mmu.arena;
    const room = Math.min((s[CS + LIMIT] >>> 0) - (s[EIP] >>> 0) + 1, PAGE_SIZE);
    if (room <= 0) throw new Fault(GP, 0);
    const host = mmu.fetch(linearPc, user);
    const contiguous = Math.min(room, host === 0 ? 0 : PAGE_SIZE - (linearPc & 0xfff));
    const big = s[CS + ACCESS] & BIG ? 1 : 0;
    const known = this.find(host, contiguous, big);
    if (known !== 0) return known;

    if (this.instructions.length === CAPACITY) {
      this.instructions = [];
      u8.fill(0, l.DECODED_BY_BYTES, l.DECODED);
    }
    const decoded = l.DECODED + this.instructions.length * l.DECODED_BYTES;
    const instruction = decode((offset) => {
      if (offset >= room) throw new Fault(GP, 0);
      const at = offset < contiguous ? host + offset : mmu.fetch((linearPc + offset) | 0, user);
      return (u8[decoded + offset] = at === 0 ? 0 : u8[at]);
    }, big !== 0);
    const split = instruction.length > contiguous;
    return (split && this.find(decoded, room, big)) || this.add(decoded, instruction, big);
  }

  private add(decoded: number, instruction: Instruction, big: number): number {
    const { runtime, arena } = this.mmu;
    const { u8, u16, i32 } = arena;
    const { length, base, index } = instruction;
    for (let i = 0; i < 16; i++) u8[decoded + l.D_MASK + i] = i < length ? 0xff : 0;
    const operands = (decoded + l.D_OPERANDS) >> 2;
    i32[operands] = valueOf(instruction.a);
    i32[operands + 1] = valueOf(instruction.b);
    i32[operands + 2] = valueOf(instruction.c);
    i32[(decoded + l.D_DISPLACEMENT) >> 2] = instruction.displacement;
    const handler = runtime.handlerOf(variantOf(instruction));
    if (!this.sites.has(handler)) this.sites.set(handler, this.sites.size);
    u16[(decoded + l.D_HANDLER) >> 1] = handler;
    u8[decoded + l.D_SITE] = this.sites.get(handler) ?? 0;
    u8[decoded + l.D_SEGMENT] = instruction.segment;
    u8[decoded + l.D_BASE] = 4 * (base < 0 ? ZERO : base);
    u8[decoded + l.D_INDEX] = 4 * (index < 0 ? ZERO : index);
    u8[decoded + l.D_SCALE] = instruction.scale;
    u8[decoded + l.D_LENGTH] = length;
    u8[decoded + l.D_BIG] = big;
    u8[decoded + l.D_LOCK] = +instruction.lock;
    u8[decoded + l.D_MODRM] = instruction.modrm;
    u8[decoded + l.D_ADDRESS_SHIFT] = 32 - 8 * instruction.addressSize;
    this.instructions.push(instruction);
    runtime.exports.addDecoded(decoded);
    return decoded;
  }
}
