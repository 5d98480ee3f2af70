// Trials of each unprivileged instruction: its results at the edges of its operands, each bit of its
// immediate, and its choice of registers. Then words at random, of which most are illegal.

import { AT, CAUSE, ECALL_FROM, random64, REGISTERS, SV39 } from './world.js';

const names = (text) => text.trim().split(/\s+/);
const EDGES = [
  0n,
  1n,
  -1n,
  2n,
  -7n,
  31n,
  32n,
  63n,
  2n ** 31n - 1n,
  2n ** 31n,
  -(2n ** 31n),
  2n ** 32n - 1n,
  2n ** 63n - 1n,
  2n ** 63n,
];
const FEW_EDGES = [0n, 1n, -1n, 2n ** 31n, -(2n ** 31n), 2n ** 63n];
const ANY = REGISTERS;
const NONZERO = REGISTERS.slice(1);
/** What most compressed instructions can name. */
const POPULAR = REGISTERS.slice(8, 16);

const range = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => from + i);
/** Immediates with one of these bits set. */
const eachBit = (from, to) => range(from, to).map((bit) => 2 ** bit);
/** The same, where the top bit is the sign. */
const eachSignedBit = (from, to) => [...eachBit(from, to - 1), -(2 ** to), -(2 ** from)];
const pairs = (values) => values.flatMap((a) => values.map((b) => [a, b]));
const compressed = (code) => `.option rvc; ${code}; .option norvc`;

function* arithmetic(random) {
  const operands = () => [...EDGES, random64(random), random64(random)];
  for (const name of names(`add sub sll slt sltu xor srl sra or and addw subw sllw srlw sraw
      mul mulh mulhsu mulhu div divu rem remu mulw divw divuw remw remuw`)) {
    for (const [a1, a2] of pairs(operands()))
      yield { name, code: `${name} a0, a1, a2`, state: { a1, a2 } };
    const shapes = [
      'a0, a0, a1',
      'a0, a1, a0',
      'a0, a0, a0',
      'zero, a0, a1',
      'a0, zero, a1',
      'a0, a1, zero',
    ];
    for (const shape of shapes) yield { name, code: `${name} ${shape}` };
    const some = range(1, 8).map(() => `${name} ${[1, 2, 3].map(() => random.pick(ANY))}`);
    yield { name, code: some.join('; ') };
  }
  for (const [group, immediates] of [
    ['addi slti sltiu xori ori andi addiw', [0, ...eachSignedBit(0, 11), 2047]],
    ['slli srli srai', [0, ...eachBit(0, 5), 31, 63]],
    ['slliw srliw sraiw', [0, ...eachBit(0, 4), 31]],
  ]) {
    for (const name of names(group)) {
      const code = immediates.map((value, n) => `${name} x${11 + n}, a0, ${value}`).join('; ');
      for (const a0 of operands()) yield { name, code, state: { a0 } };
      yield { name, code: `${name} zero, a0, 1; ${name} a1, zero, 1; ${name} a2, a2, 1` };
    }
  }
  for (const name of ['lui', 'auipc']) {
    const values = [0, ...eachBit(0, 19), 0xfffff];
    yield {
      name,
      code: values.map((value, n) => `${name} x${n + 1}, ${value}; ${name} zero, 1`).join('; '),
    };
  }
  for (const code of ['fence', 'fence rw, w', 'fence.tso', 'fence.i', '.4byte 0x0100000f'])
    yield { name: 'fence', code };
}

function* compressedArithmetic(random) {
  for (const name of names('c.add c.mv c.sub c.xor c.or c.and c.addw c.subw')) {
    for (const [a0, a1] of pairs(FEW_EDGES))
      yield { name, code: compressed(`${name} a0, a1`), state: { a0, a1 } };
    const registers = /add$|mv/.test(name) ? NONZERO : POPULAR;
    yield {
      name,
      code: compressed(
        registers.map((rd) => `${name} ${rd}, ${random.pick(registers)}`).join('; '),
      ),
    };
  }
  for (const [group, registers, immediates] of [
    ['c.addi c.addiw c.li', NONZERO, eachSignedBit(0, 5)],
    ['c.andi', POPULAR, eachSignedBit(0, 5)],
    ['c.slli', NONZERO, eachBit(0, 5)],
    ['c.srli c.srai', POPULAR, eachBit(0, 5)],
    ['c.lui', NONZERO.slice(2), [...eachBit(0, 4), 0xfffe0]],
    ['c.addi16sp', ['sp'], eachSignedBit(4, 9)],
    ['c.addi4spn', POPULAR, eachBit(2, 9).map((value) => `sp, ${value}`)],
  ]) {
    for (const name of names(group)) {
      for (const immediate of immediates) {
        const rd = random.pick(registers);
        const code = compressed(`${name} ${rd}, ${immediate}`);
        for (const value of [...FEW_EDGES, random64(random)])
          yield { name, code, state: { [rd]: value } };
      }
    }
  }
  yield { name: 'c.nop', code: compressed('c.nop') };
}

