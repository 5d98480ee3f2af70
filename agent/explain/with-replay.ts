// Sets up what an explanation and --sanitize both need: a machine at power-on, its ELF files, and words.

import type { GuestRecord } from '../../protocol/index.js';
import type { Cache } from '../cache/index.js';
import { loadPrograms, recordedConfig, WarmGuests } from '../guest/index.js';
import type { Programs, ReadBlob } from '../guest/index.js';
import type { ObservationLimits } from './observation.js';
import { Replay } from './replay.js';
import { SourceLines } from './source-lines.js';
import { Wording } from './wording.js';

export interface ExplainOptions {
  read: ReadBlob;
  /** Where binutils read the ELF files. With `none` they do not, and there are no source lines. */
  sandbox: 'confined' | 'scratch' | 'none';
  guests?: WarmGuests;
  cache?: Cache;
  signal?: AbortSignal;
  limits?: ObservationLimits;
  /** How many of a trace's records --sanitize reads. */
  mostRecords?: number;
}

export async function withReplay<T>(
  record: GuestRecord,
  { read, sandbox, guests = new WarmGuests(), cache, signal }: ExplainOptions,
  use: (replay: Replay, programs: Programs, say: Wording) => Promise<T>,
): Promise<T> {
  const config = await recordedConfig(record, (digest) => guests.image(digest) ?? read(digest));
  const programs = await loadPrograms(record, read);
  const lines = new SourceLines(sandbox, cache);
  try {
    return await guests.inspect(config, (machine) =>
      use(new Replay(machine, record, config.disks[1], signal), programs, new Wording(lines)),
    );
  } finally {
    await lines.close();
  }
}
