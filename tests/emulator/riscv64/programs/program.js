// Random programs: functions of loops, branches, calls and faulting accesses, on one to four harts in
// any mode, which share their data and sometimes rewrite their code.

import { readFileSync } from 'node:fs';
import { SeededRandom } from '../../../fixtures/seeded-random.js';
import { assemble, defineSymbols, MAP } from '../bare-guest.js';

/** The code, and all that the kernel and the program use. */
export const PROGRAM_MEMORY = [[MAP.RAM, MAP.RAM + 0x60000]];

const FUNCTIONS = 6;
const names = (text) => text.split(' ');
/** sp, gp (the data) and tp (a lock) are kept; s10 and s11 count loops; t5 and t6 belong to macros. */
const FREE = names('t0 t1 t2 t3 t4 s0 s1 s2 s3 s4 s5 s6 s7 s8 s9 a0 a1 a2 a3 a4 a5 a6 a7');
const BINARY = names(
  'add sub sll slt sltu xor srl sra or and addw subw sllw srlw sraw mul mulh mulhsu mulhu div divu rem remu mulw divw divuw remw remuw',
);
const CONSTANTS = [
  '0',
  '1',
  '-1',
  '0x7fffffff',
  '0x80000000',
  '0xffffffff',
  '1 << 63',
  '0x9e3779b97f4a7c15',
];

class Writer {
  labels = 0;

  constructor(random, cpus) {
    this.random = random;
    this.cpus = cpus;
    // Few registers make for long chains of results, and many for spills.
    this.registers = FREE.filter((name) => name === 'a0' || random.oneIn(2));
  }

  label = () => `L${this.labels++}`;
  target = () => (this.random.oneIn(30) ? 'zero' : this.random.pick(this.registers));
  source = () => (this.random.oneIn(12) ? 'zero' : this.random.pick(this.registers));

  /** Sets a register to a place in the data, often at a page's edge. */
  point(register, align = 1) {
    const { random } = this;
    if (random.oneIn(3))
      return `li t6, 0x7fff & -${align}; and t6, t6, ${this.source()}; add ${register}, gp, t6`;
    const offset =
      4096 * random.below(8) + random.pick([random.below(64), 4096 - random.between(1, 40)]);
    return `li t6, ${offset & -align}; add ${register}, gp, t6`;
  }

  arithmetic() {
    const { random, target, source } = this;
    return random.pick([
      () => `${random.pick(BINARY)} ${target()}, ${source()}, ${source()}`,
      () => `${random.pick(BINARY)} ${target()}, ${source()}, ${source()}`,
      () =>
        `${random.pick(names('addi slti sltiu xori ori andi addiw'))} ${target()}, ${source()}, ${random.pick([0, 1, -1, random.between(-2048, 2047)])}`,
      () => `${random.pick(names('slli srli srai'))} ${target()}, ${source()}, ${random.below(64)}`,
      () =>
        `${random.pick(names('slliw srliw sraiw'))} ${target()}, ${source()}, ${random.below(32)}`,
      () => `${random.pick(['lui', 'auipc'])} ${target()}, ${random.below(2 ** 20)}`,
      () => `li ${random.pick(this.registers)}, ${random.pick(CONSTANTS)}`,
      // Stirs a value into a0, so that no wrong result is overwritten unseen.
      () =>
        `li t6, 0x5bd1e995; xor a0, a0, ${source()}; mul a0, a0, t6; srli t6, a0, 29; add a0, a0, t6; addi a0, a0, 1`,
    ])();
  }

