// The stream to a replay: hosted in this process, or with --nats by an agent.
import { Duplex, PassThrough } from 'node:stream';
import { loadDebug } from '../../../agent/index.js';
import { newChannelId, type BlobStore, type SessionOpen } from '../../../protocol/index.js';
import type { SharedOptions } from '../../options.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export interface Leaving {
  /** Aborts when a signal tells us to go. The stream is then destroyed. */
  readonly signal: AbortSignal;
  /** To be cleared while gdb has the terminal, where Ctrl-C is meant for it. */
  onCtrlC: boolean;
}

export async function withSession(
  open: SessionOpen,
  blobs: BlobStore,
  options: SharedOptions,
  use: (stream: Duplex, leaving: Leaving) => Promise<number>,
): Promise<number> {
  const controller = new AbortController();
  const { signal } = controller;
  const leaving: Leaving = { signal, onCtrlC: true };
  const leave = (name: string) => {
    if (name !== 'SIGINT' || leaving.onCtrlC) controller.abort();
  };
  const host = options.nats ? onAgent : here;
  return host(open, blobs, options, async (stream) => {
    signal.addEventListener('abort', () => stream.destroy());
    for (const name of SIGNALS) process.on(name, leave);
    try {
      return await use(stream, leaving);
    } catch (error) {
      if (signal.aborted) return 130;
      throw error;
    } finally {
      for (const name of SIGNALS) process.off(name, leave);
      stream.destroy();
    }
  });
}

type Host = (
  open: SessionOpen,
  blobs: BlobStore,
  options: SharedOptions,
  use: (stream: Duplex) => Promise<number>,
) => Promise<number>;

const here: Host = async (open, blobs, _, use) => {
  const { hostSession } = await loadDebug();
  const [there, back] = [new PassThrough(), new PassThrough()];
  const ours = Duplex.from({ readable: back, writable: there });
  const theirs = Duplex.from({ readable: there, writable: back });
  const gone = new AbortController();
  const hosting = hostSession(open, theirs, { blobs, signal: gone.signal }).catch((error) => {
    ours.destroy(error);
  });
  try {
    return await use(ours);
  } finally {
    gone.abort();
    await hosting;
  }
};

const onAgent: Host = async (open, blobs, options, use) => {
  const { openFarm } = await import('../../../api/farm.js');
  const farm = await openFarm(options);
  try {
    const channel = await farm.broker.openChannel({ id: newChannelId(), blobs });
    try {
      return await use(await channel.openSession(open));
    } finally {
      await channel.close();
    }
  } finally {
    await farm.close();
  }
};
