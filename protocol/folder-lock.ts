// Lets one process at a time write a folder, and frees it when that one is killed.
//
// Each contender makes a file of its own and then looks for others', so two can never both win.
// An owner on this machine is alive if its process is. One elsewhere is alive while it touches its file.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';

const TOUCH_MS = 5000;
const STALE_MS = 60_000;

export interface LockOwner {
  host: string;
  /** Containers on one host have process ids of their own. */
  namespace?: string;
  pid: number;
  /** Tells a process from a later one with the same id. */
  started?: string;
}

/**
 * One attempt. Returns the function that unlocks it, or the living rival. Two that try at once may
 * both be refused, so try again after a random delay.
 */
export function tryLock(folder: string, prefix = 'lock'): (() => void) | LockOwner {
  const me: LockOwner = {
    host: hostname(),
    namespace: attempt(() => fs.readlinkSync('/proc/self/ns/pid')),
    pid: process.pid,
    started: startOf(process.pid),
  };
  const name = `${prefix}.${randomBytes(6).toString('hex')}`;
  const path = join(folder, name);
  try {
    fs.writeFileSync(`${path}.partial`, JSON.stringify(me));
    fs.renameSync(`${path}.partial`, path);
  } finally {
    fs.rmSync(`${path}.partial`, { force: true });
  }
  const [rival] = fs
    .readdirSync(folder)
    .filter((other) => other !== name && /^(.+)\.[0-9a-f]{12}$/.exec(other)?.[1] === prefix)
    .flatMap((other) => livingOwner(join(folder, other), me) ?? []);
  if (rival) {
    fs.rmSync(path);
    return rival;
  }
  const touch = (): unknown => attempt(() => fs.utimesSync(path, new Date(), new Date()));
  const timer = setInterval(touch, TOUCH_MS).unref();
  return () => {
    clearInterval(timer);
    fs.rmSync(path, { force: true });
  };
}

/** Removes the file if its owner is dead. */
function livingOwner(path: string, me: LockOwner): LockOwner | undefined {
  const owner = attempt(() => JSON.parse(fs.readFileSync(path, 'utf8')) as LockOwner);
  let alive: boolean;
  if (!owner) alive = false;
  else if (owner.host !== me.host || owner.namespace !== me.namespace) {
    alive = Date.now() - (attempt(() => fs.statSync(path).mtimeMs) ?? 0) < STALE_MS;
  } else if (owner.started) alive = startOf(owner.pid) === owner.started;
  else alive = attempt(() => process.kill(owner.pid, 0)) ?? false;
  if (alive) return owner;
  fs.rmSync(path, { force: true });
  return undefined;
}

/** Linux only. A zombie has none. */
function startOf(pid: number): string | undefined {
  const stat = attempt(() => fs.readFileSync(`/proc/${pid}/stat`, 'utf8'));
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields && fields[0] !== 'Z' ? fields[19] : undefined;
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
