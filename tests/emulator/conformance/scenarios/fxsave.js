// `fxsave` and `fxrstor`: the image of volume 1, "FXSAVE Area".

import { cleanFault, scenario } from '../scenario.js';
import { AT, dwords } from '../world.js';

const IMAGE = AT.DATA - 0x100;
const at = { ebx: IMAGE };
/** QEMU keeps neither the x87's opcode nor its pointers. */
const ignore = [[IMAGE + 6, Buffer.alloc(18, 0xff)]];
const ZEROED = [[IMAGE, Buffer.alloc(160)]];
/** Registers that earlier trials left behind would differ in their last places. */
const FRESH = 'fxrstor (%ebx); fninit';

export default [
  scenario(
    'fxsave stores the control and status words, a bit for each tag, and the stack',
    `${FRESH}; fld1; fldz; fxsave (%ebx)`,
    { ...at, ignore, patches: ZEROED },
    {
      memory: [
        [IMAGE, dwords(0x3000037f)],
        [IMAGE + 4, [0xc0]],
        [IMAGE + 32, dwords(0, 0, 0, 0, 0, 0x80000000, 0x3fff, 0)],
      ],
    },
  ),
  scenario(
    'fxrstor brings the stack back',
    `${FRESH}; fld1; fadd %st; fld1; fxsave (%ebx); fninit; fxrstor (%ebx)
     fistpl DATA; fistpl DATA + 4; fxam; fnstsw %ax; and $0x7d00, %eax`,
    { ...at, ignore, patches: ZEROED, undefinedFlags: 0x10 },
    { eax: 0x4100, memory: [[AT.DATA, dwords(1, 2)]] },
  ),
  ...['fxsave', 'fxrstor'].flatMap((name) => [
    scenario(`${name} needs 16-byte alignment`, `here: ${name} 8(%ebx)`, at, cleanFault('GP')),
    scenario(
      `${name} obeys CR0.TS`,
      `here: ${name} (%ebx)`,
      { ...at, cr0: 0x39 },
      cleanFault('NM'),
    ),
  ]),
];
