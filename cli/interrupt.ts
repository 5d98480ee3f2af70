// Ending a guest in good order on a signal, so that its disk and the terminal are put right.
import { constants } from 'node:os';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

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
