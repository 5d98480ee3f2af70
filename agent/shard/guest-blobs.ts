// The disks and programs that guests' records name, on their way to the job's store.
import { blobsOfGuests, type BlobStore, type GuestRecord } from '../../protocol/index.js';

export class GuestBlobs {
  private readonly offered = new Map<string, Uint8Array>();
  private readonly storing = new Map<string, Promise<unknown>>();

  /** `early` starts to store each when it is offered, which a core that is idle does for free. */
  constructor(
    private readonly store: BlobStore,
    private readonly early: boolean,
  ) {}

  offer(blobs: Map<string, Uint8Array>): void {
    for (const [digest, bytes] of blobs) {
      this.offered.set(digest, bytes);
      // An error comes again from `keep`, if the blob matters.
      if (this.early) this.put(digest).catch(() => undefined);
    }
  }

  /** Stores those that these records name, and forgets the others. */
  async keep(records: readonly GuestRecord[]): Promise<void> {
    for (const digest of blobsOfGuests(records)) await this.put(digest);
    this.offered.clear();
    await this.settle();
  }

  /** Waits until the store is no longer in use. */
  async settle(): Promise<void> {
    await Promise.allSettled(this.storing.values());
  }

  private put(digest: string): Promise<unknown> {
    if (!this.storing.has(digest)) {
      this.storing.set(digest, this.store.put(this.offered.get(digest)!, digest));
    }
    return this.storing.get(digest)!;
  }
}