function* loadsAndStores(random) {
  for (const name of names('lb lbu lh lhu lw lwu ld sb sh sw sd')) {
    // Every alignment, and across the boundary between two pages.
    for (const at of range(-9, 8)) {
      const code = `${name} a0, 0(a1)`;
      yield { name, code, state: { a1: AT.DATA + at } };
      yield { name, code, mode: 'U', state: { a1: AT.VIRTUAL_DATA + at, satp: SV39 } };
    }
    yield { name, code: `${name} zero, 0(a1); ${name} a1, 8(a1)`, state: { a1: AT.DATA } };
  }
  for (const [group, data, bases, offsets] of [
    ['lb lbu lh lhu lw lwu ld sb sh sw sd', ANY, NONZERO, eachSignedBit(0, 11)],
    ['c.lw c.sw', POPULAR, POPULAR, eachBit(2, 6)],
    ['c.ld c.sd', POPULAR, POPULAR, eachBit(3, 7)],
    ['c.lwsp c.swsp', NONZERO, ['sp'], eachBit(2, 7)],
    ['c.ldsp c.sdsp', NONZERO, ['sp'], eachBit(3, 8)],
  ]) {
    for (const name of names(group)) {
      for (const offset of offsets) {
        const base = random.pick(bases);
        const code = `${name} ${random.pick(data)}, ${offset}(${base})`;
        yield {
          name,
          code: name.startsWith('c.') ? compressed(code) : code,
          state: { [base]: AT.DATA - offset },
        };
      }
    }
  }
  yield {
    name: 'a store to the next instruction',
    code: 'lla a1, 1f; sw a2, 0(a1); fence.i; 1: li a0, 1',
    state: { a2: 0x00700513 },
    expect: { a0: 7 },
  };
}

function* atomics(random) {
  const a1 = AT.DATA;
  for (const width of ['w', 'd']) {
    for (const operation of names('swap add xor and or min max minu maxu')) {
      const name = `amo${operation}.${width}`;
      for (const [a2, data4] of pairs([...FEW_EDGES, random64(random)])) {
        yield { name, code: `${name} a0, a2, (a1)`, state: { a1, a2, data4 } };
      }
      const shapes = `${name}.aq zero, a2, (a1); ${name}.rl a2, a2, (a1); ${name} a3, zero, (a1); ${name}.aqrl a1, a4, (a1)`;
      yield { name, code: shapes, state: { a1 } };
    }
    const [lr, sc] = [`lr.${width} a0, (a1)`, `sc.${width} a2, a3, (a1)`];
    const name = `lr.${width} and sc.${width}`;
    for (const data4 of FEW_EDGES)
      yield { name, code: `${lr}; ${sc}`, state: { a1, data4 }, expect: { a2: 0 } };
    yield { name, code: sc, state: { a1 }, expect: { a2: 1 } };
    yield { name, code: `${lr}; ${sc}; addi a3, a3, 1; ${sc}`, state: { a1 }, expect: { a2: 1 } };
    yield { name, code: `${lr}; addi a1, a1, -16; ${sc}`, state: { a1 }, expect: { a2: 1 } };
    yield {
      name,
      code: `lr.${width} zero, (a1); sc.${width} a1, a1, (a1)`,
      state: { a1 },
      expect: { a1: 0 },
    };
  }
}

/** A jump of `distance` bytes from an instruction of `length`, which comes to the trial's end if taken. */
function leap(instruction, length, distance) {
  if (distance > 0) return `${instruction} 1f; .fill ${distance - length}; 1:`;
  return `lla t6, 3f; jr t6; 1: jr 4(t6); .fill ${-distance - 4}; 3: ${instruction} 1b; .fill ${4 - length}`;
}

