// Call stacks, each with the file that holds its code.

import type { Inspector } from '../../gdbstub/arch/index.js';
import type { Elf } from '../guest/elf.js';

export interface Stack {
  /** Undefined when no file holds the code. */
  elf: Elf | undefined;
  /** The innermost first. Each lies inside its instruction: a return address less one. */
  addresses: number[];
}

export function backtrace(cpu: Inspector, elf: Elf | undefined, pc = cpu.pc()): Stack {
  return { elf, addresses: elf ? cpu.backtrace(elf, pc) : [pc] };
}

/**
 * What several stacks of one thread have in common: the callers that they share, under the last
 * stack's place in the function where they part.
 */
export function commonStack(stacks: Stack[]): Stack {
  const { elf, addresses } = stacks[stacks.length - 1];
  let shared = 0;
  const agree = (depth: number) =>
    stacks.every((stack) => stack.addresses.at(-depth) === addresses.at(-depth));
  while (shared < addresses.length - 1 && agree(shared + 1)) shared++;
  return { elf, addresses: addresses.slice(-shared - 1) };
}
