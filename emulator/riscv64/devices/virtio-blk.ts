// A virtio block device: its configuration space, and what each request does to the disk.

import { SECTOR_BYTES, type Disk } from '../../devices/disk.js';
import type { VirtioDevice } from './virtio-mmio.js';
import { BrokenQueue, type Buffers, type Request } from './virtqueue.js';

const VIRTIO_BLK_F_BLK_SIZE = 1 << 6;
const VIRTIO_BLK_F_FLUSH = 1 << 9;

const VIRTIO_BLK_T_IN = 0;
const VIRTIO_BLK_T_OUT = 1;
const VIRTIO_BLK_T_FLUSH = 4;
const VIRTIO_BLK_T_GET_ID = 8;

const VIRTIO_BLK_S_OK = 0;
const VIRTIO_BLK_S_IOERR = 1;
const VIRTIO_BLK_S_UNSUPP = 2;

const HEADER_BYTES = 16;
const CAPACITY = 0;
const BLK_SIZE = 20;

export class VirtioBlk implements VirtioDevice {
  readonly id = 2;
  readonly features = VIRTIO_BLK_F_BLK_SIZE | VIRTIO_BLK_F_FLUSH;
  readonly config = Buffer.alloc(BLK_SIZE + 4);
  private readonly sector = new Uint8Array(SECTOR_BYTES);

  constructor(private readonly disk: Disk) {
    this.config.writeBigUInt64LE(BigInt(disk.sectors), CAPACITY);
    this.config.writeUInt32LE(SECTOR_BYTES, BLK_SIZE);
  }

  serve({ readable, writable }: Request): void {
    if (readable.remaining < HEADER_BYTES || writable.remaining === 0) {
      throw new BrokenQueue('a request lacks its header or its status');
    }
    const header = readable.read(HEADER_BYTES);
    const status = this.execute(
      header.readUInt32LE(0),
      Number(header.readBigUInt64LE(8)),
      readable,
      writable,
    );
    writable.skip(writable.remaining - 1);
    writable.write(Uint8Array.of(status));
  }

  /** Leaves the last writable byte, which is for the status that it returns. */
  private execute(type: number, first: number, readable: Buffers, writable: Buffers): number {
    if (type === VIRTIO_BLK_T_FLUSH) return VIRTIO_BLK_S_OK;
    if (type === VIRTIO_BLK_T_GET_ID) {
      // The drive has no serial number: the string is empty.
      if (writable.remaining > 1) writable.write(Uint8Array.of(0));
      return VIRTIO_BLK_S_OK;
    }
    if (type !== VIRTIO_BLK_T_IN && type !== VIRTIO_BLK_T_OUT) return VIRTIO_BLK_S_UNSUPP;

    const count =
      (type === VIRTIO_BLK_T_IN ? writable.remaining - 1 : readable.remaining) / SECTOR_BYTES;
    if (!Number.isInteger(count) || first + count > this.disk.sectors) return VIRTIO_BLK_S_IOERR;
    for (let sector = first; sector < first + count; sector++) {
      if (type === VIRTIO_BLK_T_OUT) {
        this.disk.write(sector, readable.read(SECTOR_BYTES));
      } else {
        this.disk.read(sector, this.sector, 0);
        writable.write(this.sector);
      }
    }
    return VIRTIO_BLK_S_OK;
  }
}