  access() {
    const { random, target, source } = this;
    const width = random.pick(['w', 'd']);
    const amo = `amo${random.pick(names('swap add xor and or min max minu maxu'))}.${width}`;
    const plain = (base, offset) =>
      random.oneIn(2)
        ? `${random.pick(names('lb lbu lh lhu lw lwu ld'))} ${target()}, ${offset}(${base})`
        : `${random.pick(names('sb sh sw sd'))} ${source()}, ${offset}(${base})`;
    return random.pick([
      () =>
        `${this.point('t5')}; ${plain('t5', random.below(16))}; ${plain('t5', random.below(16))}`,
      () => `${this.point('t5', 8)}; ${plain('t5', 0)}; ${this.arithmetic()}; ${plain('t5', 8)}`,
      () => `${plain('sp', 8 * random.between(3, 7))}; ${plain('sp', 8 * random.between(3, 7))}`,
      () => plain('gp', random.below(64)),
      () => `${this.point('t5', random.pick([8, 8, 8, 2]))}; ${amo} ${target()}, ${source()}, (t5)`,
      () =>
        `${this.point('t5', random.pick([8, 8, 2]))}; lr.${width} ${target()}, (t5); ${this.arithmetic()}; sc.${width} ${target()}, ${source()}, (t5)`,
    ])();
  }

  /** The loops that compilers make of memset and memmove, which may overlap or run into a fault. */
  byteLoop() {
    const { random } = this;
    const [letter, size] = random.pick([
      ['b', 1],
      ['b', 1],
      ['h', 2],
      ['w', 4],
      ['d', 8],
      ['d', 8],
    ]);
    const step = size * random.pick([1, 1, 1, -1]);
    const length = random.pick([1, 9, random.between(1, 300), random.oneIn(4) ? 4200 / size : 70]);
    const from = random.oneIn(2) ? this.point('a4') : `addi a4, a5, ${random.between(-9, 9)}`;
    const aligned = random.oneIn(5) ? '' : `andi a4, a4, ${-size}; andi a5, a5, ${-size}`;
    const data = random.pick(['', 'li a1, -1', 'li a1, 0x5a5a5a5a']);
    const [load, store] = [`l${letter}${size < 8 ? random.pick(['', 'u']) : ''}`, `s${letter}`];
    const body = random.pick([
      `${store} a1, 0(a5); addi a5, a5, ${step}`,
      `addi a5, a5, ${step}; ${store} zero, ${-step}(a5)`,
      `addi a4, a4, ${step}; addi a5, a5, ${step}; ${load} a3, ${-step}(a4); ${store} a3, ${-step}(a5)`,
      `${load} a3, 0(a4); ${store} a3, 0(a5); addi a5, a5, ${step}; addi a4, a4, ${step}`,
    ]);
    const ends = step > 0 ? 'a5, a2' : 'a2, a5';
    const [again, leave, compared] = random.pick([
      ['bne', 'beq', 'a5, a2'],
      ['bne', 'beq', 'a2, a5'],
      ['bltu', 'bgeu', ends],
      ['blt', 'bge', ends],
    ]);
    const extra = again !== 'bne' && random.oneIn(4) ? 3 : 0;
    const [top, end] = [this.label(), this.label()];
    const loop = random.pick([
      `${top}: ${body}; ${again} ${compared}, ${top}`,
      `${top}: ${leave} ${compared}, ${end}; ${body}; j ${top}\n${end}:`,
      `j ${end}\n${top}: ${body}\n${end}: ${again} ${compared}, ${top}`,
    ]);
    return `${this.point('a5')}; ${from}; ${aligned}; ${data}; li a2, ${step * length + extra}; add a2, a2, a5\n${loop}`;
  }

