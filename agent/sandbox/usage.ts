// Measures what a confined command uses. Resource limits bind one process at a time, and tell
// nobody when they bite; this adds the processes up, and names the limit.

import fs from 'node:fs';
import type { LimitName, Limits } from './types.js';

export function diskLimitHit(tmpfs: string, limits: Limits): LimitName | undefined {
  const { bavail, files, ffree } = fs.statfsSync(tmpfs);
  return bavail === 0 || files - ffree > limits.files ? 'disk' : undefined;
}

// Node reads a file that has no size, as those of /proc, several times faster as UTF-8.
function statusOf(folder: string): string {
  try {
    const status = fs.readFileSync(`${folder}/status`, 'utf8');
    if (status.includes('\nRssAnon:')) return status;
    // Once the first thread has ended, only the others show the memory.
    const other = fs.readdirSync(`${folder}/task`).at(-1);
    return fs.readFileSync(`${folder}/task/${other}/status`, 'utf8');
  } catch {
    return '';
  }
}

const processesIn = (proc: string): string[] =>
  fs.readdirSync(proc).flatMap((name) => (/^\d/.test(name) ? [`${proc}/${name}`] : []));

/** The /proc folders of a process namespace. `init` is the host's number for its process 1. */
export function processesUnder(init: number | undefined): string[] {
  if (init === undefined) return [];
  const proc = `/proc/${init}/root/proc`;
  try {
    // Until bubblewrap has set the command up, this is still the host's own /proc.
    return fs.statSync(proc).dev === fs.statSync('/proc').dev ? [] : processesIn(proc);
  } catch {
    return [];
  }
}

/** A process can make its folder root's, but cannot change what its status says. */
export function processesOf(user: number): string[] {
  return processesIn('/proc').filter((folder) => statusOf(folder).includes(`\nUid:\t${user}\t`));
}

export function processLimitHit(processes: string[], limits: Limits): LimitName | undefined {
  let [threads, kib] = [0, 0];
  for (const folder of processes) {
    const fields = /^(Threads|RssAnon|RssShmem|VmSwap|VmPTE):\s*(\d+)/gm;
    for (const [, field, value] of statusOf(folder).matchAll(fields)) {
      if (field === 'Threads') threads += Number(value);
      else kib += Number(value);
    }
  }
  if (threads >= limits.processes) return 'processes';
  return kib * 1024 > limits.memoryBytes ? 'memory' : undefined;
}
