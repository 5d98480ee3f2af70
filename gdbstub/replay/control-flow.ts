// Tells one flow of control from another, on whichever CPU it runs, without knowing the kernel's
// data structures. Each flow has a kernel stack of its own, which the TSS names while it is in
// user mode.

import type { Processor } from '../../emulator/index.js';

export const PAGE_SIZE = 4096;
const TSS_ESP0 = 4;
const MOST_FRAMES = 64;
const LARGEST_FRAME = 16 * PAGE_SIZE;

const pageOf = (address: number) => Math.floor(address / PAGE_SIZE);

export function readWord(cpu: Processor, address: number): number | undefined {
  const bytes = cpu.read(address >>> 0, 4);
  if (bytes.length < 4) return undefined;
  return (bytes[0] | (bytes[1] << 8) | (bytes[2] << 16) | (bytes[3] << 24)) >>> 0;
}

function kernelStackTop(cpu: Processor): number {
  const { selector, base } = cpu.segment('tr');
  return (selector && readWord(cpu, base + TSS_ESP0)) || 0;
}

/** A flow of control, as it stood on some CPU at some moment. */
export class Context {
  readonly pc: number;
  readonly user: boolean;
  private readonly sp: number;
  private readonly stackTop: number;
  private readonly stackPages: Set<number>;

  /** `slots` are more addresses on its stack, which may span pages. */
  constructor(cpu: Processor, slots: number[] = []) {
    this.pc = cpu.linearPc;
    this.sp = cpu.get('esp');
    this.user = cpu.cpl === 3;
    this.stackTop = this.user ? kernelStackTop(cpu) : 0;
    this.stackPages = new Set([this.sp, ...slots].map(pageOf));
  }

  /** Whether `cpu` runs this flow in the same mode, wherever it has got to. */
  isOn(cpu: Processor): boolean {
    if (this.user !== (cpu.cpl === 3)) return false;
    if (this.user) return kernelStackTop(cpu) === this.stackTop;
    // The TSS is no guide here: a kernel changes it some way before it changes stacks.
    const sp = cpu.get('esp');
    return this.stackPages.has(pageOf(sp)) || this.stackPages.has(pageOf(sp - 1));
  }

  /** Whether `cpu` runs this flow, and it stands exactly where it stood. */
  standsOn(cpu: Processor): boolean {
    return cpu.linearPc === this.pc && cpu.get('esp') === this.sp && this.isOn(cpu);
  }
}

/** Whether the instruction that ends at `address` could be a call. */
function followsCall(cpu: Processor, address: number): boolean {
  const isIndirect = (length: number) => {
    const [opcode, modrm] = cpu.read((address - length) >>> 0, 2);
    return opcode === 0xff && (modrm & 0x38) === 0x10;
  };
  return cpu.read((address - 5) >>> 0, 1)[0] === 0xe8 || [2, 3, 4, 6, 7].some(isIndirect);
}

/**
 * Where on the stack the calls under way keep their return addresses, by the chain of frame pointers. The top of the stack
 * is included for a function that has not yet set its frame up, or has taken it down.
 */
export function returnSlots(cpu: Processor): number[] {
  const sp = cpu.get('esp');
  const slots = [sp, sp + 4];
  let frame = cpu.get('ebp');
  for (
    let below = sp;
    frame >= below && frame - below < LARGEST_FRAME && slots.length < MOST_FRAMES;
  ) {
    slots.push(frame + 4);
    below = frame + 8;
    frame = readWord(cpu, frame) ?? 0;
  }
  return slots;
}

export function returnAddresses(cpu: Processor): number[] {
  return returnSlots(cpu)
    .map((slot) => readWord(cpu, slot))
    .filter((word): word is number => word !== undefined && followsCall(cpu, word));
}

/** A looser test than returnAddresses(), which also serves code without frame pointers. */
export function mayReturnTo(cpu: Processor, address: number): boolean {
  if (!followsCall(cpu, address)) return false;
  const word = Buffer.alloc(4);
  word.writeUInt32LE(address);
  return Buffer.from(cpu.read(cpu.get('esp'), PAGE_SIZE)).includes(word);
}
