// The files that make up a suite, gathered from disk by their paths from the home.
import { readdirSync, readFileSync, realpathSync, statSync, type Stats } from 'node:fs';
import { dirname, join, posix, resolve } from 'node:path';
import { SuiteError, type SuiteFile } from './model.js';
import { scriptText } from './text.js';

const MAX_BYTES = 256 << 20;

export class FileSet {
  private readonly files = new Map<string, SuiteFile>();
  private bytes = 0;

  /** `excluded` has real paths. */
  constructor(private readonly excluded: string[]) {}

  has(path: string): boolean {
    return this.files.has(path);
  }

  get(path: string): SuiteFile | undefined {
    return this.files.get(path);
  }

  script(path: string): string | undefined {
    const file = this.files.get(path);
    return file && scriptText(file.bytes);
  }

  sorted(): SuiteFile[] {
    return [...this.files.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
  }

  rename(from: string, to: string): void {
    this.files.set(to, { ...this.files.get(from)!, path: to });
    this.files.delete(from);
  }

  /** Adds a file, or a folder's files, following links. What is not there is left out. */
  add(path: string, real: string, ancestors: string[] = []): void {
    const stats = stat(real);
    if (stats && this.isExcluded(stats.isDirectory() ? real : dirname(real))) return;
    if (stats?.isDirectory()) {
      const self = realpathSync(real);
      if (ancestors.includes(self)) return;
      for (const name of list(real)) {
        if (name === '.git' || name === 'tests-out' || name.endsWith(':Zone.Identifier')) continue;
        this.add(`${path}/${name}`, join(real, name), [...ancestors, self]);
      }
    } else if (stats?.isFile() && !this.files.has(path)) {
      if ((this.bytes += stats.size) > MAX_BYTES) {
        throw new SuiteError(`the suite passes ${MAX_BYTES >> 20} MiB at ${real}. Move it out.`);
      }
      try {
        const executable = (stats.mode & 0o111) !== 0;
        this.files.set(path, { path, bytes: readFileSync(real), executable });
      } catch (error) {
        throw new SuiteError(`cannot read the suite: ${(error as Error).message}`);
      }
    }
  }

  isExcluded(folder: string): boolean {
    return this.excluded.some((each) => within(realpathSync(folder), each));
  }
}

/** What a name can stand for, if each of its stars and shell variables stands for any text. */
export function globPattern(name: string): RegExp {
  const parts = name.split(/\$\{\w+\}|\$\w+|\$\(\)|\[.*?\]|\{.*?\}|[*?]/);
  return new RegExp(`^${parts.map((part) => part.replace(/\W/g, '\\$&')).join('.*')}$`, 's');
}

/** The paths from `home` that exist, and that the pattern can stand for. */
export function expandGlob(home: string, pattern: string): string[] {
  let found = [''];
  for (const part of pattern.split('/')) {
    const name = /[*?$[{]/.test(part) && globPattern(part);
    found = found.flatMap((folder) => {
      const names = name ? list(resolve(home, folder)).filter((each) => name.test(each)) : [part];
      return names.map((each) => posix.join(folder, each));
    });
  }
  return found.filter((path) => stat(resolve(home, path)));
}

export function within(path: string, folder: string): boolean {
  return posix.relative(folder, path).split('/')[0] !== '..';
}

export function stat(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

export function list(folder: string): string[] {
  try {
    return readdirSync(folder).sort();
  } catch {
    return [];
  }
}
