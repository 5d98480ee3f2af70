// Configuration mechanism 1 of a PCI bus with nothing on it: a kernel that scans it finds the bus,
// reads all ones from every slot, and goes on.

import type { Arena } from '../../core/arena.js';
import type { PortDevice } from './port-bus.js';

export const PCI_CONFIG_ADDRESS = 0xcf8;

/** The enable bit, and the numbers of the bus, device, function and register. */
const DEFINED = 0x80fffffc;

export class Pci implements PortDevice {
  private readonly address: Int32Array;

  constructor(arena: Arena) {
    this.address = arena.ints(1);
  }

  /** So a write to it does not spill into the reset register next door. */
  isWide(): boolean {
    return true;
  }

  read(_port: number, size: number): number {
    return size === 4 ? this.address[0] : 0xffff;
  }

  write(_port: number, value: number, size: number): void {
    if (size === 4) this.address[0] = value & DEFINED;
  }
}
