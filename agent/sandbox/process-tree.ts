// Kills an unconfined command's processes. Its process group is not enough: expect and pexpect
// start theirs in a new session. So we follow parents too, and, for those whose parent is gone,
// look for a mark that the command was given in its environment.

import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { unlessMissing } from './paths.js';

/** Linux has 32,768 ids or more. */
const FEW_FORKS = 8000;

interface Process {
  pid: number;
  parent: number;
  marked: boolean;
}

function statOf(name: string): { parent: number; birth: number } {
  const stat = fs.readFileSync(`/proc/${name}/stat`, 'utf8');
  const fields = stat.slice(stat.lastIndexOf(')')).split(' ');
  return { parent: Number(fields[2]), birth: Number(fields[20]) };
}

/** How many processes Linux has made since it booted, and the id that it gave last. */
function forkCounts(): { forks: number; lastPid: number } {
  const find = (file: string, pattern: RegExp) =>
    Number(pattern.exec(unlessMissing(() => fs.readFileSync(file, 'utf8')) ?? '')?.[1]);
  return {
    forks: find('/proc/stat', /^processes (\d+)/m),
    lastPid: find('/proc/loadavg', /(\d+)\s*$/),
  };
}

let beforeCommands: ReturnType<typeof forkCounts> | undefined;

/** Call before the first command starts. */
export function noteOlderProcesses(): void {
  beforeCommands ??= forkCounts();
}

/**
 * An id that no command's process is below. Reading the state of a desktop's every process would take
 * as long as a case. Ids rise until they start again, and cannot have gone full circle so soon.
 */
function lowestPid(): number {
  const [before, now] = [beforeCommands, forkCounts()];
  const forks = now.forks - (before?.forks ?? NaN);
  const rising = forks > 0 && forks < FEW_FORKS && now.lastPid > before!.lastPid;
  // A container may be shown counts that are not those of its own ids.
  return rising && before!.lastPid >= process.pid ? process.pid : 0;
}

function listProcesses(mark: string): Process[] {
  if (process.platform !== 'linux') {
    const flags = ['-A', '-E', '-ww', '-o', 'pid=,ppid=,command='];
    const { stdout } = spawnSync('ps', flags, { encoding: 'latin1', maxBuffer: Infinity });
    return [...(stdout ?? '').matchAll(/^ *(\d+) +(\d+)(.*)$/gm)].map(([, pid, parent, rest]) => ({
      pid: Number(pid),
      parent: Number(parent),
      marked: rest.includes(mark),
    }));
  }
  const [ourBirth, names, lowest] = [statOf('self').birth, fs.readdirSync('/proc'), lowestPid()];
  return names.flatMap((name) => {
    if (!(Number(name) > lowest)) return [];
    try {
      const { parent, birth } = statOf(name);
      if (birth < ourBirth) return [];
      const marked = fs.readFileSync(`/proc/${name}/environ`).includes(mark);
      return [{ pid: Number(name), parent, marked }];
    } catch {
      return [];
    }
  });
}

function send(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // It has ended already.
  }
}

export function killGroup(leader: number): void {
  send(-leader, 'SIGKILL');
}

export function killTree(mark: string, leader?: number): void {
  // Each is stopped as it is found, so that none forks behind our back or orphans its children.
  const found = new Set(leader === undefined ? [] : [leader]);
  if (leader !== undefined) send(-leader, 'SIGSTOP');
  for (let before = -1; found.size > before;) {
    before = found.size;
    for (const { pid, parent, marked } of listProcesses(mark)) {
      if (found.has(pid) || !(marked || found.has(parent))) continue;
      found.add(pid);
      send(pid, 'SIGSTOP');
    }
  }
  for (const pid of found) send(pid, 'SIGKILL');
  if (leader !== undefined) killGroup(leader);
}