  system() {
    const { random, target, source } = this;
    const label = this.label();
    return random.pick([
      () => 'ecall',
      () => 'ecall',
      () =>
        random.pick([
          'ebreak',
          'unimp',
          'fadd.s f0, f0, f0',
          'fence',
          'fence.i',
          'sfence.vma',
          'wfi',
        ]),
      () => `csrr ${target()}, ${random.pick(names('time cycle instret sstatus sip scause'))}`,
      () => `li t6, 1 << 18; csrc sstatus, t6; ${this.access()}; li t6, 1 << 18; csrs sstatus, t6`,
      () => `csrci sstatus, 2; csrsi sip, 2; ${this.arithmetic()}; csrsi sstatus, 2`,
      () => `li t6, UART; sb ${source()}, 0(t6)`,
      () => `put sw, MSIP + ${4 * random.below(this.cpus)}, 1`,
      () =>
        `li t6, ${random.pick(['0', '1 << 40', '0x200000'])}; ${random.pick([`ld ${target()}, 0(t6)`, 'sd a0, 0(t6)', 'jalr t6'])}`,
      () =>
        `li t6, 1\n${label}: amoswap.w.aq t5, t6, (tp); bnez t5, ${label}; ${this.access()}; amoswap.w.rl zero, zero, (tp)`,
      // Rewrites the immediate of the instruction after it.
      () => `lla t5, ${label}; sb ${source()}, 3(t5); ${random.pick(['fence.i', 'nop'])}
        .option norvc; ${label}: addi a0, a0, 0; .option rvc`,
    ])();
  }

  /** `depth` counts the loops around it, and `callees` are the functions that it may call. */
  block(length, depth, callees) {
    const { random, source } = this;
    const inner = (more) => this.block(random.between(1, length >> 1), depth + more, callees);
    const piece = () => {
      const roll = random.below(100);
      if (roll < 45) return this.arithmetic();
      if (roll < 70 || length < 2) return this.access();
      if (roll < 77) return this.system();
      if (roll < 80) return this.byteLoop();
      const [label, other] = [this.label(), this.label()];
      if (roll < 85 && depth === 0 && callees.length > 0) {
        const callee = random.pick(callees);
        return random.pick([`jal ${callee}`, `call ${callee}`, `lla t5, ${callee}; jalr t5`]);
      }
      if (roll < 92 && depth < 2) {
        const counter = ['s10', 's11'][depth];
        return `li ${counter}, ${random.between(1, 9)}\n${label}: ${inner(1)}\naddi ${counter}, ${counter}, -1; bnez ${counter}, ${label}`;
      }
      const branch = `${random.pick(names('beq bne blt bge bltu bgeu'))} ${source()}, ${source()}, ${label}`;
      return `${branch}\n${inner(0)}\nj ${other}\n${label}: ${inner(0)}\n${other}:`;
    };
    return Array.from({ length }, piece).join('\n');
  }
}

export function randomProgram(seed) {
  const random = new SeededRandom(`program ${seed}`);
  const cpus = 1 + (seed % 4);
  const writer = new Writer(random, cpus);
  const functions = Array.from({ length: FUNCTIONS }, (_, n) => `f${n}`);
  const bodies = functions.map(
    (
      name,
      n,
    ) => `${random.oneIn(2) ? `.balign 4096; .fill ${4096 - 2 * random.between(1, 60)}` : ''}
      ${name}: addi sp, sp, -64; sd ra, 0(sp)
      ${writer.block(14, 0, functions.slice(n + 1, n + 2))}
      ld ra, 0(sp); addi sp, sp, 64; ret`,
  );
  const leaves = Array.from({ length: 8 }, (_, n) => {
    const flags = random.pick([0xd7, 0xd7, 0xd7, 0xd7, 0x17, 0x57, 0x53, 0xc7]);
    return `.8byte (DATA >> 2) + ${1024 * (n ^ random.below(2)) + flags}`;
  });
  let modes = 0;
  for (let hart = 0; hart < cpus; hart++) modes |= [0, 1, 0, 1, 3][(seed + hart) % 5] << (2 * hart);
  const { kernel, symbols } = assemble(`
    ${defineSymbols({ MODES: modes, PERIOD: random.between(40, 900), DELEGATED: random.pick([0xb1ff, 0xb100, 0]) })}
    .option rvc
    ${readFileSync(new URL('kernel.s', import.meta.url), 'utf8')}
    leaves: ${leaves.join('\n')}
    main: ${functions.map((name) => `call ${name}`).join('; ')}; ebreak; j main
    ${bodies.join('\n')}`);
  const config = { cpus, memoryMiB: 2, kernel, disks: [], seed: random.pick([0, 1, 1, 2, 5]) };
  return { config, symbols };
}
