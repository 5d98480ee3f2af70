// The one instruction table. The decoder is driven by it, instructions are defined
// by its mnemonics, and the tests generate their programs from it.
//
// Operands are written as in the opcode map of the Intel manual, volume 2, appendix A:
//
//   E  register or memory (ModR/M)   G  register (ModR/M)      M  memory only     R  register only
//   I  immediate                     J  relative target        O  absolute offset A  far pointer
//   S  segment register              C  control register       D  debug register
//   Z  register in the opcode's low bits                       X  a string's element
//
// followed by a size: b byte, w word, d doubleword, v the operand size, s a byte sign-extended to
// the operand size, x a word in memory but the operand size in a register. The rest name themselves.

const ARITHMETIC = ['add', 'or', 'adc', 'sbb', 'and', 'sub', 'xor', 'cmp'] as const;
// Slot 6 is an undocumented twin of slot 4.
const SHIFTS = ['rol', 'ror', 'rcl', 'rcr', 'shl', 'shr', 'shl', 'sar'] as const;
const BIT_TESTS = ['bt', 'bts', 'btr', 'btc'] as const;

// prettier-ignore
export type Mnemonic =
  | (typeof ARITHMETIC)[number] | (typeof SHIFTS)[number] | (typeof BIT_TESTS)[number]
  | 'test' | 'inc' | 'dec' | 'not' | 'neg' | 'mul' | 'imul' | 'imul2' | 'imul3' | 'div' | 'idiv'
  | 'daa' | 'das' | 'aaa' | 'aas' | 'aam' | 'aad' | 'shld' | 'shrd' | 'bsf' | 'bsr' | 'bswap'
  | 'mov' | 'movzx' | 'movsx' | 'cmovcc' | 'setcc' | 'lea' | 'xchg' | 'xadd' | 'cmpxchg'
  | 'cmpxchg8b' | 'cbw' | 'cwd' | 'xlat' | 'salc' | 'nop' | 'fence'
  | 'push' | 'pop' | 'pusha' | 'popa' | 'pushf' | 'popf' | 'enter' | 'leave'
  | 'sahf' | 'lahf' | 'cmc' | 'clc' | 'stc' | 'cld' | 'std' | 'cli' | 'sti'
  | 'movs' | 'cmps' | 'stos' | 'lods' | 'scas' | 'ins' | 'outs' | 'in' | 'out'
  | 'jmp' | 'jcc' | 'call' | 'ret' | 'loop' | 'loope' | 'loopne' | 'jcxz'
  | 'jmpf' | 'callf' | 'retf' | 'int' | 'int1' | 'int3' | 'into' | 'iret' | 'bound' | 'ud2'
  | 'movseg' | 'pushseg' | 'popseg' | 'loadfar' | 'arpl' | 'lar' | 'lsl' | 'verr' | 'verw'
  | 'sldt' | 'str' | 'lldt' | 'ltr' | 'sgdt' | 'sidt' | 'lgdt' | 'lidt' | 'smsw' | 'lmsw'
  | 'readcr' | 'writecr' | 'readdr' | 'writedr' | 'clts' | 'invlpg' | 'invd' | 'hlt'
  | 'cpuid' | 'rdtsc' | 'rdpmc' | 'rdmsr' | 'wrmsr' | 'sysenter' | 'sysexit' | 'x87' | 'fwait'
  | 'fxsave' | 'fxrstor';

export interface Form {
  /** One byte, or 0x0f00 plus the second byte. */
  opcode: number;
  /** The ModR/M reg field, where it extends the opcode. */
  extension?: number;
  mnemonic: Mnemonic;
  operands: string[];
}

const forms: Form[] = [];

function form(opcode: number, mnemonic: Mnemonic, operands = '', extension?: number): void {
  forms.push({ opcode, extension, mnemonic, operands: operands ? operands.split(' ') : [] });
}

/** A byte form, and at the next opcode its full-size twin. */
function pair(opcode: number, mnemonic: Mnemonic, operands: string, extension?: number): void {
  form(opcode, mnemonic, operands.replaceAll('*', 'b').replace('acc', 'AL'), extension);
  form(opcode + 1, mnemonic, operands.replaceAll('*', 'v').replace('acc', 'eAX'), extension);
}

function range(opcode: number, count: number, mnemonic: Mnemonic, operands: string): void {
  for (let i = 0; i < count; i++) form(opcode + i, mnemonic, operands);
}

