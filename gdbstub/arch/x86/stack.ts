// Call stacks, by frame pointers. Each return address must follow a call instruction, so a stack
// that is damaged, or has no frame pointers, ends early rather than lies.

import type { Processor } from '../../../emulator/index.js';
import { remembered } from '../code-facts.js';
import { PAGE_SIZE, type Code } from '../inspector.js';

const MAX_DEPTH = { backtrace: 24, slots: 64 };
const LARGEST_FRAME = 16 * PAGE_SIZE;
const MOV_ESP_TO_EBP = Buffer.of(0x89, 0xe5);
/** lea 4(%esp), %ecx */
const REALIGNS = Buffer.of(0x8d, 0x4c, 0x24, 0x04);
const [CALL_DIRECT, GROUP_5] = [0xe8, 0xff];
export const RET = 0xc3;

export function readWord(cpu: Processor, address: number): number | undefined {
  const bytes = cpu.read(address >>> 0, 4);
  if (bytes.length < 4) return undefined;
  return (bytes[0] | (bytes[1] << 8) | (bytes[2] << 16) | (bytes[3] << 24)) >>> 0;
}

export function callBefore(code: Pick<Code, 'read'>, address: number): number | undefined {
  return code.read((address - 5) >>> 0, 1)[0] === CALL_DIRECT ? address - 5 : undefined;
}

function followsCall(code: Pick<Code, 'read'>, address: number): boolean {
  const isIndirect = (length: number) => {
    const [opcode, modrm] = code.read((address - length) >>> 0, 2);
    return opcode === GROUP_5 && (modrm & 0x38) === 0x10;
  };
  return callBefore(code, address) !== undefined || [2, 3, 4, 6, 7].some(isIndirect);
}

/** The chain of frame pointers, for as long as it leads up the stack. */
function* frames(cpu: Processor): Generator<number> {
  for (let inner = -1, frame = cpu.get('ebp'); frame > inner;) {
    yield frame;
    [inner, frame] = [frame, readWord(cpu, frame) ?? 0];
  }
}

/** Whether EBP is still, or again, the caller's: in a prologue, a stub, or at a `ret`. */
const lacksFrame = remembered((code, eip) => {
  const start = code.functionAt(eip)?.address;
  if (start === undefined) return !code.holdsCode(eip);
  const { buffer, byteOffset, length } = code.read(start, eip - start);
  return (
    !Buffer.from(buffer, byteOffset, length).includes(MOV_ESP_TO_EBP) ||
    code.read(eip, 1)[0] === RET
  );
});

const endsCall = remembered((code, last) => code.holdsCode(last) && followsCall(code, last + 1));

export function backtrace(cpu: Processor, code: Code, eip = cpu.get('eip')): number[] {
  const addresses = [eip];
  const isReturn = (word: number | undefined): word is number =>
    word !== undefined && endsCall(code, word - 1);
  if (lacksFrame(code, eip)) {
    const esp = cpu.get('esp');
    const top = readWord(cpu, esp);
    const caller = top === cpu.get('ebp') && !isReturn(top) ? readWord(cpu, esp + 4) : top;
    if (isReturn(caller)) addresses.push(caller - 1);
  }
  for (const frame of frames(cpu)) {
    const caller = readWord(cpu, frame + 4);
    if (!isReturn(caller) || addresses.push(caller - 1) === MAX_DEPTH.backtrace) break;
  }
  return addresses;
}

export function frameBases(cpu: Processor, code: Code): (number | undefined)[] {
  const addresses = backtrace(cpu, code);
  const esp = cpu.get('esp');
  const slots: number[] = [];
  for (const frame of frames(cpu)) if (slots.push(frame + 4) === addresses.length) break;
  if (lacksFrame(code, addresses[0]))
    slots.unshift(readWord(cpu, esp) === cpu.get('ebp') ? esp + 4 : esp);
  let inStep = true;
  return addresses.map((pc, depth) => {
    const caller = addresses.at(depth + 1);
    if (caller !== undefined) inStep &&= readWord(cpu, slots[depth]) === caller + 1;
    // A function that aligns its stack, as `main` does, keeps only a copy of its return address.
    const aligns = REALIGNS.equals(code.read(code.functionAt(pc)?.address ?? pc, REALIGNS.length));
    return inStep && !aligns && caller !== undefined ? slots[depth] + 4 : undefined;
  });
}

/** The top of the stack counts, for a function whose frame is not yet set up, or taken down. */
export function returnSlots(cpu: Processor): number[] {
  let below = cpu.get('esp');
  const slots = [below, below + 4];
  for (const frame of frames(cpu)) {
    if (frame < below || frame - below >= LARGEST_FRAME) break;
    if (slots.push(frame + 4) === MAX_DEPTH.slots) break;
    below = frame + 8;
  }
  return slots;
}

export function returnAddresses(cpu: Processor): number[] {
  return returnSlots(cpu)
    .map((slot) => readWord(cpu, slot))
    .filter((word): word is number => word !== undefined && followsCall(cpu, word));
}

export function mayReturnTo(cpu: Processor, address: number): boolean {
  if (!followsCall(cpu, address)) return false;
  const word = Buffer.alloc(4);
  word.writeUInt32LE(address);
  return Buffer.from(cpu.read(cpu.get('esp'), PAGE_SIZE)).includes(word);
}
