// A hart's exceptions, by their codes in `scause` and their names in the privileged specification.

import { Signal } from '../../target.js';
import type { Exception } from '../inspector.js';

/** An interrupt's vector is this plus its code. */
export const FIRST_INTERRUPT = 128;

export const EXCEPTIONS: readonly Exception[] = (
  [
    [0, 'IAM', 'instruction address misaligned', Signal.segv, 'a misaligned jump'],
    [1, 'IAF', 'instruction access fault', Signal.segv, 'an instruction access fault'],
    [2, 'ILL', 'illegal instruction', Signal.illegal, 'an illegal instruction'],
    [3, 'BP', 'breakpoint', Signal.none, 'a breakpoint trap'],
    [4, 'LAM', 'load address misaligned', Signal.segv, 'a misaligned load'],
    [5, 'LAF', 'load access fault', Signal.segv, 'a load access fault'],
    [6, 'SAM', 'store address misaligned', Signal.segv, 'a misaligned store'],
    [7, 'SAF', 'store access fault', Signal.segv, 'a store access fault'],
    [12, 'IPF', 'instruction page fault', Signal.segv, 'an instruction page fault'],
    [13, 'LPF', 'load page fault', Signal.segv, 'a load page fault'],
    [15, 'SPF', 'store page fault', Signal.segv, 'a store page fault'],
  ] as const
).map(([vector, mnemonic, name, signal, phrase]) => ({ vector, mnemonic, name, signal, phrase }));
