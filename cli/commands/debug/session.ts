// The stream to a replay: hosted in this process, or with --nats by an agent.
import { Duplex, PassThrough } from 'node:stream';
import { loadDebug } from '../../../agent/index.js';
import { withChannel, type SharedOptions } from '../../../api/index.js';
import type { BlobStore, SessionOpen } from '../../../protocol/index.js';
import { SIGNALS } from '../../interrupt.js';
import { warn } from '../../output/terminal.js';

export interface Interruption {
  /** Aborts when a signal ends the command. The stream is then destroyed. */
  readonly signal: AbortSignal;
  /** Whether Ctrl-C is such a signal. Clear it while gdb has the terminal. */
  onCtrlC: boolean;
}

export async function withSession(
  open: SessionOpen,
  blobs: BlobStore,
  options: SharedOptions,
  use: (stream: Duplex, interruption: Interruption) => Promise<number>,
): Promise<number> {
  const controller = new AbortController();
  const { signal } = controller;
  const interruption: Interruption = { signal, onCtrlC: true };
  const onSignal = (name: string) => {
    if (name !== 'SIGINT' || interruption.onCtrlC) controller.abort();
  };
  const useStream = async (stream: Duplex): Promise<number> => {
    signal.addEventListener('abort', () => stream.destroy());
    for (const name of SIGNALS) process.on(name, onSignal);
    try {
      return await use(stream, interruption);
    } catch (error) {
      if (signal.aborted) return 130;
      throw error;
    } finally {
      for (const name of SIGNALS) process.off(name, onSignal);
      stream.destroy();
    }
  };
  if (!options.nats) return hostInProcess(open, blobs, useStream);
  const farm = { ...options, blobs, onWarning: warn };
  return withChannel(farm, async (channel) => useStream(await channel.openSession(open)));
}

async function hostInProcess(
  open: SessionOpen,
  blobs: BlobStore,
  use: (stream: Duplex) => Promise<number>,
): Promise<number> {
  const { hostSession } = await loadDebug();
  const [toHost, fromHost] = [new PassThrough(), new PassThrough()];
  const clientEnd = Duplex.from({ readable: fromHost, writable: toHost });
  const hostEnd = Duplex.from({ readable: toHost, writable: fromHost });
  const finished = new AbortController();
  const hosting = hostSession(open, hostEnd, { blobs, signal: finished.signal }).catch((error) => {
    clientEnd.destroy(error as Error);
  });
  try {
    return await use(clientEnd);
  } finally {
    finished.abort();
    await hosting;
  }
}
