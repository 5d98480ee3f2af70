// Makes guests' disk writes last for one case. They reach the image files, where the case's scripts
// and later guests can see them, and the files are put back when the case ends.
import { posix } from 'node:path';
import { TooLargeError, type FileInfo, type Files } from '../../sandbox/index.js';
import { stampOf } from './checkpoint.js';
import type { WorkFolder } from './folder.js';

export class DiskImages {
  /** By path, as each was when the case's first guest got it. Absent between cases. */
  private saved: Map<string, { info: FileInfo; bytes: Uint8Array }> | undefined;

  constructor(
    private readonly files: Files,
    private readonly folder: WorkFolder,
  ) {}

  watch(): void {
    this.saved = new Map();
  }

  /** Call with QEMU's arguments, before its guest starts. */
  note(args: string[], cwd: string): void {
    const { files } = this;
    for (const [at, word] of this.saved ? args.entries() : []) {
      const isBare =
        !word.startsWith('-') && !/^-(?!hd|fd|no|snapshot|S$|s$)/.test(args[at - 1] ?? '');
      const name = /(?:^|,)file=([^,]+)/.exec(word)?.[1] ?? (isBare ? word : '.');
      const path = posix.resolve(cwd, name);
      const info = files.stat(path);
      if (info?.kind !== 'file' || this.saved!.has(path)) continue;
      try {
        this.saved!.set(path, { info, bytes: files.readImage(path)! });
      } catch (error) {
        if (!(error instanceof TooLargeError)) throw error;
      }
    }
  }

  undo(): void {
    const { files } = this;
    for (const [path, { info, bytes }] of this.saved ?? []) {
      const now = files.stat(path);
      if (!now || stampOf(now) === stampOf(info)) continue;
      files.write(path, bytes, { ...info, packed: true });
      this.folder.markUnchanged(path, stampOf(info));
    }
    this.saved = undefined;
  }
}
