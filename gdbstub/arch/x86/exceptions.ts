// The processor's exceptions, by the names in the Intel manual.

import { Signal } from '../../target.js';

export interface Exception {
  vector: number;
  mnemonic: string;
  name: string;
  /** The nearest thing in gdb's vocabulary. */
  signal: number;
}

export const EXCEPTIONS: readonly Exception[] = (
  [
    [0, 'DE', 'divide error', Signal.arithmetic],
    [1, 'DB', 'debug exception', Signal.none],
    [3, 'BP', 'breakpoint', Signal.none],
    [4, 'OF', 'overflow', Signal.arithmetic],
    [5, 'BR', 'bound range exceeded', Signal.segv],
    [6, 'UD', 'invalid opcode', Signal.illegal],
    [7, 'NM', 'device not available', Signal.illegal],
    [8, 'DF', 'double fault', Signal.segv],
    [10, 'TS', 'invalid TSS', Signal.segv],
    [11, 'NP', 'segment not present', Signal.segv],
    [12, 'SS', 'stack fault', Signal.segv],
    [13, 'GP', 'general protection fault', Signal.segv],
    [14, 'PF', 'page fault', Signal.segv],
    [16, 'MF', 'x87 error', Signal.arithmetic],
  ] as const
).map(([vector, mnemonic, name, signal]) => ({ vector, mnemonic, name, signal }));

export function exceptionAt(vector: number): Exception | undefined {
  return EXCEPTIONS.find((exception) => exception.vector === vector);
}
