// The images that `fnstenv` and `fnsave` write and `fldenv` and `frstor` read. There are four
// layouts: seven fields of 16 or 32 bits, with pointers as in protected mode or as in real mode.

import type { FpuHost } from './host.js';
import type { Registers } from './registers.js';
import { EXCEPTIONS } from './status.js';

const STACK_BYTES = 80;
/** Processors write ones to the reserved half of a 32-bit field. */
const RESERVED = 0xffff0000;

const environmentBytes = (host: FpuHost): number => (7 * host.operandBits) / 8;

function pointerFields(registers: Registers, host: FpuHost): number[] {
  const { codeSelector, codeOffset, dataSelector, dataOffset, opcode } = registers;
  if (host.protectedMode) {
    return [codeOffset, codeSelector | (opcode << 16), dataOffset, dataSelector | RESERVED];
  }
  const code = codeSelector * 16 + codeOffset;
  const data = dataSelector * 16 + dataOffset;
  return [code | RESERVED, ((code >>> 16) << 12) | opcode, data | RESERVED, (data >>> 16) << 12];
}

function encode(registers: Registers, host: FpuHost): void {
  const words = [registers.control, registers.status, registers.tags];
  const fields = [...words.map((word) => word | RESERVED), ...pointerFields(registers, host)];
  fields.forEach((field, n) => {
    if (host.operandBits === 32) host.scratch.setInt32(4 * n, field, true);
    else host.scratch.setInt16(2 * n, field, true);
  });
}

function decode(registers: Registers, host: FpuHost, image: DataView): void {
  const field = (n: number): number =>
    host.operandBits === 32 ? image.getUint32(4 * n, true) : image.getUint16(2 * n, true);
  registers.control = field(0);
  registers.status = field(1);
  registers.tags = field(2);
  if (host.protectedMode) {
    registers.setCodePointer(field(4), field(3));
    registers.setDataPointer(field(6), field(5));
    registers.opcode = field(4) >>> 16;
  } else {
    const linear = (n: number): number => (field(n) & 0xffff) | ((field(n + 1) >>> 12) << 16);
    registers.setCodePointer(0, linear(3));
    registers.setDataPointer(0, linear(5));
    registers.opcode = field(4);
  }
}

export function storeEnvironment(registers: Registers, host: FpuHost): void {
  encode(registers, host);
  host.store(environmentBytes(host));
  registers.control |= EXCEPTIONS;
}

export function loadEnvironment(registers: Registers, host: FpuHost): void {
  decode(registers, host, host.load(environmentBytes(host)));
}

export function save(registers: Registers, host: FpuHost): void {
  const start = environmentBytes(host);
  encode(registers, host);
  for (let i = 0; i < 8; i++) registers.copyOut(i, host.scratch, start + 10 * i);
  host.store(start + STACK_BYTES);
  registers.initialize();
}

export function restore(registers: Registers, host: FpuHost): void {
  const start = environmentBytes(host);
  const image = host.load(start + STACK_BYTES);
  decode(registers, host, image);
  for (let i = 0; i < 8; i++) registers.copyIn(i, image, start + 10 * i);
}
