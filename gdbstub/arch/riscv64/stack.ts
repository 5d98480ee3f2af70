// Call stacks, by frame pointers. A frame ends with the return address and the caller's frame
// pointer, or in a leaf with the latter alone. Each return address must follow a call, so a stack
// that is damaged, or has no frame pointers, ends early rather than lies.

import type { Hart } from '../../../emulator/index.js';
import { remembered } from '../code-facts.js';
import { PAGE_SIZE, type Code } from '../inspector.js';
import {
  FP,
  instructionAt,
  instructionsAt,
  isBranch,
  isCall,
  isJump,
  isReturn,
  RA,
  SP,
} from './decode.js';
import { addressIn, readPointer } from './hart.js';

const MAX_DEPTH = 24;
const LARGEST_FRAME = 16 * PAGE_SIZE;
const EPILOGUE_BYTES = 64;

export function callBefore(code: Pick<Code, 'read'>, address: number): number | undefined {
  return [address - 4, address - 2].find((start) => {
    const instruction = instructionAt(code, start);
    return instruction && start + instruction.size === address && isCall(instruction);
  });
}

/** Where the frames from `frame` outwards keep their return addresses. */
function* slotsFrom(hart: Hart, frame: number | undefined): Generator<number> {
  let below = addressIn(hart, SP);
  for (let depth = 0; frame !== undefined && depth < MAX_DEPTH; depth++) {
    if (frame <= below || frame - below > LARGEST_FRAME) return;
    yield frame - 8;
    [below, frame] = [frame, readPointer(hart, frame - 16)];
  }
}

/** What the function at `pc` has saved so far. `none` also holds once it has taken its frame down. */
const frameAt = remembered((code, pc): 'none' | 'leaf' | 'full' | 'unknown' => {
  const start = code.functionAt(pc)?.address;
  if (start === undefined) return code.holdsCode(pc) ? 'full' : 'none';
  for (const instruction of instructionsAt(code, pc, EPILOGUE_BYTES)) {
    if (isReturn(instruction)) return 'none';
    const { rd } = instruction;
    if (isJump(instruction) || isBranch(instruction) || rd === FP || rd === RA) break;
  }
  const before = [...instructionsAt(code, start, pc - start)];
  if (!before.some(({ op, rd, rs1 }) => op === 'addi' && rd === FP && rs1 === SP)) {
    return before.some(isCall) ? 'unknown' : 'none';
  }
  return before.some(({ op, rs2 }) => op === 'sd' && rs2 === RA) ? 'full' : 'leaf';
});

const endsCall = remembered(
  (code, last) => code.holdsCode(last) && callBefore(code, last + 1) !== undefined,
);

export function backtrace(hart: Hart, code: Code, pc = hart.linearPc): number[] {
  const [kind, frame] = [frameAt(code, pc), addressIn(hart, FP)];
  if (kind === 'unknown') return [pc];
  const slots = [...slotsFrom(hart, kind === 'leaf' ? readPointer(hart, frame - 8) : frame)];
  const callers = slots.map((slot) => readPointer(hart, slot));
  if (kind !== 'full') callers.unshift(addressIn(hart, RA));
  const addresses = [pc];
  for (const caller of callers) {
    if (caller === undefined || !endsCall(code, caller - 1)) break;
    addresses.push(caller - 1);
  }
  return addresses;
}

export function frameBases(hart: Hart, code: Code): (number | undefined)[] {
  const [kind, frame] = [frameAt(code, hart.linearPc), addressIn(hart, FP)];
  if (kind === 'unknown') return [];
  const slots = [...slotsFrom(hart, kind === 'leaf' ? readPointer(hart, frame - 8) : frame)];
  const bases = slots.map((slot) => slot + 8);
  return kind === 'full' ? bases : [kind === 'leaf' ? frame : undefined, ...bases];
}

/** With no file to say whether the innermost frame is a leaf's, it is read both ways. */
export function returnSlots(hart: Hart): number[] {
  const frame = addressIn(hart, FP);
  return [...slotsFrom(hart, frame), ...slotsFrom(hart, readPointer(hart, frame - 8))];
}

export function returnAddresses(hart: Hart): number[] {
  return [addressIn(hart, RA), ...returnSlots(hart).map((slot) => readPointer(hart, slot))].filter(
    (address): address is number =>
      address !== undefined && callBefore(hart, address) !== undefined,
  );
}

export function mayReturnTo(hart: Hart, address: number): boolean {
  if (callBefore(hart, address) === undefined) return false;
  const word = Buffer.alloc(8);
  word.writeBigInt64LE(BigInt(address));
  const stack = Buffer.from(hart.read(addressIn(hart, SP), PAGE_SIZE));
  return addressIn(hart, RA) === address || stack.includes(word);
}
