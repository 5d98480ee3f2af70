// Makes the trials of one instruction form: several encodings in each mode, and several sets of
// edge and random operands for each encoding.
//
// A form has `opcode` bytes, perhaps a `digit` for the reg field, `operands` in the notation of the
// manual's opcode maps, and perhaps `prepare(draft)` to keep its operands within bounds.

import { SeededRandom } from '../../fixtures/seeded-random.js';
import { memoryOperand } from './addressing.js';
import { stateAddress } from './guest.js';
import { MODES } from './modes.js';
import { ARITHMETIC_FLAGS, AT, DONE, dwords, FLAG, GENERAL, integers } from './world.js';

const ESP = 4;
const END = [0xcd, DONE];
const SEGMENT_PREFIXES = { es: 0x26, cs: 0x2e, ss: 0x36, ds: 0x3e, fs: 0x64, gs: 0x65 };

export function edgeValue(random, bytes) {
  const top = 2 ** (8 * bytes - 1);
  const edges = [
    0,
    0,
    1,
    2,
    -1,
    -1,
    -2,
    top,
    top,
    top - 1,
    top + 1,
    top / 2,
    0x0f,
    0x10,
    0x7f,
    0x80,
    0xff,
  ];
  const value = random.oneIn(2)
    ? random.pick(edges)
    : random.pick([random.word(), random.word(), random.below(40), 1 << random.below(8 * bytes)]);
  return (value >>> 0) % (2 * top);
}

/** The choices that are fixed in the instruction's bytes. */
function chooseEncoding(random, form, mode, variant, turn) {
  const has = (pattern) => form.operands.some((operand) => pattern.test(operand));
  const operandBits = variant & 1 ? 16 : 32;
  const addressBits = random.oneIn(3) ? 48 - mode.codeBits : mode.codeBits;
  const inMemory = has(/^M/) || (has(/^E/) && (variant & 2) !== 0);
  const writes = /^[EMO]/.test(form.operands[0] ?? '');
  const overrides = Object.keys(SEGMENT_PREFIXES).filter((s) => s !== 'cs' || mode.real || !writes);
  const override = random.oneIn(3) ? random.pick(overrides) : undefined;
  // Only ring 3 can do without a sound ESP, because its traps change stacks.
  const register = (byte, number = random.below(8)) => {
    return number === ESP && !byte && mode.ring === 0 ? register(byte) : number;
  };
  const esp = mode.state.esp | (mode.stackBits === 16 && mode.ring === 0 ? random.word() << 16 : 0);
  const offset = AT.DATA - 0x20 + random.between(-0x34, 0x24);
  const prefixes = [
    operandBits !== mode.codeBits && 0x66,
    addressBits !== mode.codeBits && 0x67,
    SEGMENT_PREFIXES[override],
    form.lockable && inMemory && random.oneIn(2) && 0xf0,
    form.repeats && random.pick(form.repeats),
  ].filter(Boolean);
  prefixes.push(...prefixes.splice(random.below(prefixes.length), 1));
  const memory = inMemory ? memoryOperand(random, addressBits, offset, esp) : undefined;
  return {
    ...{ form, mode, operandBits, addressBits, override, prefixes, offset, memory, esp },
    segment: override ?? (memory?.stack ? 'ss' : 'ds'),
    size: /b/.test(form.operands[0] ?? '') ? 1 : operandBits / 8,
    reg: form.digit ?? register(has(/^[GZ]b/), has(/^Z/) ? turn & 7 : undefined),
    rm: register(has(/^Eb/)),
    immediateSeed: random.word(),
  };
}

/** One trial in the making. */
class Draft {
  patches = [];
  ignore = [];
  before = [];
  after = [];
  /** Set when an operand needs a register that the address needs too. */
  clash = false;

