// `fxsave` and `fxrstor`, with which kernels switch the x87 between processes. As on a processor
// without SSE, the part of the image that belongs to SSE is neither written nor read.

import { Fault, GP, NM } from '../../fault.js';
import type { Cpu, Handler } from '../cpu.js';
import { CR0_EM, CR0_TS } from '../state.js';

const IMAGE_BYTES = 512;
const TAGS_AT = 4;
const STACK_AT = 32;
const EMPTY = 3;
const EIGHT = [0, 1, 2, 3, 4, 5, 6, 7];

/** Each field's offset and size. A selector's reserved half counts with it. */
const FIELDS = [
  ['fctrl', 0, 2],
  ['fstat', 2, 2],
  ['fop', 6, 2],
  ['fioff', 8, 4],
  ['fiseg', 12, 4],
  ['fooff', 16, 4],
  ['foseg', 20, 4],
] as const;

function locateImage(cpu: Cpu, write: boolean): number {
  if (cpu.cr0 & (CR0_EM | CR0_TS)) throw new Fault(NM);
  const linear = cpu.linear(cpu.segment, cpu.offset, IMAGE_BYTES, write);
  if (linear & 15) throw new Fault(GP, 0);
  return linear;
}

export const fxsave = {
  fxsave(cpu) {
    const { fpu, mmu, user } = cpu;
    const image = locateImage(cpu, true);
    mmu.checkWritable(image, IMAGE_BYTES, user);
    const write = (at: number, size: number, value: number): void =>
      mmu.write((image + at) | 0, size, value, user);
    for (const [name, at, size] of FIELDS) write(at, size, fpu.getControl(name));
    // The image has one bit for each register: whether it is in use.
    const tags = fpu.getControl('ftag');
    const inUse = (bits: number, i: number): number =>
      bits | (+(((tags >> (2 * i)) & 3) !== EMPTY) << i);
    write(TAGS_AT, 2, EIGHT.reduce(inUse, 0));
    for (const i of EIGHT) {
      const bytes = fpu.getStack(i);
      for (let n = 0; n < 16; n++) write(STACK_AT + 16 * i + n, 1, bytes[n] ?? 0);
    }
  },
  fxrstor(cpu) {
    const { fpu, mmu, user } = cpu;
    const image = locateImage(cpu, false);
    const bytes = Buffer.alloc(STACK_AT + 16 * 8);
    for (let at = 0; at < bytes.length; at += 4) {
      bytes.writeInt32LE(mmu.read((image + at) | 0, 4, user), at);
    }
    for (const [name, at, size] of FIELDS) fpu.setControl(name, bytes.readUIntLE(at, size));
    const empty = (tags: number, i: number): number =>
      bytes[TAGS_AT] & (1 << i) ? tags : tags | (EMPTY << (2 * i));
    fpu.setControl('ftag', EIGHT.reduce(empty, 0));
    for (const i of EIGHT) fpu.setStack(i, bytes.subarray(STACK_AT + 16 * i).subarray(0, 10));
  },
} satisfies Record<string, Handler>;
