// What an agent does with a session: a recorded guest under gdb, or its images at a live console.

import type { SessionHost } from '../../protocol/index.js';
import { hostReplay } from './replay-host.js';
import { hostTerminal } from './terminal-host.js';

export const hostSession: SessionHost = async (open, stream, context) => {
  const { guest } = open;
  if (!guest) throw new Error('the session names no guest');
  const gone = new AbortController();
  for (const event of ['end', 'close', 'error']) stream.on(event, () => gone.abort());
  const signal = AbortSignal.any([context.signal, gone.signal]);
  const read = (digest: string) => context.blobs.get(digest);
  if (open.kind === 'gdb') await hostReplay({ ...open, guest }, stream, read, signal);
  else await hostTerminal(guest, stream, read, signal);
  stream.end();
};