  constructor(random, encoding) {
    Object.assign(this, encoding);
    const { form, mode, memory } = this;
    this.random = random;
    /** For choices that become code, so that all trials of an encoding share their bytes. */
    this.fixed = new SeededRandom(this.immediateSeed);
    this.undefinedFlags = form.undefinedFlags;
    this.address = mode.bases[this.segment] + this.offset;
    const flags = ARITHMETIC_FLAGS | FLAG.DF | FLAG.IF | FLAG.IOPL;
    this.state = { ...mode.state, eip: AT.CODE + END.length, eflags: (random.word() & flags) | 2 };

    const shared = this.value();
    const next = () => (random.oneIn(6) ? shared : this.value());
    for (const name of GENERAL) this.state[name] = next();
    this.state.esp = this.esp >>> 0;
    for (const [n, value] of memory?.registers ?? []) this.state[GENERAL[n]] = value >>> 0;
    if (memory) this.patches.push([this.address, dwords(next())]);
    const sizes = { Ib: 1, Iw: 2, Iv: this.operandBits / 8 };
    this.immediates = form.operands.flatMap((operand) =>
      operand in sizes ? [[sizes[operand], edgeValue(this.fixed, sizes[operand])]] : [],
    );
    if (form.operands.some((operand) => operand[0] === 'O')) {
      this.immediates.push([this.addressBits / 8, this.offset]);
    }
    form.prepare?.(this);
  }

  /** A register's worth whose low part, at the operand size, is likely to be an edge. */
  value() {
    const { random, size } = this;
    const bytes = random.oneIn(5) ? random.pick([1, 2, 4]) : size;
    if (bytes === 4) return edgeValue(random, 4);
    const low =
      bytes === 2 ? edgeValue(random, 2) : edgeValue(random, 1) * 256 + edgeValue(random, 1);
    return ((random.word() << 16) | low) >>> 0;
  }

  /** Sets the low `bytes` of a register, or AH to BH for byte registers 4 to 7. */
  set(number, value, bytes = 4) {
    const shift = bytes === 1 && number >= 4 ? 8 : 0;
    if (shift) number -= 4;
    this.clash ||= number === ESP || this.memory?.registers.some(([n]) => n === number);
    const mask = (256 ** bytes - 1) << shift;
    const name = GENERAL[number];
    this.state[name] = ((this.state[name] & ~mask) | ((value << shift) & mask)) >>> 0;
  }

  /** Sets the r/m operand. */
  setOperand(value, bytes = this.size) {
    if (this.memory) this.patches.push([this.address, integers(bytes, value)]);
    else this.set(this.rm, value, bytes);
  }

  setStack(bytes) {
    this.patches.push([AT.STACK, bytes]);
  }

  ignoreRegister(number, mask = -1) {
    this.ignore.push([stateAddress(GENERAL[number]), dwords(mask)]);
  }

  ignoreOperand(bytes) {
    if (this.memory) this.ignore.push([this.address, Buffer.alloc(bytes, 0xff)]);
    else this.ignoreRegister(this.rm, 256 ** bytes - 1);
  }

  get instruction() {
    const { form, memory, reg, rm } = this;
    const bytes = [...this.prefixes, ...form.opcode];
    if (form.operands.some((operand) => operand[0] === 'Z')) bytes[bytes.length - 1] += reg;
    if (memory) bytes.push((memory.mod << 6) | (reg << 3) | memory.rm, ...memory.tail);
    else if (form.operands.some((o) => /^[ER]/.test(o))) bytes.push(0xc0 | (reg << 3) | rm);
    return [...bytes, ...this.immediates.flatMap(([size, value]) => [...integers(size, value)])];
  }

  /** Where the next instruction starts. */
  get next() {
    return this.state.eip + this.before.length + this.instruction.length;
  }

  /** A place to jump to, before or after the instruction. The trial ends there. */
  target() {
    return this.fixed.pick([AT.CODE, this.next + END.length]);
  }

  get trial() {
    const { state, patches, ignore, undefinedFlags, mend, instruction } = this;
    const code = Uint8Array.from([
      ...END,
      ...this.before,
      ...instruction,
      ...this.after,
      ...END,
      ...END,
    ]);
    const instructions = [{ bytes: instruction, bits: this.mode.codeBits }];
    return {
      name: this.form.name,
      state,
      code,
      patches,
      ignore,
      undefinedFlags,
      mend,
      instructions,
    };
  }
}

/** Each mode gets `variants` encodings, which take turns at operand size and register or memory. */
export function trialsOf(form, seed, variants, sets) {
  const random = new SeededRandom(`${form.name} ${seed}`);
  const modes = MODES.filter((mode) => form.allows?.(mode) ?? true);
  return modes.flatMap((mode, m) =>
    Array.from({ length: variants }, (_, n) => {
      for (;;) {
        const encoding = chooseEncoding(random, form, mode, m * variants + (m >> 2) + n + seed, n);
        const drafts = Array.from({ length: sets }, () => new Draft(random, encoding));
        if (!drafts.some((draft) => draft.clash)) return drafts.map((draft) => draft.trial);
      }
    }).flat(),
  );
}
