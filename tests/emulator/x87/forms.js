// The x87 instruction forms, from the opcode maps of the Intel manual (volume 2, A.5) and the
// aliases that processors have for some of their blanks.

const BASIC = 'add mul com comp sub subr div divr'.split(' ');
const basic = (prefix, type) => BASIC.map((name) => `${prefix}${name}:${type}`).join(' ');

/** By opcode, then by the digit in the reg field. */
const MEMORY = {
  0xd8: basic('f', 'real32'),
  0xd9: 'fld:real32 - fst:real32 fstp:real32 fldenv:image fldcw:int16 fnstenv:image fnstcw:int16',
  0xda: basic('fi', 'int32'),
  0xdb: 'fild:int32 fisttp:int32 fist:int32 fistp:int32 - fld:real80 - fstp:real80',
  0xdc: basic('f', 'real64'),
  0xdd: 'fld:real64 fisttp:int64 fst:real64 fstp:real64 frstor:image - fnsave:image fnstsw:int16',
  0xde: basic('fi', 'int16'),
  0xdf: 'fild:int16 fisttp:int16 fist:int16 fistp:int16 fbld:bcd fild:int64 fbstp:bcd fistp:int64',
};

const REGISTER = {
  0xd8: 'fadd fmul fcom fcomp fsub fsubr fdiv fdivr',
  0xd9: 'fld fxch - fstp1',
  0xda: 'fcmovb fcmove fcmovbe fcmovu',
  0xdb: 'fcmovnb fcmovne fcmovnbe fcmovnu - fucomi fcomi',
  0xdc: 'fadd fmul fcom2 fcomp3 fsubr fsub fdivr fdiv',
  0xdd: 'ffree fxch4 fst fstp fucom fucomp',
  0xde: 'faddp fmulp fcomp5 - fsubrp fsubp fdivrp fdivp',
  0xdf: 'ffreep fxch7 fstp8 fstp9 - fucomip fcomip',
};

/** Runs of consecutive second bytes. */
const FIXED = [
  [0xd9, 0xd0, 'fnop'],
  [0xd9, 0xe0, 'fchs fabs - - ftst fxam - - fld1 fldl2t fldl2e fldpi fldlg2 fldln2 fldz'],
  [0xd9, 0xf0, 'f2xm1 fyl2x fptan fpatan fxtract fprem1 fdecstp fincstp'],
  [0xd9, 0xf8, 'fprem fyl2xp1 fsqrt fsincos frndint fscale fsin fcos'],
  [0xda, 0xe9, 'fucompp'],
  [0xdb, 0xe0, 'fneni fndisi fnclex fninit fnsetpm'],
  [0xde, 0xd9, 'fcompp'],
  [0xdf, 0xe0, 'fnstsw'],
];

const APPROXIMATE = /^(f2xm1|fyl2x|fyl2xp1|fptan|fpatan|fsincos|fsin|fcos)$/;

function row(opcode, names, modrmOf, operand) {
  return names.split(' ').flatMap((entry, n) => {
    if (entry === '-') return [];
    const [mnemonic, type = operand] = entry.split(':');
    const modrm = modrmOf(n);
    const name = `${mnemonic} ${type} (${opcode.toString(16)} ${modrm.toString(16)})`;
    return { name, mnemonic, type, opcode, modrm, approximate: APPROXIMATE.test(mnemonic) };
  });
}

/** `modrm` has a zero in its r/m field where `type` is an operand: 'st' or a memory format. */
export const FORMS = [
  ...Object.entries(MEMORY).flatMap(([opcode, names]) => row(+opcode, names, (n) => n << 3)),
  ...Object.entries(REGISTER).flatMap(([opcode, names]) =>
    row(+opcode, names, (n) => 0xc0 | (n << 3), 'st'),
  ),
  ...FIXED.flatMap(([opcode, first, names]) => row(opcode, names, (n) => first + n, 'none')),
];
