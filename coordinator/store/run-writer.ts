// The one writer of a run folder. A record is in the journal before anyone hears of it, and the
// blobs that it names are on disk before that.
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { FarmError, tryLock, type JournalRecord, type RunKind } from '../../protocol/index.js';
import type { Run } from '../model.js';
import { JournalWriter } from './journal.js';
import { RunState } from './run-state.js';
import { renderResults } from './results.js';
import { RunFolder } from './run-folder.js';

const RESULTS = 'results.json';
const LOCK_TRIES = 4;
const DISK_FAULTS: Record<string, string> = {
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'a file has reached the limit on its size',
  EROFS: 'the disk is read-only',
  EACCES: 'permission is denied',
  EIO: 'the disk has failed',
};

export class RunWriter {
  private constructor(
    readonly run: RunFolder,
    /** What an earlier attempt may have left in the broker. */
    readonly earlierChannel: string | undefined,
    private readonly journal: JournalWriter,
    private readonly unlock: () => void,
  ) {}

  /** A `grade` run goes on from what is there. A `test` run replaces an earlier `test` run. */
  static async open(
    folder: string,
    kind: RunKind,
    warn: (message: string) => void,
  ): Promise<RunWriter> {
    let unlock: (() => void) | undefined;
    try {
      if (fs.statSync(folder, { throwIfNoEntry: false })?.isDirectory() === false) {
        throw new FarmError(`--out must be a folder, and ${folder} is a file.`);
      }
      fs.mkdirSync(folder, { recursive: true });
      unlock = await lockFolder(folder);
      const run = new RunFolder(folder);
      checkOurs(run);
      const scan = run.load();
      const earlier = run.runState.channel;
      if (earlier !== undefined && run.info.kind !== kind) {
        throw new FarmError(
          `${folder} holds a run of xv6farm ${run.info.kind}. Give another --out.`,
        );
      }
      if (kind === 'test') {
        fs.rmSync(run.blobs.folder, { recursive: true, force: true });
        run.runState = new RunState();
        scan.end = 0;
      } else if (scan.rest === 'damaged') {
        warn(`${run.journalPath} is damaged at byte ${scan.end}. What came after is graded again.`);
      }
      if (earlier !== undefined) removePartialBlobs(run.blobs.folder);
      const journal = new JournalWriter(run.journalPath, scan.end);
      fs.rmSync(join(folder, RESULTS), { force: true });
      return new RunWriter(run, earlier, journal, unlock);
    } catch (error) {
      unlock?.();
      throw explainFault(error, folder);
    }
  }

  record(record: JournalRecord): void {
    this.run.runState.apply(record, this.journal.append(record));
  }

  close(): void {
    this.journal.close();
    this.unlock();
  }
}

/** The file appears whole or not at all. */
export function writeWhole(folder: string, name: string, parts: Iterable<string>): void {
  const path = join(folder, name);
  const fd = fs.openSync(`${path}.partial`, 'w');
  try {
    for (const text of parts) fs.writeFileSync(fd, text);
    fs.renameSync(`${path}.partial`, path);
  } finally {
    fs.closeSync(fd);
    fs.rmSync(`${path}.partial`, { force: true });
  }
}

export function writeResults(run: Run): void {
  writeWhole(run.folder, RESULTS, renderResults(run));
}

/** Turns a fault of the run folder's disk into advice. Any other error is returned as it is. */
export function explainFault(error: unknown, folder: string): unknown {
  const fault = DISK_FAULTS[(error as NodeJS.ErrnoException).code ?? ''];
  if (!fault) return error;
  return new FarmError(
    `cannot write the run folder ${folder}: ${fault}. ` +
      'Put that right, and run the same command again: it goes on where it stopped.',
  );
}

/** Returns the function that unlocks it. */
export async function lockFolder(folder: string): Promise<() => void> {
  for (let tries = 1; ; tries++) {
    const got = tryLock(folder);
    if (typeof got === 'function') return got;
    if (tries === LOCK_TRIES) {
      throw new FarmError(
        `${folder} is in use by another xv6farm (process ${got.pid} on ${got.host}). ` +
          'Wait for it to end, or give another --out.',
      );
    }
    await sleep(10 + Math.random() * 50);
  }
}

function checkOurs({ folder, journalPath }: RunFolder): void {
  if (fs.existsSync(journalPath)) return;
  const foreign = [RESULTS, 'blobs'].find((name) => fs.existsSync(join(folder, name)));
  if (!foreign) return;
  throw new FarmError(`${folder} is no run folder, yet it holds ${foreign}. Give another --out.`);
}

function removePartialBlobs(folder: string): void {
  if (!fs.existsSync(folder)) return;
  for (const name of fs.readdirSync(folder)) {
    if (name.endsWith('.partial')) fs.rmSync(join(folder, name));
  }
}
