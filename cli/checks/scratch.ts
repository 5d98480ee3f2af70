// What the doctor's checks share: a scratch folder to try a program in, and the words for a fix.
import { loadSandbox, type CommandResult, type Sandbox } from '../../agent/index.js';
import { FarmError } from '../../protocol/index.js';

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

/** Starts a server, which ends with the sandbox. Gives what `ready` captures of its output. */
export function startServer(
  sandbox: Sandbox,
  argv: string[],
  ready: RegExp,
  describeExit: (output: string) => string,
): Promise<string> {
  return new Promise((resolve, reject) => {
    let output = '';
    const onOutput = (_: unknown, bytes: Buffer): void => {
      const address = ready.exec((output += bytes.toString()))?.[1];
      if (address) resolve(address);
    };
    const { done } = sandbox.start({ argv, seconds: LIMIT_SECONDS, onOutput });
    done.then(() => reject(new FarmError(describeExit(output.trim()))), reject);
  });
}

/** The command that installs these Debian packages, or on macOS this formula. */
export function installAdvice(debian: string, homebrew?: string): string {
  if (process.platform !== 'darwin') return `Fix: sudo apt-get install ${debian}`;
  return homebrew ? `Fix: brew install ${homebrew}` : 'Fix: xcode-select --install';
}

/** Why a command failed, in a line. */
export function failureReason({ status, stderr, limit }: CommandResult): string {
  const [first] = String(stderr).trim().split('\n');
  return limit ? `it ${limit.message}` : first || `it exited with status ${status}`;
}