// Arithmetic and logic.
ARITHMETIC.forEach((mnemonic, i) => {
  pair(i * 8, mnemonic, 'E* G*');
  pair(i * 8 + 2, mnemonic, 'G* E*');
  pair(i * 8 + 4, mnemonic, 'acc I*');
  pair(0x80, mnemonic, 'E* I*', i);
  form(0x82, mnemonic, 'Eb Ib', i);
  form(0x83, mnemonic, 'Ev Is', i);
});
pair(0x84, 'test', 'E* G*');
pair(0xa8, 'test', 'acc I*');
pair(0xf6, 'test', 'E* I*', 0);
pair(0xf6, 'test', 'E* I*', 1);
(['not', 'neg', 'mul', 'imul', 'div', 'idiv'] as const).forEach((mnemonic, i) => {
  pair(0xf6, mnemonic, 'E*', i + 2);
});
range(0x40, 8, 'inc', 'Zv');
range(0x48, 8, 'dec', 'Zv');
pair(0xfe, 'inc', 'E*', 0);
pair(0xfe, 'dec', 'E*', 1);
form(0x0faf, 'imul2', 'Gv Ev');
form(0x69, 'imul3', 'Gv Ev Iv');
form(0x6b, 'imul3', 'Gv Ev Is');
form(0x27, 'daa');
form(0x2f, 'das');
form(0x37, 'aaa');
form(0x3f, 'aas');
form(0xd4, 'aam', 'Ib');
form(0xd5, 'aad', 'Ib');

// Shifts and bits.
SHIFTS.forEach((mnemonic, i) => {
  pair(0xc0, mnemonic, 'E* Ib', i);
  pair(0xd0, mnemonic, 'E* 1', i);
  pair(0xd2, mnemonic, 'E* CL', i);
});
form(0x0fa4, 'shld', 'Ev Gv Ib');
form(0x0fa5, 'shld', 'Ev Gv CL');
form(0x0fac, 'shrd', 'Ev Gv Ib');
form(0x0fad, 'shrd', 'Ev Gv CL');
BIT_TESTS.forEach((mnemonic, i) => {
  form(0x0fa3 + i * 8, mnemonic, 'Ev Gv');
  form(0x0fba, mnemonic, 'Ev Ib', i + 4);
});
form(0x0fbc, 'bsf', 'Gv Ev');
form(0x0fbd, 'bsr', 'Gv Ev');
range(0x0fc8, 8, 'bswap', 'Zv');

// Moving data.
pair(0x88, 'mov', 'E* G*');
pair(0x8a, 'mov', 'G* E*');
pair(0xa0, 'mov', 'acc O*');
pair(0xa2, 'mov', 'O* acc');
range(0xb0, 8, 'mov', 'Zb Ib');
range(0xb8, 8, 'mov', 'Zv Iv');
pair(0xc6, 'mov', 'E* I*', 0);
form(0x0fb6, 'movzx', 'Gv Eb');
form(0x0fb7, 'movzx', 'Gv Ew');
form(0x0fbe, 'movsx', 'Gv Eb');
form(0x0fbf, 'movsx', 'Gv Ew');
range(0x0f40, 16, 'cmovcc', 'Gv Ev');
range(0x0f90, 16, 'setcc', 'Eb');
form(0x8d, 'lea', 'Gv M');
pair(0x86, 'xchg', 'E* G*');
range(0x91, 7, 'xchg', 'Zv eAX');
pair(0x0fc0, 'xadd', 'E* G*');
pair(0x0fb0, 'cmpxchg', 'E* G*');
form(0x0fc7, 'cmpxchg8b', 'M', 1);
form(0x98, 'cbw');
form(0x99, 'cwd');
form(0xd6, 'salc');
form(0xd7, 'xlat');
form(0x90, 'nop');
// Hints that later processors gave a meaning, prefetches and `endbr32` among them.
range(0x0f18, 8, 'nop', 'Ev');
// Newer than the i686, but compilers emit them for barriers.
for (const extension of [5, 6, 7]) form(0x0fae, 'fence', 'Ev', extension);

// The stack and the flags.
range(0x50, 8, 'push', 'Zv');
range(0x58, 8, 'pop', 'Zv');
form(0x68, 'push', 'Iv');
form(0x6a, 'push', 'Is');
form(0xff, 'push', 'Ev', 6);
form(0x8f, 'pop', 'Ev', 0);
form(0x60, 'pusha');
form(0x61, 'popa');
form(0x9c, 'pushf');
form(0x9d, 'popf');
form(0xc8, 'enter', 'Iw Ib');
form(0xc9, 'leave');
form(0x9e, 'sahf');
form(0x9f, 'lahf');
form(0xf5, 'cmc');
(['clc', 'stc', 'cli', 'sti', 'cld', 'std'] as const).forEach((name, i) => form(0xf8 + i, name));

// Strings and ports.
pair(0xa4, 'movs', 'X*');
pair(0xa6, 'cmps', 'X*');
pair(0xaa, 'stos', 'X*');
pair(0xac, 'lods', 'X*');
pair(0xae, 'scas', 'X*');
pair(0x6c, 'ins', 'X*');
pair(0x6e, 'outs', 'X*');
pair(0xe4, 'in', 'acc Ib');
pair(0xec, 'in', 'acc DX');
pair(0xe6, 'out', 'Ib acc');
pair(0xee, 'out', 'DX acc');

