// A fresh boot of a recorded guest's images, with the stream as its console. What it writes to its
// disks is lost with the session.

import type { Duplex } from 'node:stream';
import type { GuestRecord } from '../../protocol/index.js';
import {
  createMachine,
  Guest,
  recordedConfig,
  runPaced,
  throughTerminal,
  type ReadBlob,
} from '../guest/index.js';

/** It also bounds what can pile up for a reader that has stalled. */
const MOST_OUTPUT_BYTES = 16 << 20;

export async function hostTerminal(
  record: GuestRecord,
  stream: Duplex,
  read: ReadBlob,
  signal: AbortSignal,
): Promise<void> {
  const config = await recordedConfig(record, read);
  const limits = { budgetSeconds: Infinity, maxConsoleBytes: MOST_OUTPUT_BYTES };
  const guest = new Guest(await createMachine(config), config, limits);
  const show = (bytes: Uint8Array) => stream.writable && stream.write(throughTerminal(bytes));
  const notice = (text: string) => show(Buffer.from(`\n[${text}]\n`));
  const { ending } = await runPaced(guest, {
    input: stream,
    onOutput: show,
    onNotice: notice,
    signal,
  });
  if (ending.kind !== 'quit') notice(`the guest has ended: ${ending.message}`);
}
