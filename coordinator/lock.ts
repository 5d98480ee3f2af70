// Lets one coordinator at a time write a run folder, and frees it when that one is killed.
//
// Each contender makes a file of its own and then looks for others', so two can never both win.
// An owner on this machine is alive if its process is. One elsewhere is alive while it touches its file.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { FarmError } from '../protocol/index.js';

const TOUCH_MS = 5000;
const STALE_MS = 60_000;
const TRIES = 4;

interface Owner {
  host: string;
  /** Containers on one host have process ids of their own. */
  namespace?: string;
  pid: number;
  /** Tells a process from a later one with the same id. */
  started?: string;
}

function isLockFile(name: string): boolean {
  return /^lock\.[0-9a-f]{12}$/.test(name);
}

/** Returns the function that unlocks it. */
export async function lockFolder(folder: string): Promise<() => void> {
  const me: Owner = {
    host: hostname(),
    namespace: attempt(() => fs.readlinkSync('/proc/self/ns/pid')),
    pid: process.pid,
    started: startOf(process.pid),
  };
  const name = `lock.${randomBytes(6).toString('hex')}`;
  const path = join(folder, name);
  for (let tries = 1; ; tries++) {
    try {
      fs.writeFileSync(`${path}.partial`, JSON.stringify(me));
      fs.renameSync(`${path}.partial`, path);
    } finally {
      fs.rmSync(`${path}.partial`, { force: true });
    }
    const [rival] = fs
      .readdirSync(folder)
      .filter((other) => other !== name && isLockFile(other))
      .flatMap((other) => livingOwner(join(folder, other), me) ?? []);
    if (!rival) break;
    fs.rmSync(path);
    if (tries === TRIES) {
      throw new FarmError(
        `${folder} is in use by another xv6farm (process ${rival.pid} on ${rival.host}). ` +
          'Wait for it to end, or give another --out.',
      );
    }
    // The rival may have seen us and stood back too.
    await sleep(10 + Math.random() * 50);
  }
  const touch = (): unknown => attempt(() => fs.utimesSync(path, new Date(), new Date()));
  const timer = setInterval(touch, TOUCH_MS).unref();
  return () => {
    clearInterval(timer);
    fs.rmSync(path, { force: true });
  };
}

/** Removes the file if its owner is dead. */
function livingOwner(path: string, me: Owner): Owner | undefined {
  const owner = attempt(() => JSON.parse(fs.readFileSync(path, 'utf8')) as Owner);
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