// Transfers of control.
range(0x70, 16, 'jcc', 'Jb');
range(0x0f80, 16, 'jcc', 'Jv');
form(0xeb, 'jmp', 'Jb');
form(0xe9, 'jmp', 'Jv');
form(0xff, 'jmp', 'Ev', 4);
form(0xe8, 'call', 'Jv');
form(0xff, 'call', 'Ev', 2);
form(0xc3, 'ret');
form(0xc2, 'ret', 'Iw');
(['loopne', 'loope', 'loop', 'jcxz'] as const).forEach((name, i) => form(0xe0 + i, name, 'Jb'));
form(0xea, 'jmpf', 'Av Iw');
form(0xff, 'jmpf', 'M', 5);
form(0x9a, 'callf', 'Av Iw');
form(0xff, 'callf', 'M', 3);
form(0xcb, 'retf');
form(0xca, 'retf', 'Iw');
form(0xcd, 'int', 'Ib');
form(0xf1, 'int1');
form(0xcc, 'int3');
form(0xce, 'into');
form(0xcf, 'iret');
form(0x62, 'bound', 'Gv M');
form(0x0f0b, 'ud2');

// Segments.
form(0x8c, 'mov', 'Ex Sw');
form(0x8e, 'movseg', 'Sw Ew');
for (const [opcode, segment] of [
  [0x06, 'ES'],
  [0x0e, 'CS'],
  [0x16, 'SS'],
  [0x1e, 'DS'],
  [0x0fa0, 'FS'],
  [0x0fa8, 'GS'],
] as const) {
  form(opcode, 'pushseg', segment);
  if (segment !== 'CS') form(opcode + 1, 'popseg', segment);
}
form(0xc4, 'loadfar', 'Gv M ES');
form(0xc5, 'loadfar', 'Gv M DS');
form(0x0fb2, 'loadfar', 'Gv M SS');
form(0x0fb4, 'loadfar', 'Gv M FS');
form(0x0fb5, 'loadfar', 'Gv M GS');
form(0x63, 'arpl', 'Ew Gw');
form(0x0f02, 'lar', 'Gv Ew');
form(0x0f03, 'lsl', 'Gv Ew');
form(0x0f00, 'sldt', 'Ex', 0);
form(0x0f00, 'str', 'Ex', 1);
(['lldt', 'ltr', 'verr', 'verw'] as const).forEach((name, i) => form(0x0f00, name, 'Ew', i + 2));
(['sgdt', 'sidt', 'lgdt', 'lidt'] as const).forEach((name, i) => form(0x0f01, name, 'M', i));

// The system.
form(0x0f01, 'smsw', 'Ex', 4);
form(0x0f01, 'lmsw', 'Ew', 6);
form(0x0f01, 'invlpg', 'M', 7);
form(0x0f20, 'readcr', 'Rd Cd');
form(0x0f21, 'readdr', 'Rd Dd');
form(0x0f22, 'writecr', 'Cd Rd');
form(0x0f23, 'writedr', 'Dd Rd');
form(0x0f06, 'clts');
range(0x0f08, 2, 'invd', '');
form(0xf4, 'hlt');
form(0x0fa2, 'cpuid');
(['wrmsr', 'rdtsc', 'rdmsr', 'rdpmc', 'sysenter', 'sysexit'] as const).forEach((name, i) => {
  form(0x0f30 + i, name);
});

// The x87 decodes its ModR/M byte further by itself.
range(0xd8, 8, 'x87', 'Ev');
form(0x9b, 'fwait');
form(0x0fae, 'fxsave', 'M', 0);
form(0x0fae, 'fxrstor', 'M', 1);

export const FORMS: readonly Form[] = forms;

/** The instructions that take a LOCK prefix, when their first operand is in memory. */
// prettier-ignore
export const LOCKABLE: ReadonlySet<Mnemonic> = new Set<Mnemonic>([
  'add', 'or', 'adc', 'sbb', 'and', 'sub', 'xor', 'inc', 'dec', 'not', 'neg',
  'bts', 'btr', 'btc', 'xchg', 'xadd', 'cmpxchg', 'cmpxchg8b',
]);

/**
 * Second opcode bytes that later processors define. A guest that uses one is not at fault, so it
 * gets no invalid-opcode exception: the emulator says what it lacks.
 */
export const LATER_OPCODES: readonly [first: number, last: number, family: string][] = [
  [0x10, 0x17, 'SSE'],
  [0x28, 0x2f, 'SSE'],
  [0x38, 0x38, 'SSE'],
  [0x3a, 0x3a, 'SSE'],
  [0x50, 0x5f, 'SSE'],
  [0x60, 0x77, 'MMX or SSE'],
  [0x7c, 0x7f, 'MMX or SSE'],
  [0xae, 0xae, 'SSE'],
  [0xc2, 0xc6, 'SSE'],
  [0xd0, 0xfe, 'MMX or SSE'],
];
