// What the FPU needs from the integer unit while it executes one instruction.

export interface FpuHost {
  /** The memory operand's bytes, from offset 0. May throw a fault. */
  load(length: number): DataView;
  /** 128 bytes in which the FPU prepares a store. */
  readonly scratch: DataView;
  /** Writes the start of `scratch` to the memory operand, all or nothing. May throw a fault. */
  store(length: number): void;
  getEflags(): number;
  setEflags(value: number): void;
  setAx(value: number): void;
  readonly operandBits: 16 | 32;
  readonly protectedMode: boolean;
  /** Where the instruction starts, prefixes included. */
  readonly cs: number;
  readonly ip: number;
  /** Where its memory operand lies, if it has one. */
  readonly dataSelector: number;
  readonly dataOffset: number;
}
