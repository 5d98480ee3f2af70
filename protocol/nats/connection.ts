// A connection to NATS that outlasts the server's restarts and a cluster's elections, and tells the
// faults that pass from those that do not.
import { setMaxListeners } from 'node:events';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import * as nats from 'nats';
import type { NatsSettings } from '../broker.js';
import { FarmError, messageOf } from '../errors.js';
import { clientOptions } from './settings.js';

const REQUEST_MS = 5000;
const RETRY_MS = 200;

/** JetStream's `err_code`s. */
const STREAM_NOT_FOUND = 10059;
const CONSUMER_NOT_FOUND = 10014;
export const MESSAGE_NOT_FOUND = 10037;
/**
 * No leader yet; stream offline; consumer offline; our earlier try with this message's id is still
 * being stored; too many requests.
 */
const UNAVAILABLE = [10008, 10118, 10119, 10158, 10167];

/** The library types `code` as any string. */
type NatsError = nats.NatsError & { code: nats.ErrorCode };

export function errorCodeOf(error: unknown): number | undefined {
  return (error as NatsError).api_error?.err_code;
}

export function isMissing(error: unknown): boolean {
  return [STREAM_NOT_FOUND, CONSUMER_NOT_FOUND].includes(errorCodeOf(error) ?? 0);
}

export function isNoResponders(error: unknown): boolean {
  const { code, api_error } = error as NatsError;
  return code === nats.ErrorCode.NoResponders && !api_error;
}

/** Whether the same request may well work in a moment. */
export function isTransient(error: unknown): boolean {
  const { code } = error as NatsError;
  if (code === nats.ErrorCode.Timeout || code === nats.ErrorCode.Disconnect) return true;
  return isNoResponders(error) || UNAVAILABLE.includes(errorCodeOf(error) ?? 0);
}

/** Resolves early when the signal aborts. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(ms, undefined, { signal }).catch(() => undefined);
}

export class Connection {
  /** Counts reconnections. The server may have lost what it acknowledged before the last one. */
  generation = 0;
  readonly js: nats.JetStreamClient;
  private readonly ending = new AbortController();
  /** Aborts when the connection is of no more use. Its reason is a FarmError. */
  readonly ended = this.ending.signal;

  private gathering: Promise<void> | undefined;

  private constructor(
    readonly nc: nats.NatsConnection,
    readonly jsm: nats.JetStreamManager,
    readonly address: string,
    private readonly settings: NatsSettings,
  ) {
    setMaxListeners(0, this.ended);
    this.js = nc.jetstream({ timeout: REQUEST_MS, checkAPI: false });
    void this.watch();
    void nc.closed().then((error) => {
      const cause = error ? `: ${describe(error)}` : '.';
      this.ending.abort(new FarmError(`the connection to ${address} was closed${cause}`));
    });
  }

  static async open(settings: NatsSettings): Promise<Connection> {
    const { options, address } = clientOptions(settings);
    const nc = await nats.connect(options).catch((error: unknown) => {
      throw new FarmError(`cannot connect to ${address}: ${describe(error)}`);
    });
    if (!nc.info?.jetstream && !nc.info?.cluster) {
      await nc.close();
      throw new FarmError(`${address} has no JetStream. Start it as: nats-server -js`);
    }
    const jsm = await nc.jetstreamManager({ timeout: REQUEST_MS, checkAPI: false });
    return new Connection(nc, jsm, address, settings);
  }

  /**
   * Resolves for all of this turn's callers at once, so that what they send shares one write to the
   * socket. A write for each message was the largest cost of a busy coordinator.
   */
  gather(): Promise<void> {
    return (this.gathering ??= nextTurn().then(() => (this.gathering = undefined)));
  }

  /** Repeats an idempotent action until it works or fails for good, or the signal aborts. */
  async persist<T>(action: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    for (;;) {
      await this.gather();
      this.ended.throwIfAborted();
      signal?.throwIfAborted();
      try {
        return await action();
      } catch (error) {
        if (!isTransient(error)) throw this.ended.aborted ? this.ended.reason : this.explain(error);
      }
      await pause(RETRY_MS, signal ?? this.ended);
    }
  }

  /** At most once, and never throws. */
  publish(subject: string, body?: nats.Payload, headers?: nats.MsgHdrs): void {
    if (!this.nc.isClosed()) this.nc.publish(subject, body, { headers });
  }

  /** A message that the listener cannot read is dropped: anyone on the server may have sent it. */
  listen(
    subject: string,
    listener: (message: nats.Msg) => void,
    queue?: string,
  ): nats.Subscription {
    const callback = (error: Error | null, message: nats.Msg): void => {
      try {
        if (!error) listener(message);
      } catch (failure) {
        this.warn(`ignored a message on ${subject}: ${messageOf(failure)}`);
      }
    };
    return this.nc.subscribe(subject, { callback, queue });
  }

  warn(message: string): void {
    this.settings.onWarning?.(message);
  }

  async close(): Promise<void> {
    if (this.nc.isClosed()) return;
    await Promise.race([this.nc.flush().catch(() => undefined), pause(1000, this.ended)]);
    await this.nc.close();
  }

  /** The error, in words that name its cause. */
  explain(error: unknown): unknown {
    const { permissionContext, api_error } = error as NatsError;
    // A refused publish has only its status code for a message.
    if (api_error) (error as Error).message = api_error.description;
    return permissionContext ? this.denial(permissionContext) : error;
  }

  private denial({ operation, subject }: { operation: string; subject: string }): FarmError {
    return new FarmError(
      `${this.address} does not allow this user a ${operation} on ${subject}. ` +
        `Connect as a user with the rights of a farm's ${this.settings.role}.`,
    );
  }

  private async watch(): Promise<void> {
    for await (const { type, permissionContext } of this.nc.status()) {
      // A denied publish has no reply, so this is the only place where it shows.
      if (permissionContext) this.ending.abort(this.denial(permissionContext));
      else if (type === nats.Events.Disconnect) this.warn(`lost ${this.address}; trying again`);
      else if (type === nats.Events.Reconnect) {
        this.generation++;
        this.warn(`connected to ${this.address} again`);
      }
    }
  }
}

function describe(error: unknown): string {
  const { code, chainedError } = error as NatsError;
  switch (code) {
    case nats.ErrorCode.ConnectionRefused:
      return 'nothing listens there. Start a server with: nats-server -js';
    case nats.ErrorCode.AuthorizationViolation:
      return 'it refused the credentials. Give --nats-user, --nats-token or --nats-creds.';
    case nats.ErrorCode.Timeout:
      return 'it did not answer as a NATS server.';
    case nats.ErrorCode.ServerOptionNotAvailable:
      return 'TLS was asked for, and the server does not offer it.';
  }
  const text = messageOf(chainedError ?? error).trim();
  return /certificate/i.test(text) ? `${text}. Check --nats-ca, --nats-cert and --nats-key.` : text;
}
