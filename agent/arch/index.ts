// The architectures that a guest can have. No other file of the agent imports one.

import { FarmError } from '../../protocol/index.js';
import type { GuestArchitecture } from './architecture.js';
import { riscv64 } from './riscv64/index.js';
import { x86 } from './x86/index.js';

export type { GuestArchitecture };
export const ARCHITECTURES: readonly GuestArchitecture[] = [x86, riscv64];
export const QEMU_NAMES = ARCHITECTURES.flatMap(({ qemuNames }) => qemuNames);

/** Messages and run folders that name none mean x86. */
export function guestArchitecture(name = x86.name): GuestArchitecture {
  const found = ARCHITECTURES.find((each) => each.name === name);
  if (!found) throw new FarmError(`this xv6farm has no machine for ${name}. Upgrade it.`);
  return found;
}

/** By `-machine`, and not by QEMU's name, since we name the QEMU of every Makefile ourselves. */
export function architectureOfFlags(args: readonly string[]): GuestArchitecture {
  const machines = args.filter((_, at) => /^--?(M|machine)$/.test(args[at - 1] ?? ''));
  return ARCHITECTURES.find((each) => machines.some((name) => each.qemuMachine.test(name))) ?? x86;
}
