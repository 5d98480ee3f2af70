// Ends a command in good order on a signal, so that disks, run folder and terminal are left whole.
import { once } from 'node:events';
import { constants } from 'node:os';

export const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export async function aborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
}

/** Runs `work`, which gives an exit code. After a signal, the exit code is the shell's for it. */
export async function exitWith(work: (signal: AbortSignal) => Promise<number>): Promise<void> {
  const controller = new AbortController();
  let signalled: number | undefined;
  const stop = (name: (typeof SIGNALS)[number]) => {
    signalled = 128 + constants.signals[name];
    controller.abort();
  };
  for (const name of SIGNALS) process.once(name, stop);
  try {
    const code = await work(controller.signal);
    process.exitCode = signalled ?? code;
  } catch (error) {
    if (signalled === undefined) throw error;
    process.exitCode = signalled;
  } finally {
    for (const name of SIGNALS) process.off(name, stop);
  }
}
