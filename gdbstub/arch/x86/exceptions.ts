// The processor's exceptions, by the names in the Intel manual.

import { Signal } from '../../target.js';
import type { Exception } from '../inspector.js';

export const EXCEPTIONS: readonly Exception[] = (
  [
    [0, 'DE', 'divide error', Signal.arithmetic, 'a divide error'],
    [1, 'DB', 'debug exception', Signal.none, 'a debug trap'],
    [3, 'BP', 'breakpoint', Signal.none, 'a breakpoint trap'],
    [4, 'OF', 'overflow', Signal.arithmetic, 'an overflow trap'],
    [5, 'BR', 'bound range exceeded', Signal.segv, 'a bound-range fault'],
    [6, 'UD', 'invalid opcode', Signal.illegal, 'an invalid opcode'],
    [7, 'NM', 'device not available', Signal.illegal, 'a no-FPU fault'],
    [8, 'DF', 'double fault', Signal.segv, 'a double fault'],
    [10, 'TS', 'invalid TSS', Signal.segv, 'an invalid-TSS fault'],
    [11, 'NP', 'segment not present', Signal.segv, 'a segment-not-present fault'],
    [12, 'SS', 'stack fault', Signal.segv, 'a stack-segment fault'],
    [13, 'GP', 'general protection fault', Signal.segv, 'a general protection fault'],
    [14, 'PF', 'page fault', Signal.segv, 'a page fault'],
    [16, 'MF', 'x87 error', Signal.arithmetic, 'an x87 error'],
  ] as const
).map(([vector, mnemonic, name, signal, phrase]) => ({ vector, mnemonic, name, signal, phrase }));
