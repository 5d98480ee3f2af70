// Keeps two workers, or two runs, from building in the user's folder at once. The lock is a link
// whose target is its holder's process id, so it is made in one step and outlives nobody.
import { readlinkSync, rmSync, symlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 10;

export class FolderLock {
  private holds = 0;

  constructor(private readonly path: string) {}

  /** Returns the function that gives it back, which may be called twice. Holds may nest. */
  async take(signal: AbortSignal): Promise<() => void> {
    while (this.holds === 0 && !this.tryToTake()) await sleep(POLL_MS, undefined, { signal });
    this.holds++;
    let released = false;
    return () => {
      if (!released && --this.holds === 0) rmSync(this.path, { force: true });
      released = true;
    };
  }

  private tryToTake(): boolean {
    const failure = codeOf(() => symlinkSync(`${process.pid}`, this.path));
    // Where links cannot be made, such as on a folder shared from Windows, there is no lock.
    if (failure !== 'EEXIST') return true;
    const gone = codeOf(() => process.kill(Number(readlinkSync(this.path)), 0));
    if (gone && gone !== 'EPERM' && gone !== 'ENOENT') rmSync(this.path, { force: true });
    return false;
  }
}

function codeOf(action: () => unknown): string | undefined {
  try {
    action();
    return undefined;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
}
