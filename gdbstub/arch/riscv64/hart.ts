// Reads a hart's registers and memory as addresses: numbers, negative in the upper half.

import { RISCV_CSRS, type Hart } from '../../../emulator/index.js';

const SV39 = 8n << 60n;
const ROOT_PAGE = (1n << 44n) - 1n;

export const toAddress = (value: bigint): number => Number(BigInt.asIntN(64, value));
export const addressIn = (hart: Hart, register: number): number => toAddress(hart.get(register));

export function csr(hart: Hart, name: keyof typeof RISCV_CSRS): bigint {
  return hart.getCsr(RISCV_CSRS[name]) ?? 0n;
}

/** An address space goes by the physical address of its root table. 0 is none. */
export const spaceOf = (satp: bigint): number =>
  satp >> 60n ? Number(satp & ROOT_PAGE) * 4096 : 0;

export function satpOf(space: number | undefined): bigint | undefined {
  return space === undefined
    ? undefined
    : space === 0
      ? 0n
      : SV39 | BigInt(Math.floor(space / 4096));
}

const wordIn = (bytes: Uint8Array, at: number): number =>
  bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);

export function readPointer(hart: Hart, address: number, satp?: bigint): number | undefined {
  const bytes = hart.read(address, 8, satp);
  return bytes.length === 8 ? wordIn(bytes, 4) * 2 ** 32 + (wordIn(bytes, 0) >>> 0) : undefined;
}
