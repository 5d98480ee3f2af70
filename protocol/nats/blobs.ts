// A channel's blobs, in a stream of its own. Also carries any message that is too large for NATS: it
// travels as a blob, and its digest in a header.
//
// A blob is the last message on the subject of its digest, so it takes one round trip each way. A
// large one is sent as parts first, which that message then names. The client's Object Store takes
// three times the round trips, and rights that an agent must not have: to create consumers when it
// reads, and to purge streams when two agents write the same blob at once.
import { randomBytes } from 'node:crypto';
import * as nats from 'nats';
import { BlobError, BlobStore, checkDigest } from '../blobs.js';
import { errorCodeOf, MESSAGE_NOT_FOUND, type Connection } from './connection.js';
import { blobsStream, blobSubject } from './names.js';
import { publishOn, type Message } from './streams.js';

const BLOB_HEADER = 'Xv6farm-Blob';
/** The names of the parts that come before this message's own bytes: a prefix and a count. */
const PARTS_HEADER = 'Xv6farm-Parts';
const PART_BYTES = 512 << 10;
const HEADER_ROOM = 1024;
/** What an agent has just written, it reads again for its cache, and for an explanation. */
const RECENT_BYTES = 4 << 20;
const RECENT_BLOBS = 128;

export class NatsBlobStore extends BlobStore {
  private present = new Set<string>();
  private generation = 0;
  private readonly uploads = new Map<string, Promise<void>>();
  private readonly recent = new Map<string, Uint8Array>();
  private recentBytes = 0;

  /** @param closed aborts when the channel is gone */
  constructor(
    private readonly connection: Connection,
    private readonly channel: string,
    private readonly closed: AbortSignal,
  ) {
    super();
  }

  /** Only of what has passed through here: to ask the server costs as much as to send the blob. */
  async has(digest: string): Promise<boolean> {
    return this.known().has(digest);
  }

  async getPacked(digest: string): Promise<Uint8Array> {
    const recent = this.recent.get(digest);
    if (recent) return recent;
    const last = await this.read(digest, checkDigest(digest));
    const [, prefix, count] = /^([0-9a-f]+) (\d+)$/.exec(last.header.get(PARTS_HEADER)) ?? [];
    const parts: Uint8Array[] = [];
    while (parts.length < Number(count ?? 0)) {
      parts.push((await this.read(digest, `${prefix}-${parts.length}`)).data);
    }
    this.known().add(digest);
    return Buffer.concat([...parts, last.data]);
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
  async wrap(bytes: Uint8Array): Promise<Message> {
    if (bytes.length <= this.room) return { body: bytes };
    return { body: nats.Empty, headers: headersOf(BLOB_HEADER, await this.put(bytes)) };
  }

  /** Gives the bytes at once, unless they have to be fetched. */
  unwrap(message: { data: Uint8Array; headers?: nats.MsgHdrs }): Uint8Array | Promise<Uint8Array> {
    const digest = message.headers?.get(BLOB_HEADER);
    return digest ? this.get(digest) : message.data;
  }

  private get room(): number {
    return (this.connection.nc.info?.max_payload ?? 1 << 20) - HEADER_ROOM;
  }

  private async read(digest: string, name: string): Promise<nats.StoredMsg> {
    const { connection, channel } = this;
    const query = { last_by_subj: blobSubject(channel, name) };
    try {
      const ask = (): Promise<nats.StoredMsg> =>
        connection.jsm.streams.getMessage(blobsStream(channel), query);
      return await connection.persist(ask, this.closed);
    } catch (error) {
      if (errorCodeOf(error) !== MESSAGE_NOT_FOUND) throw error;
      this.present.delete(digest);
      throw new BlobError(`blob ${digest} is missing from ${connection.address}`);
    }
  }

  private async upload(digest: string, packed: Uint8Array): Promise<void> {
    const { connection, channel } = this;
    const write = (name: string, bytes: Uint8Array, headers?: nats.MsgHdrs): Promise<unknown> =>
      publishOn(
        connection,
        channel,
        blobSubject(channel, name),
        { body: bytes, headers },
        this.closed,
      );
    const size = Math.min(PART_BYTES, this.room);
    const count = Math.max(0, Math.ceil(packed.length / size) - 1);
    // Another writer may have packed the same blob into other bytes, so each has parts of its own.
    const prefix = count > 0 ? randomBytes(8).toString('hex') : '';
    for (let part = 0; part < count; part++) {
      await write(`${prefix}-${part}`, packed.subarray(part * size, (part + 1) * size));
    }
    const headers = count > 0 ? headersOf(PARTS_HEADER, `${prefix} ${count}`) : undefined;
    await write(digest, packed.subarray(count * size), headers);
    this.known().add(digest);
    this.remember(digest, packed);
  }

  private remember(digest: string, packed: Uint8Array): void {
    if (this.recent.has(digest)) return;
    this.recent.set(digest, packed);
    this.recentBytes += packed.length;
    for (const [oldest, { length }] of this.recent) {
      if (this.recentBytes <= RECENT_BYTES && this.recent.size <= RECENT_BLOBS) break;
      this.recent.delete(oldest);
      this.recentBytes -= length;
    }
  }

  /** A server that was away may have lost what it acknowledged. */
  private known(): Set<string> {
    if (this.generation !== this.connection.generation) this.present = new Set();
    this.generation = this.connection.generation;
    return this.present;
  }
}

function headersOf(name: string, value: string): nats.MsgHdrs {
  const headers = nats.headers();
  headers.set(name, value);
  return headers;
}
