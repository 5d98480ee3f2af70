// The dashboard from the command line: beside `grade`, or on a run folder. It stays until Ctrl-C.
import { withChannel, type SharedOptions } from '../../api/index.js';
import { loadDashboard, type Grading, type Run } from '../../coordinator/index.js';
import { aborted, exitWith } from '../interrupt.js';
import { warn } from '../output/terminal.js';

export interface ServeOptions extends SharedOptions {
  port?: number;
}

/** Shows the run while `work` grades it, and afterwards until the signal. */
export async function withDashboard(
  grading: Grading,
  work: () => Promise<void>,
  signal: AbortSignal,
  port?: number,
  warnings?: readonly string[],
): Promise<void> {
  const { startDashboard } = await loadDashboard();
  const openSession = grading.openSession.bind(grading);
  const { run } = grading;
  const dashboard = await startDashboard({ run, live: grading, openSession, port, warnings });
  try {
    warn(`the dashboard is at ${dashboard.url}`);
    await work();
    if (!signal.aborted) warn(`until Ctrl-C, the dashboard stays at ${dashboard.url}`);
    await aborted(signal);
  } finally {
    await dashboard.close();
  }
}

export async function serveRun(
  run: Run,
  against: Run | undefined,
  options: ServeOptions,
): Promise<void> {
  await exitWith((signal) =>
    withChannel({ ...options, blobs: run.blobs, signal, onWarning: warn }, async (channel) => {
      const { startDashboard } = await loadDashboard();
      const openSession = channel.openSession.bind(channel);
      const dashboard = await startDashboard({ run, against, openSession, port: options.port });
      warn(`until Ctrl-C, the dashboard is at ${dashboard.url}`);
      await aborted(signal);
      await dashboard.close();
      return 0;
    }),
  );
  // A signal is the one way to leave, and so no failure.
  process.exitCode = 0;
}
