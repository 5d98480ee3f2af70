// A channel's blobs, in an Object Store bucket of its own. Also carries any message that is too
// large for NATS: it travels as a blob, and its digest in a header.
import * as nats from 'nats';
import { BlobError, BlobStore, checkDigest } from '../blobs.js';
import {
  errorCodeOf,
  MESSAGE_NOT_FOUND,
  WRONG_LAST_SEQUENCE,
  type Connection,
} from './connection.js';
import { blobsBucket, blobsStream, chunksSubject } from './names.js';

const BLOB_HEADER = 'Xv6farm-Blob';
const CHUNK_BYTES = 256 << 10;
const HEADER_ROOM = 1024;
/** A download that gives no chunk for so long is started again. */
const STALL_MS = 10_000;

export class ObjectBlobStore extends BlobStore {
  private bucket: nats.ObjectStore | undefined;
  private present = new Set<string>();
  private generation = 0;
  private readonly uploads = new Map<string, Promise<void>>();

  /** @param closed aborts when the channel is gone */
  constructor(
    private readonly connection: Connection,
    private readonly channel: string,
    private readonly closed: AbortSignal,
  ) {
    super();
  }

  async has(digest: string): Promise<boolean> {
    if (this.known().has(checkDigest(digest))) return true;
    const found = await this.withBucket((bucket) => bucket.info(digest));
    if (found) this.known().add(digest);
    return found !== null;
  }

  async getPacked(digest: string): Promise<Uint8Array> {
    const packed = await this.withBucket(async (bucket) => {
      const info = await bucket.info(checkDigest(digest));
      if (!info) return undefined;
      return info.chunks === 1 ? this.onlyChunk(info.nuid) : download(bucket, digest);
    });
    if (!packed) throw new BlobError(`blob ${digest} is missing from ${this.connection.address}`);
    this.known().add(digest);
    return packed;
  }

  putPacked(digest: string, packed: Uint8Array): Promise<void> {
    let upload = this.uploads.get(checkDigest(digest));
    if (!upload) {
      upload = this.upload(digest, packed).finally(() => this.uploads.delete(digest));
      this.uploads.set(digest, upload);
    }
    return upload;
  }

  /** The body and headers of a message that holds these bytes. */
  async wrap(bytes: Uint8Array): Promise<{ body: Uint8Array; headers?: nats.MsgHdrs }> {
    if (bytes.length <= this.room) return { body: bytes };
    const headers = nats.headers();
    headers.set(BLOB_HEADER, await this.put(bytes));
    return { body: nats.Empty, headers };
  }

  /** Gives the bytes at once, unless they have to be fetched. */
  unwrap(message: { data: Uint8Array; headers?: nats.MsgHdrs }): Uint8Array | Promise<Uint8Array> {
    const digest = message.headers?.get(BLOB_HEADER);
    return digest ? this.get(digest) : message.data;
  }

  private get room(): number {
    return (this.connection.nc.info?.max_payload ?? 1 << 20) - HEADER_ROOM;
  }

  // Nearly every blob is one chunk. The client would make a consumer on the server to read it.
  private async onlyChunk(nuid: string): Promise<Uint8Array | undefined> {
    const last_by_subj = chunksSubject(this.channel, nuid);
    try {
      const { streams } = this.connection.jsm;
      return (await streams.getMessage(blobsStream(this.channel), { last_by_subj })).data;
    } catch (error) {
      if (errorCodeOf(error) === MESSAGE_NOT_FOUND) return undefined;
      throw error;
    }
  }

  private async upload(digest: string, packed: Uint8Array): Promise<void> {
    const meta = { name: digest, options: { max_chunk_size: Math.min(CHUNK_BYTES, this.room) } };
    try {
      // The first writer wins. A second would delete the chunks that a reader is in the middle of.
      await this.withBucket((bucket) => bucket.putBlob(meta, packed, { previousRevision: 0 }));
    } catch (error) {
      if (errorCodeOf(error) !== WRONG_LAST_SEQUENCE) throw error;
    }
    this.known().add(digest);
  }

  private known(): Set<string> {
    if (this.generation !== this.connection.generation) this.present = new Set();
    this.generation = this.connection.generation;
    return this.present;
  }

  private withBucket<T>(action: (bucket: nats.ObjectStore) => Promise<T>): Promise<T> {
    const { js, jsm } = this.connection;
    return this.connection.persist(async () => {
      if (!this.bucket) {
        // Opening a bucket that is not there would create it, and nobody would remove it again.
        await jsm.streams.info(blobsStream(this.channel));
        this.bucket = await js.views.os(blobsBucket(this.channel));
      }
      return action(this.bucket);
    }, this.closed);
  }
}

// The client's own getBlob waits for ever if the server goes away in the middle.
async function download(bucket: nats.ObjectStore, name: string): Promise<Buffer | undefined> {
  const result = await bucket.get(name);
  if (!result) return undefined;
  result.error.catch(() => undefined);
  const reader = result.data.getReader();
  let stalled = false;
  const watchdog = setTimeout(() => {
    stalled = true;
    reader.cancel().catch(() => undefined);
  }, STALL_MS).unref();
  try {
    const chunks: Uint8Array[] = [];
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      chunks.push(next.value);
      watchdog.refresh();
    }
    if (stalled) throw nats.NatsError.errorForCode(nats.ErrorCode.Timeout);
    return Buffer.concat(chunks);
  } finally {
    clearTimeout(watchdog);
  }
}