function* jumps(random) {
  const distances = (top) => [6, ...eachBit(2, top - 1), -8, -(2 ** top)];
  for (const name of names('beq bne blt bge bltu bgeu')) {
    for (const [a1, a2] of pairs([...FEW_EDGES, 2n ** 32n])) {
      yield { name, code: `${name} a1, a2, 1f; li a0, 0; 1:`, state: { a1, a2 } };
    }
    yield { name, code: `${name} a1, zero, 1f; li a0, 0; 1: ${name} zero, a1, 1f; li a3, 0; 1:` };
  }
  for (const name of ['c.beqz', 'c.bnez']) {
    for (const rs of POPULAR) {
      const code = `${compressed(`${name} ${rs}, 1f`)}; li t0, 0; 1:`;
      for (const value of [0n, 2n ** 32n]) yield { name, code, state: { [rs]: value } };
    }
  }
  // A branch's longest reach backwards is one that the assembler may lengthen, so it is left short.
  for (const distance of distances(12)) {
    yield { name: 'beq', code: leap('beq a0, a0,', 4, Math.max(distance, -4092)) };
  }
  for (const distance of distances(20)) {
    yield { name: 'jal', code: leap(`jal ${random.pick(ANY.slice(0, -1))},`, 4, distance) };
  }
  for (const [instruction, top] of [
    ['c.j', 11],
    ['c.bnez a0,', 8],
  ]) {
    for (const distance of distances(top)) {
      const code = leap(`.option rvc; ${instruction}`, 2, Math.max(distance, 4 - 2 ** top));
      yield { name: instruction, code: `${code}; .option norvc` };
    }
  }
  for (const offset of eachSignedBit(0, 11)) {
    const rs = random.pick(NONZERO);
    for (const rd of [rs, random.pick(ANY)]) {
      // The target's lowest bit is dropped.
      const state = { [rs]: ({ end }) => end - offset + random.below(2) };
      yield { name: 'jalr', code: `jalr ${rd}, ${offset}(${rs}); .2byte 0`, state };
    }
  }
  for (const name of ['c.jr', 'c.jalr']) {
    for (const rs of ['ra', 'sp', 'tp', 's0', 'a6', 't6']) {
      yield {
        name,
        code: `${compressed(`${name} ${rs}`)}; .2byte 0`,
        state: { [rs]: ({ end }) => end },
      };
    }
  }
}

const OPCODES = [0x03, 0x07, 0x0f, 0x13, 0x1b, 0x23, 0x27, 0x2f, 0x33, 0x3b, 0x43, 0x53, 0x73];

function isJump(word) {
  const [quadrant, funct3] = [word & 3, (word >> 13) & 7];
  if (quadrant === 1) return funct3 >= 5;
  if (quadrant === 2) return funct3 === 4 && (word & 0x7c) === 0 && (word & 0xf80) !== 0;
  const kind = (word >> 12) & 7;
  const opcode = word & 0x7f;
  return opcode === 0x6f || (opcode === 0x67 && kind === 0) || (opcode === 0x63 && kind >> 1 !== 1);
}

/** In user mode, where they can harm nothing. All registers point at data. */
function* randomWords(random, count) {
  const state = { satp: SV39 };
  NONZERO.forEach((name, n) => (state[name] = AT.VIRTUAL_DATA - 32 + 8 * (n % 8)));
  for (let i = 0; i < count; i++) {
    let word = random.word();
    if (i % 2 === 0) word &= 0xffff;
    else if (random.oneIn(4)) word |= 3;
    else word = (word & random.pick([~0x7f, 0x43ffff80, 0x01ffff80])) | random.pick(OPCODES);
    const short = (word & 3) !== 3;
    // An AMO at address 0 faults, and memory.js has QEMU's departure there.
    if (isJump(word) || (word & 0xf807f) === 0x2f || short !== (i % 2 === 0)) continue;
    const code = `.${short ? 2 : 4}byte 0x${(word >>> 0).toString(16)}`;
    const name = short
      ? `compressed word ${(word & 0xe003).toString(16)}`
      : `opcode ${(word & 0x7f).toString(16)}`;
    yield { name, code, mode: 'U', state, expect: { mcause: undefined } };
  }
}

function* illegalWords() {
  const reserved = [
    0, 0x0004, 0x8000, 0x2001, 0x6081, 0x6101, 0x9c41, 0x9c61, 0x4002, 0x6002, 0x8002,
  ];
  const long = [
    0xffffffff, 0x00002063, 0x00001067, 0x0200101b, 0x04001013, 0x00007003, 0x00004023, 0x1010202f,
    0x00004073, 0x00200073,
  ];
  const floating = [
    'flw f0, 0(a1)',
    'fsd f0, 0(a1)',
    'fadd.d f0, f1, f2',
    'fmadd.s f0, f1, f2, f3',
    'fmv.x.d a0, f0',
    'csrr a0, fcsr',
    'csrw frm, a0',
    'csrr a0, fflags',
    ...['c.fld f8, 0(a1)', 'c.fsd f8, 0(a1)', 'c.fldsp f0, 0(sp)', 'c.fsdsp f0, 0(sp)'].map(
      compressed,
    ),
  ];
  const codes = [
    ...reserved.map((word) => `.2byte ${word}`),
    ...long.map((word) => `.4byte ${word}`),
    ...floating,
  ];
  for (const mode of Object.keys(ECALL_FROM)) {
    for (const code of codes) {
      const expect = { mcause: CAUSE.illegal, mepc: ({ start }) => start };
      yield { name: `illegal ${code}`, code, mode, state: { a1: AT.DATA, sp: AT.DATA }, expect };
    }
  }
}

export function instructionTrials(random, words) {
  const groups = [arithmetic, compressedArithmetic, loadsAndStores, atomics, jumps, illegalWords];
  const trials = [...groups.flatMap((group) => [...group(random)]), ...randomWords(random, words)];
  // The JIT leaves machine mode to the interpreter.
  return trials.map((trial) => ({ mode: 'S', ...trial }));
}
