// Makes paths read-only for a sandbox's user without a mount: they become root's. So do the folders
// above them, which are sticky, so that the user can still add files there but cannot move root's.
//
// The user's commands may be running. But once a name is root's, in a folder that is root's, they
// cannot swap it for a link. So work from the top down, and look at a name only after taking it.

import fs from 'node:fs';
import { unlessMissing } from './paths.js';

const STICKY_AND_SHARED = 0o1775;

export class ReadOnlyPaths {
  /** As `ConfinedPaths` wants them: without `top`. */
  readonly names = new Set<string>();

  /** `top` is root's, and `user` is also the id of the user's group. */
  constructor(
    private readonly top: string,
    private readonly user: number,
  ) {}

  /** A path that is missing, or that leads through a link, is left as it is. */
  add(path: string): void {
    if (!path.startsWith(`${this.top}/`)) return;
    const name = path.slice(this.top.length);
    let folder = this.top;
    for (const step of name.split('/').slice(1, -1)) {
      folder += `/${step}`;
      const stat = this.take(folder);
      if (!stat?.isDirectory()) return;
      if (this.names.has(folder.slice(this.top.length))) return void this.freeze(folder);
      if ((stat.mode & 0o7777) !== STICKY_AND_SHARED) fs.chmodSync(folder, STICKY_AND_SHARED);
    }
    if (this.freeze(path)) this.names.add(name);
  }

  /** What is done already is not done again, since a change of `ctime` passes for a write. */
  private take(path: string): fs.Stats | undefined {
    const stat = unlessMissing(() => fs.lstatSync(path));
    if (!stat || stat.uid === 0) return stat;
    unlessMissing(() => fs.lchownSync(path, 0, this.user));
    const taken = unlessMissing(() => fs.lstatSync(path));
    return taken?.uid === 0 ? taken : undefined;
  }

  private freeze(path: string): boolean {
    const stat = this.take(path);
    if (!stat || stat.isSymbolicLink()) return false;
    // The group may read and run what the owner could.
    const mode = (stat.mode & 0o755) | ((stat.mode & 0o500) >> 3);
    if ((stat.mode & 0o7777) !== mode) fs.chmodSync(path, mode);
    if (stat.isDirectory()) for (const name of fs.readdirSync(path)) this.freeze(`${path}/${name}`);
    return true;
  }
}
