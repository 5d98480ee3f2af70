// Opens a sandbox of any kind, and tells whether this machine can confine one.

import { openConfined } from './confined.js';
import { DEFAULT_LIMITS } from './limits.js';
import { refusal } from './refusal.js';
import { tightHostLimits } from './resource-limits.js';
import type { Sandbox, SandboxOptions } from './types.js';
import { openUnconfined } from './unconfined.js';

/** The autograder sets XV6FARM_SANDBOX for itself and its workers. Nothing falls back to it. */
export async function openSandbox({ mode, folder, limits }: SandboxOptions): Promise<Sandbox> {
  if ((mode === 'in-place') !== (folder !== undefined)) {
    throw new Error('a sandbox takes a folder if, and only if, it is in place');
  }
  const all = { ...DEFAULT_LIMITS, ...limits };
  if (mode !== 'confined') return openUnconfined(all, folder);
  if (process.env.XV6FARM_SANDBOX !== 'other-user') return openConfined(all);
  return (await import('./other-user.js')).openAsOtherUser(all);
}

/**
 * Runs a confined command. Throws a `SandboxError` with the cause and the fix if it cannot.
 * Gives a warning for each limit of this machine's that a job may reach.
 */
export async function checkSandbox(): Promise<string[]> {
  const sandbox = await openSandbox({ mode: 'confined' });
  try {
    const script = 'test -x "$0" && test -r "$1/agent/sandbox/index.js"';
    const { status, stderr } = await sandbox.run({
      argv: ['bash', '-c', script, sandbox.node, sandbox.code],
    });
    if (status !== 0) {
      throw refusal(String(stderr) || 'Node or xv6farm is not readable by other users');
    }
  } finally {
    await sandbox.close();
  }
  return tightHostLimits(DEFAULT_LIMITS);
}
