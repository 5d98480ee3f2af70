// A channel's blobs, in an Object Store bucket of its own. Also carries any message that is too
// large for NATS: it travels as a blob, and its digest in a header.
//
// Objects are laid out as the client's own ObjectStore does it: chunks, then a description in JSON.
// That class is not used, because it would need rights that an agent must not have: to create
// consumers when it reads, and to purge streams when two agents write the same blob at once.
import { createHash, randomBytes } from 'node:crypto';
import * as nats from 'nats';
import { BlobError, BlobStore, checkDigest } from '../blobs.js';
import {
  errorCodeOf,
  MESSAGE_NOT_FOUND,
  WRONG_LAST_SEQUENCE,
  type Connection,
} from './connection.js';
import * as names from './names.js';

const BLOB_HEADER = 'Xv6farm-Blob';
const CHUNK_BYTES = 512 << 10;
const HEADER_ROOM = 1024;

type Description = Pick<nats.ObjectInfo, 'nuid' | 'chunks' | 'digest'>;
/** Servers have taken `next_by_subj` since 2.9. The client's types know it only for direct gets. */
type Query = nats.MsgRequest | { seq: number; next_by_subj: string };

export class ObjectBlobStore extends BlobStore {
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
    return this.known().has(digest) || (await this.describe(digest)) !== undefined;
  }

  async getPacked(digest: string): Promise<Uint8Array> {
    const { address } = this.connection;
    const object = await this.describe(digest);
    if (!object) throw new BlobError(`blob ${digest} is missing from ${address}`);
    const next_by_subj = names.chunksSubject(this.channel, object.nuid);
    const chunks: Uint8Array[] = [];
    for (let seq = 1; chunks.length < object.chunks;) {
      const chunk = await this.find(
        object.chunks === 1 ? { last_by_subj: next_by_subj } : { seq, next_by_subj },
      );
      if (!chunk) break;
      chunks.push(chunk.data);
      seq = chunk.seq + 1;
    }
    const packed = Buffer.concat(chunks);
    if (checksumOf(packed) === object.digest) return packed;
    throw new BlobError(`blob ${digest} is damaged on ${address}`);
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

  private async describe(digest: string): Promise<Description | undefined> {
    const last_by_subj = names.objectSubject(this.channel, checkDigest(digest));
    const message = await this.find({ last_by_subj });
    if (message) this.known().add(digest);
    return message?.json<Description>();
  }

  private find(query: Query): Promise<nats.StoredMsg | undefined> {
    const { streams } = this.connection.jsm;
    const ask = (): Promise<nats.StoredMsg | undefined> =>
      streams.getMessage(names.blobsStream(this.channel), query).catch((error: unknown) => {
        if (errorCodeOf(error) === MESSAGE_NOT_FOUND) return undefined;
        throw error;
      });
    return this.connection.persist(ask, this.closed);
  }

  private async upload(digest: string, packed: Uint8Array): Promise<void> {
    const { connection, channel } = this;
    const size = Math.min(CHUNK_BYTES, this.room);
    const attempt = async (): Promise<void> => {
      // New for each attempt, so that no chunk is there twice.
      const nuid = randomBytes(11).toString('hex');
      let chunks = 0;
      for (let at = 0; at < packed.length; at += size, chunks++) {
        const chunk = packed.subarray(at, at + size);
        await connection.js.publish(names.chunksSubject(channel, nuid), chunk);
      }
      const description = JSON.stringify({
        ...{ bucket: names.blobsBucket(channel), name: digest, nuid, chunks },
        size: packed.length,
        digest: checksumOf(packed),
        mtime: new Date().toISOString(),
        options: { max_chunk_size: size },
      });
      // The first writer wins. A later one's chunks go when the bucket does.
      const headers = nats.headers();
      headers.set('Nats-Expected-Last-Subject-Sequence', '0');
      await connection.js.publish(names.objectSubject(channel, digest), description, { headers });
    };
    await connection.persist(attempt, this.closed).catch((error: unknown) => {
      if (errorCodeOf(error) !== WRONG_LAST_SEQUENCE) throw error;
    });
    this.known().add(digest);
  }

  private known(): Set<string> {
    if (this.generation !== this.connection.generation) this.present = new Set();
    this.generation = this.connection.generation;
    return this.present;
  }
}

function checksumOf(packed: Uint8Array): string {
  return `SHA-256=${names.paddedBase64url(createHash('sha256').update(packed).digest())}`;
}
