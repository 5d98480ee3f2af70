// The I/O ports. One that no device claims reads as all ones and ignores writes, as on a real bus.

export interface PortDevice {
  read(port: number, size: number): number;
  write(port: number, value: number, size: number): void;
  /** Whether a port takes 16 and 32 bits at once. Otherwise a wide access is one for each byte. */
  isWide?(port: number): boolean;
  /** Up to `limit` bytes of the buffer behind a wide port, which count as moved. */
  take?(port: number, size: number, limit: number, write: boolean): Uint8Array | undefined;
}

export class PortBus {
  private readonly devices = new Map<number, PortDevice>();

  attach(device: PortDevice, first: number, count = 1): void {
    for (let port = first; port < first + count; port++) this.devices.set(port, device);
  }

  read(port: number, size: number): number {
    const device = this.devices.get(port);
    if (size === 1) return device ? device.read(port, 1) & 0xff : 0xff;
    if (device?.isWide?.(port)) return device.read(port, size);
    let value = 0;
    for (let i = 0; i < size; i++) value |= this.read(port + i, 1) << (8 * i);
    return value;
  }

  write(port: number, size: number, value: number): void {
    const device = this.devices.get(port);
    if (size === 1 || device?.isWide?.(port)) return device?.write(port, value, size);
    for (let i = 0; i < size; i++) this.write(port + i, 1, (value >> (8 * i)) & 0xff);
  }

  take(port: number, size: number, limit: number, write: boolean): Uint8Array | undefined {
    return this.devices.get(port)?.take?.(port, size, limit, write);
  }
}
