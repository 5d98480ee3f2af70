// The variables of the calls that are under way on a CPU.

import type { Inspector } from '../../../gdbstub/arch/index.js';
import type { Elf } from '../../guest/elf.js';
import { debugInfo } from './debug-info.js';
import { objectAt, placeIn } from './places.js';
import type { CallFrame, Place } from './types.js';

/**
 * The innermost first. Only that one has its registers. They read the CPU as it is when they are
 * asked, so use them before the machine moves.
 */
export function callFrames(cpu: Inspector, elf: Elf): CallFrame[] {
  const register = (number: number) => {
    const bytes = Buffer.from(cpu.registers[number].read(cpu.processor));
    return bytes.length === 8 ? Number(bytes.readBigInt64LE()) : bytes.readUInt32LE();
  };
  const read = (address: number, length: number) => cpu.read(address, length);
  const bases = cpu.frameBases(elf);
  return cpu
    .backtrace(elf)
    .map((pc, depth) => ({ pc, base: bases[depth], read, ...(depth === 0 && { register }) }));
}

/** The part of a local variable that these bytes are, with the function that it belongs to. */
export function localAt(
  elf: Elf,
  frames: CallFrame[],
  address: number,
  length = 1,
): (Place & { function: string }) | undefined {
  for (const local of frames.flatMap((frame) => debugInfo(elf).locals(frame))) {
    if (local.address === undefined) continue;
    const place = placeIn(objectAt(local.name, local.address, local.type), address, length);
    if (place) return { ...place, function: local.function };
  }
  return undefined;
}
