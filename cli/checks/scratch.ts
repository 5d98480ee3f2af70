// What the doctor's checks share: a scratch folder to try a program in, and the words for a fix.
import { loadSandbox, type Outcome, type Sandbox } from '../../agent/index.js';

/** Generous: a check must not fail because the machine is busy. */
export const LIMIT_SECONDS = 120;

export async function inScratch<T>(
  use: (sandbox: Sandbox) => Promise<T>,
  mode: 'scratch' | 'confined' = 'scratch',
): Promise<T> {
  const sandbox = await (await loadSandbox()).openSandbox({ mode });
  try {
    return await use(sandbox);
  } finally {
    await sandbox.close();
  }
}

/** The command that installs these Debian packages, or on macOS this formula. */
export function installAdvice(debian: string, homebrew?: string): string {
  if (process.platform !== 'darwin') return `Fix: sudo apt-get install ${debian}`;
  return homebrew ? `Fix: brew install ${homebrew}` : 'Fix: xcode-select --install';
}

/** Why a command failed, in a line. */
export function failureReason({ status, stderr, limit }: Outcome): string {
  const [first] = String(stderr).trim().split('\n');
  return limit ? `it ${limit.message}` : first || `it exited with status ${status}`;
}
