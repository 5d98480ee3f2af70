// Call stacks, by frame pointers. Each return address must follow a call instruction of the same
// file, so a stack that is damaged, or has no frame pointers, ends early rather than lies.

import type { Processor } from '../../emulator/index.js';
import type { Elf } from '../guest/elf.js';

export interface Stack {
  /** Undefined when no file holds the code. */
  elf: Elf | undefined;
  /** The innermost first. Each lies inside its instruction: a return address less one. */
  addresses: number[];
}

const MAX_DEPTH = 24;
const MOV_ESP_TO_EBP = Buffer.of(0x89, 0xe5);
const [CALL_DIRECT, GROUP_5, RET] = [0xe8, 0xff, 0xc3];

export function readWord(cpu: Processor, address: number, cr3?: number): number | undefined {
  const bytes = cpu.read(address >>> 0, 4, cr3);
  if (bytes.length < 4) return undefined;
  return (bytes[0] | (bytes[1] << 8) | (bytes[2] << 16) | (bytes[3] << 24)) >>> 0;
}

function followsCall(elf: Elf, address: number | undefined): address is number {
  if (address === undefined || !elf.holdsCode(address - 1)) return false;
  if (elf.read(address - 5, 1)[0] === CALL_DIRECT) return true;
  return [2, 3, 4, 6, 7].some((length) => {
    const [opcode, modrm] = elf.read(address - length, 2);
    return opcode === GROUP_5 && ((modrm >> 3) & 7) === 2;
  });
}

/** Whether EBP is still, or again, the caller's: in a prologue, a stub, or at a `ret`. */
function lacksFrame(elf: Elf, eip: number): boolean {
  const start = elf.functionAt(eip)?.address;
  if (start === undefined) return !elf.holdsCode(eip);
  const { buffer, byteOffset, length } = elf.read(start, eip - start);
  return (
    !Buffer.from(buffer, byteOffset, length).includes(MOV_ESP_TO_EBP) || elf.read(eip, 1)[0] === RET
  );
}

export function backtrace(cpu: Processor, elf: Elf | undefined, eip = cpu.get('eip')): Stack {
  const addresses = [eip];
  if (!elf) return { elf, addresses };
  let frame = cpu.get('ebp');
  if (lacksFrame(elf, eip)) {
    const esp = cpu.get('esp');
    const top = readWord(cpu, esp);
    const caller = top === frame && !followsCall(elf, top) ? readWord(cpu, esp + 4) : top;
    if (followsCall(elf, caller)) addresses.push(caller - 1);
  }
  while (addresses.length < MAX_DEPTH) {
    const [outer, caller] = [readWord(cpu, frame), readWord(cpu, frame + 4)];
    if (!followsCall(elf, caller)) break;
    addresses.push(caller - 1);
    if (outer === undefined || outer <= frame) break;
    frame = outer;
  }
  return { elf, addresses };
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
