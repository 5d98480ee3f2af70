// Runs an instruction that the interpreter leaves to the host: a rare one, or a rare case of one.

import type { CompleteMnemonic } from '../instructions/definitions.js';
import type { Cpu, Handler } from './cpu.js';
import type { Instruction } from './decode.js';
import { decimal } from './ops/decimal.js';
import { far } from './ops/far.js';
import { floating } from './ops/floating.js';
import { fxsave } from './ops/fxsave.js';
import { identity } from './ops/identity.js';
import { rare } from './ops/rare.js';
import { segments } from './ops/segments.js';
import { system } from './ops/system.js';
import type { Mnemonic } from './table.js';

type HostMnemonic = Exclude<Mnemonic, CompleteMnemonic>;

const HANDLERS: Record<HostMnemonic, Handler> = {
  ...decimal,
  ...far,
  ...floating,
  ...fxsave,
  ...identity,
  ...rare,
  ...segments,
  ...system,
};

/** EIP is past the instruction already. Throws whatever stops it. */
export function execute(cpu: Cpu, instruction: Instruction): void {
  if (instruction.hasMemory) cpu.locate(instruction);
  HANDLERS[instruction.mnemonic as HostMnemonic](cpu, instruction);
}
