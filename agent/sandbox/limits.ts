// The limits that a sandbox has by default, and how each is stated to the one who hit it.

import type { LimitName, Limits } from './types.js';

const MIB = 2 ** 20;

export const DEFAULT_LIMITS: Limits = {
  memoryBytes: 1024 * MIB,
  processes: 256,
  diskBytes: 512 * MIB,
  files: 50_000,
  outputBytes: 16 * MIB,
};

export function sizeText(bytes: number): string {
  return bytes >= MIB ? `${+(bytes / MIB).toFixed(1)} MiB` : `${bytes} bytes`;
}

export function limitMessage(name: LimitName, limits: Limits, seconds?: number): string {
  const size = {
    time: `${seconds} s`,
    memory: sizeText(limits.memoryBytes),
    processes: `${limits.processes}`,
    disk: `${sizeText(limits.diskBytes)} or ${limits.files} files`,
    output: sizeText(limits.outputBytes),
  }[name];
  return `hit the limit on ${name} (${size})`;
}
