// Finds a sandbox's file from the agent's side.
//
// The kernel would resolve a submission's links against the agent's own root, and a running command
// can swap a folder for a link between any two calls. So a confined path is walked one name at a
// time, from descriptor to descriptor, and the kernel is never let follow a link.

import fs from 'node:fs';
import { dirname, resolve } from 'node:path';

const { O_DIRECTORY, O_NOFOLLOW } = fs.constants;
/** Linux's: a descriptor that names a file without opening it. */
const O_PATH = 0o10000000;
const MAX_LINKS = 40;
export const MAX_DEPTH = 100;

export interface Walk {
  /** Whether a link in the last place is followed. */
  follow: boolean;
  /** Whether the file is about to be replaced or removed. */
  changes?: boolean;
  /** If given, missing folders on the way are made, and it is called with each. */
  made?: (hostPath: string) => void;
}

export interface Paths {
  /**
   * Calls `use` with a host path whose folders are safe, and whose last name must not be followed.
   * Gives undefined if the way there is missing.
   */
  visit<T>(path: string, walk: Walk, use: (hostPath: string) => T): T | undefined;
  /** Calls `use` with a safe path of the folder at a path that `visit` gave. */
  enter<T>(hostPath: string, use: (folder: string) => T): T | undefined;
}

/** For errors that only say that a path leads nowhere. */
export function unlessMissing<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (/^(ENOENT|ENOTDIR|ELOOP|ENAMETOOLONG|EACCES|EINVAL|ENXIO)$/.test(code ?? '')) return;
    throw error;
  }
}

export class HostPaths implements Paths {
  constructor(private readonly root: string) {}

  visit<T>(path: string, { follow, made }: Walk, use: (hostPath: string) => T): T | undefined {
    const full = resolve(this.root, path);
    if (made) fs.mkdirSync(dirname(full), { recursive: true });
    if (!follow) return use(full);
    const stat = unlessMissing(() => fs.lstatSync(full, { throwIfNoEntry: false }));
    if (!stat?.isSymbolicLink()) return stat && use(full);
    const real = fs.existsSync(full) && unlessMissing(() => fs.realpathSync.native(full));
    return real ? use(real) : undefined;
  }

  enter<T>(hostPath: string, use: (folder: string) => T): T {
    return use(hostPath);
  }
}

const named = (fd: number) => `/proc/self/fd/${fd}`;
const openFolder = (path: string) =>
  unlessMissing(() => fs.openSync(path, O_PATH | O_DIRECTORY | O_NOFOLLOW));

interface OpenFolder {
  fd: number;
  name: string;
  path: string;
}

const closeAll = (folders: OpenFolder[]) => folders.forEach(({ fd }) => fs.closeSync(fd));

/**
 * The folders on the way to the last file visited. The next file is most often beside it, and
 * opening them anew took a fifth of the time spent on files. They are kept only until the agent
 * next waits, so whatever a command is known to have done is seen.
 */
let lastWay: { owner: Paths; folders: OpenFolder[] } | undefined;
let forgetsSoon = false;

function forgetWay(): void {
  closeAll(lastWay?.folders ?? []);
  lastWay = undefined;
}

function takeWay(owner: Paths): OpenFolder[] {
  const folders = lastWay?.owner === owner ? lastWay.folders.splice(0) : [];
  forgetWay();
  return folders;
}

function keepWay(owner: Paths, folders: OpenFolder[]): void {
  // Another visit was made within this one, and either may have removed a folder of the other's.
  if (lastWay) closeAll([...folders.splice(0), ...lastWay.folders]);
  lastWay = { owner, folders };
  if (forgetsSoon) return;
  forgetsSoon = true;
  queueMicrotask(() => {
    forgetsSoon = false;
    forgetWay();
  });
}

export class ConfinedPaths implements Paths {
  private top: number | undefined;

  /** `top` holds the writable folders. Commands know it as `seenAs`, or else as the root. */
  constructor(
    top: string,
    private readonly root: string,
    private readonly readOnly: ReadonlySet<string> = new Set(),
    private readonly seenAs = '',
  ) {
    this.top = fs.openSync(top, O_PATH | O_DIRECTORY);
  }

  visit<T>(path: string, walk: Walk, use: (hostPath: string) => T): T | undefined {
    if (this.top === undefined) throw new Error('the sandbox is closed');
    if (path.includes('\0')) return undefined;
    const split = (text: string) => text.split('/').filter((name) => name && name !== '.');
    const fromTop = (absolute: string) =>
      `${absolute}/`.startsWith(`${this.seenAs}/`)
        ? split(absolute.slice(this.seenAs.length))
        : undefined;
    const ahead = fromTop(path.startsWith('/') ? path : `${this.root}/${path}`);
    if (!ahead) return undefined;
    const behind = takeWay(this);
    const leave = (depth: number) => closeAll(behind.splice(depth));
    let shared = 0;
    while (shared < ahead.length - 1 && behind[shared]?.name === ahead[shared]) shared++;
    leave(shared);
    ahead.splice(0, shared);
    try {
      for (let links = 0; links <= MAX_LINKS && behind.length <= MAX_DEPTH;) {
        const name = ahead.shift() ?? '.';
        if (name === '..') {
          leave(-1);
          continue;
        }
        const here = `${named(behind.at(-1)?.fd ?? this.top)}/${name}`;
        const seen = `${behind.at(-1)?.path ?? ''}/${name}`;
        const last = ahead.length === 0;
        if (last && !walk.follow) {
          return walk.changes && !this.mayChange(seen) ? undefined : use(here);
        }
        let fd = last ? undefined : openFolder(here);
        if (fd === undefined) {
          const stat = unlessMissing(() => fs.lstatSync(here, { throwIfNoEntry: false }));
          if (stat?.isSymbolicLink()) {
            const target = unlessMissing(() => fs.readlinkSync(here));
            if (target === undefined) return undefined;
            const isAbsolute = target.startsWith('/');
            const names = isAbsolute ? fromTop(target) : split(target);
            if (!names) return undefined;
            if (isAbsolute) leave(0);
            ahead.unshift(...names);
            links++;
            continue;
          }
          if (last) return stat && use(here);
          if (stat || !walk.made || !this.mayChange(seen)) return undefined;
          fs.mkdirSync(here);
          walk.made(here);
          fd = openFolder(here);
          if (fd === undefined) return undefined;
        }
        behind.push({ fd, name, path: seen });
      }
      return undefined;
    } finally {
      keepWay(this, behind);
    }
  }

  enter<T>(hostPath: string, use: (folder: string) => T): T | undefined {
    const folder = openFolder(hostPath);
    if (folder === undefined) return undefined;
    try {
      return use(named(folder));
    } finally {
      fs.closeSync(folder);
    }
  }

  close(): void {
    forgetWay();
    fs.closeSync(this.top!);
    this.top = undefined;
  }

  private mayChange(path: string): boolean {
    const within = (inner: string, outer: string) => `${inner}/`.startsWith(`${outer}/`);
    return (
      path.lastIndexOf('/') > 0 &&
      !path.endsWith('/.') &&
      ![...this.readOnly].some((kept) => within(path, kept) || within(kept, path))
    );
  }
}
