/**
 * Registers in the physical address space. The board checks an access's size and alignment, and splits
 * one of 8 bytes in two, the low half first. Values are unsigned.
 */
export interface Device {
  /** The sizes of access that it answers. Any other is an access fault. */
  readonly sizes: readonly number[];
  read(offset: number, size: number): number;
  write(offset: number, size: number, value: number): void;
}
