// What the next instruction takes its values from and puts them in, so that a value can be followed
// back through a run on any architecture.

export type Place =
  | { register: string }
  /** `pointer` has the registers that make up the address. */
  | { address: number; size: number; pointer: Input[] };

export type Input = Place & {
  /** Before the instruction. Memory that cannot be read counts as 0. */
  value: bigint;
  /** Its factor, where the result is a sum of multiples of the inputs and a constant. */
  weight?: number;
};

export interface Move {
  to: Place;
  /** None for a constant. */
  from: Input[];
  /** An `outside` value is from a device or from the processor itself. */
  kind: 'copy' | 'compute' | 'fill' | 'outside';
}

export interface DataFlow {
  /** Pushing and popping are not counted as changes of the stack pointer. */
  moves: Move[];
  /** What decides a condition; where an indirect jump or a return goes; what is sent to a port. */
  tested: Input[];
  target: Input[];
  sent: Input[];
}

export const STACK_POINTER = 'sp';
/** Stands for the registers that a trap itself fills in. */
export const TRAP_REGISTER = 'trap ';

export const noFlow = (): DataFlow => ({ moves: [], tested: [], target: [], sent: [] });

export function memoryAt(
  cpu: { read(address: number, length: number): Uint8Array },
  address: number,
  size: number,
  pointer: Input[],
): Input {
  const value = Buffer.concat([cpu.read(address, size)], 8).readBigUInt64LE();
  return { address, size, pointer, value };
}
