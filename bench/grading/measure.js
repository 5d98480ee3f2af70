// Measures a command: its wall time, the CPU time of all that it starts, and a process's memory.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';

const REAPER = fileURLToPath(new URL('reaper.pl', import.meta.url));
/** prctl's number, which Perl does not know by name. */
const PRCTL = { x64: 157, arm64: 167 };
const POLL_MS = 40;

/** A process may end between any two reads. */
function readProc(path) {
  try {
    return fs.readFileSync(`/proc/${path}`, 'latin1');
  } catch {
    return '';
  }
}

/** The highest peak, in MB, among the descendants whose command line matches. */
function peakBelow(pid, pattern) {
  const children = readProc(`${pid}/task/${pid}/children`).match(/\d+/g) ?? [];
  const peaks = children.map((child) =>
    pattern.test(readProc(`${child}/cmdline`))
      ? (Number(/^VmHWM:\s*(\d+)/m.exec(readProc(`${child}/status`))?.[1] ?? 0) * 1024) / 1e6
      : peakBelow(child, pattern),
  );
  return Math.max(0, ...peaks);
}

/** `watch` picks, by its command line, the process whose memory is wanted. */
export async function measure(argv, { cwd, env, watch } = {}) {
  if (process.platform !== 'linux' || !PRCTL[process.arch]) {
    throw new Error('the grading benchmark needs Linux on x86-64 or arm64');
  }
  const child = spawn('perl', [REAPER, PRCTL[process.arch], ...argv], {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
  });
  const said = ['', '', '', ''];
  for (const fd of [1, 2, 3]) child.stdio[fd].on('data', (bytes) => (said[fd] += bytes));
  let peak = 0;
  const look = () => (peak = Math.max(peak, peakBelow(child.pid, watch)));
  const poll = watch && setInterval(look, POLL_MS);
  await once(child, 'close').finally(() => clearInterval(poll));
  const [status, wall, cpu] = said[3].split(' ').map(Number);
  if (status !== 0 || !wall) throw new Error(`${argv.join(' ')} failed:\n${said[1]}${said[2]}`);
  if (watch && peak === 0) throw new Error(`${argv.join(' ')} started no process like ${watch}`);
  return { wall, cpu, peak, stdout: said[1] };
}

export async function repeat(count, action) {
  const results = [];
  for (let index = 0; index < count; index++) results.push(await action(index));
  return results;
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function medians(costs) {
  const of = (kind) => median(costs.map((cost) => cost[kind]));
  return { wall: of('wall'), cpu: of('cpu'), peak: of('peak') };
}
