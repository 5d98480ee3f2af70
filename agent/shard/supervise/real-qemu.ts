// Notices a script that has got round the stand-ins and started QEMU itself. It needs Linux's /proc.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { basename } from 'node:path';

/** Whether `root`, or any process below it, is QEMU. */
export function runsQemu(root: number): boolean {
  const pids = [String(root)];
  for (const pid of pids) {
    try {
      for (const thread of readdirSync(`/proc/${pid}/task`)) {
        const children = readFileSync(`/proc/${pid}/task/${thread}/children`, 'utf8');
        pids.push(...(children.match(/\d+/g) ?? []));
      }
      if (/^qemu-(system|kvm)/.test(basename(readlinkSync(`/proc/${pid}/exe`)))) return true;
    } catch {
      // It has ended, or is not ours to look at.
    }
  }
  return false;
}
