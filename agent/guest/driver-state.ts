// What a driver's processes are doing, read from Linux's /proc. A wall clock cannot tell a driver
// that has nothing more to say from one that a loaded host has not yet let run; this can.

import { readdirSync, readFileSync } from 'node:fs';

export interface DriverState {
  /**
   * `busy`: some thread can run. `blocked`: every thread waits, with no time-out, for something
   * outside itself. `sleeping`: none can run now, but a timer may wake one, or we cannot tell.
   */
  activity: 'busy' | 'sleeping' | 'blocked';
  /** Changes whenever any thread has run. Threads are read one by one, so compare two states. */
  stamp: string;
}

/** For each waiting system call: which argument is its time-out, and how it says "none". */
type Waits = Record<number, [argument: number, none: 'null' | 'negative'] | 'untimed'>;

const WAITS: Partial<Record<string, Waits>> = {
  x64: {
    0: 'untimed', // read
    7: [2, 'negative'], // poll
    19: 'untimed', // readv
    23: [4, 'null'], // select
    34: 'untimed', // pause
    45: 'untimed', // recvfrom
    47: 'untimed', // recvmsg
    61: 'untimed', // wait4
    202: [3, 'null'], // futex
    232: [3, 'negative'], // epoll_wait
    247: 'untimed', // waitid
    270: [4, 'null'], // pselect6
    271: [2, 'null'], // ppoll
    281: [3, 'negative'], // epoll_pwait
  },
  arm64: {
    22: [3, 'negative'], // epoll_pwait
    63: 'untimed', // read
    65: 'untimed', // readv
    72: [4, 'null'], // pselect6
    73: [2, 'null'], // ppoll
    95: 'untimed', // waitid
    98: [3, 'null'], // futex
    207: 'untimed', // recvfrom
    212: 'untimed', // recvmsg
    260: 'untimed', // wait4
  },
};

function read(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

function threadsOf(pid: string): string[] {
  try {
    return readdirSync(`/proc/${pid}/task`).map((id) => `/proc/${pid}/task/${id}`);
  } catch {
    return [];
  }
}

function waitsForEver(thread: string): boolean {
  const [call, ...args] = read(`${thread}/syscall`).split(' ');
  const wait = call === '' ? undefined : WAITS[process.arch]?.[Number(call)];
  if (wait === undefined || wait === 'untimed') return wait === 'untimed';
  const timeout = BigInt(args[wait[0]] ?? 1);
  return wait[1] === 'null' ? timeout === 0n : BigInt.asIntN(32, timeout) < 0n;
}

/** The state of `root` and its descendants, leaving out this process. */
export function driverState(root: number | undefined): DriverState {
  const pids = root === undefined ? [] : [String(root)];
  let stamp = '';
  let timed = false;
  for (const pid of pids) {
    if (pid === String(process.pid)) continue;
    for (const thread of threadsOf(pid)) {
      const state = /\) (\S) [^)]*$/.exec(read(`${thread}/stat`))?.[1];
      if (state === 'Z') continue;
      if (state !== 'S' && state !== 'I') return { activity: 'busy', stamp };
      timed ||= !waitsForEver(thread);
      stamp += `${thread} ${read(`${thread}/schedstat`)}`;
      pids.push(...(read(`${thread}/children`).match(/\d+/g) ?? []));
    }
  }
  return { activity: timed || stamp === '' ? 'sleeping' : 'blocked', stamp };
}
