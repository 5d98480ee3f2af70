// The one way between coordinators and agents. It is in-process or NATS JetStream, and neither side
// can tell which. Jobs and reports arrive at least once; a job's reports arrive in order.
import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import type { BlobStore } from './blobs.js';
import type { Job, Presence, Report, SessionOpen } from './generated/messages.js';

export interface Broker {
  /** Where it is, for messages, without secrets. Absent when in-process. */
  readonly address: string | undefined;

  /** For a coordinator. */
  openChannel(options: ChannelOptions): Promise<Channel>;
  /** Removes whatever a killed coordinator left of its channel. */
  discardChannel(id: string): Promise<void>;

  /** For an agent: waits for one job, or for the signal. Rejects only if the broker is of no use. */
  pull(signal: AbortSignal): Promise<Delivery | undefined>;
  /** For an agent: shows it to coordinators, and offers it their sessions. */
  join(presence: () => Presence, host: (offer: SessionOffer) => void): Promise<Membership>;

  close(): Promise<void>;
}

export function newChannelId(): string {
  return randomBytes(8).toString('hex');
}

export interface ChannelOptions {
  /** New for each channel, from `newChannelId`. */
  id: string;
  /** The coordinator's own store. Blobs that a job or session names are sent from here. */
  blobs: BlobStore;
  /** Gives up waiting for the channel to open. */
  signal?: AbortSignal;
  /** The report counts as delivered once this resolves. It must not reject. */
  onReport?(report: Report): Promise<void>;
  /** An agent has come, is still there, or is leaving. */
  onPresence?(presence: Presence): void;
  /** The broker holds none of this channel's jobs or reports, so any still awaited is lost. */
  onEmpty?(): void;
  /** The channel is of no more use. */
  onError?(error: Error): void;
}

/** One coordinator's connection to the farm. */
export interface Channel {
  /** Where agents put their blobs. */
  readonly blobs: BlobStore;
  submit(job: Omit<Job, 'channel'>): Promise<void>;
  /** Asks whoever runs the job to drop it. It may not hear, and report on the job all the same. */
  cancel(job: number): void;
  /** A reliable, ordered stream to a guest on some agent. Destroy or end it to leave. */
  openSession(open: SessionOpen): Promise<Duplex>;
  /** Cancels its jobs and sessions, and removes all it holds in the broker. */
  close(): Promise<void>;
}

/** A job in an agent's hands. The broker is told that the agent lives until `finish`. */
export interface Delivery {
  readonly job: Job;
  /** Another agent took this job and fell silent. */
  readonly redelivered: boolean;
  readonly blobs: BlobStore;
  /** Aborts when nobody wants the job any more. */
  readonly cancelled: AbortSignal;
  /** A job's start and its ending have arrived, with all before them, once this resolves. */
  report(report: Omit<Report, 'job'>): Promise<void>;
  /** The job is not to be delivered again. */
  finish(): Promise<void>;
  /** The job's end could not be reported: fall silent, so that it is delivered again. */
  abandon(): void;
}

export interface SessionOffer {
  open: SessionOpen;
  stream: Duplex;
  blobs: BlobStore;
}

export interface Membership {
  /** Sends the presence now, because it has changed. */
  announce(): void;
  leave(): Promise<void>;
}

export interface NatsSettings {
  /** One or several, with commas between. Each may hold `user:password@` or `token@`. */
  url: string;
  /** Keeps the replies to each kind of client apart, so that a server can guard them. */
  role: 'coordinator' | 'agent';
  token?: string;
  user?: string;
  password?: string;
  /** Paths of files. */
  creds?: string;
  ca?: string;
  cert?: string;
  key?: string;
  /** How long an agent may be silent before its jobs are handed on. A coordinator sets it. */
  agentTimeoutSeconds?: number;
  /** Told when the connection is lost, and when it is back. */
  onWarning?(message: string): void;
}
