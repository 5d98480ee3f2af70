// A folder as it once was, and the way back to it that rewrites only what has changed since.
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import type { FileEntry, FileInfo, Files } from '../../sandbox/index.js';
import { OUTPUT_FOLDER } from './folder.js';

type Skip = (info: FileInfo) => boolean;

/** Differs after any write. A folder's times follow its content, and so say nothing more. */
export function stampOf(info: FileInfo | undefined): string {
  if (!info) return '';
  const { kind, mode, size, mtimeMs, ctimeMs } = info;
  return kind === 'folder' ? `${mode}` : `${kind} ${mode} ${size} ${mtimeMs} ${ctimeMs}`;
}

/** Equal for as long as nothing in the folder is written, apart from git's files and cases' output. */
export function sourceStamp(files: Files, folder: string): string {
  const skip: Skip = ({ path }) => ['.git', OUTPUT_FOLDER].includes(posix.basename(path));
  const lines = files.list(folder, skip).map((info) => `${info.path}\0${stampOf(info)}`);
  return createHash('sha256').update(lines.join('\0')).digest('hex');
}

export class Checkpoint {
  readonly entries: Required<FileEntry>[];
  private stamps: Map<string, string>;

  constructor(
    private readonly files: Files,
    private readonly folder: string,
    private readonly skip: Skip = () => false,
  ) {
    this.entries = files.capture(folder, skip);
    // mkfs writes every zero of a 200 MB image, and the sandbox's folder is in memory.
    const large = this.entries.filter(({ packed }) => packed);
    if (large.length > 0) files.place(folder, large);
    this.stamps = this.readStamps();
  }

  /** The full paths of what has been written, made or removed since. */
  changes(): string[] {
    const now = this.readStamps();
    return [...new Set([...now.keys(), ...this.stamps.keys()])]
      .filter((path) => now.get(path) !== this.stamps.get(path))
      .map((path) => posix.join(this.folder, path));
  }

  /** Takes a file for unchanged, if it was so when it had `stamp` and has been put back as it was. */
  markUnchanged(path: string, stamp: string): void {
    const name = posix.relative(this.folder, path);
    if (this.stamps.get(name) === stamp) this.stamps.set(name, stampOf(this.files.stat(path)));
  }

  restore(): void {
    const { files, folder } = this;
    const intact = new Set<string>();
    let changed = false;
    // Deciding as the listing goes means that a flood of new files is removed, not counted.
    const visit = (info: FileInfo) => {
      if (this.skip(info)) return true;
      if (this.stamps.get(info.path) === stampOf(info)) {
        intact.add(info.path);
        return false;
      }
      files.remove(posix.join(folder, info.path));
      return (changed = true);
    };
    files.list(folder, visit);
    const lost = this.entries.filter((entry) => !intact.has(entry.path));
    if (!changed && lost.length === 0) return;
    files.place(folder, lost);
    this.stamps = this.readStamps();
  }

  private readStamps(): Map<string, string> {
    return new Map(this.files.list(this.folder, this.skip).map((i) => [i.path, stampOf(i)]));
  }
}
