// What the scan of a suite's scripts has found so far. Paths are from the home.
import { posix } from 'node:path';
import type { Tester } from '../model.js';
import type { Sign } from '../tree.js';

export const inTests = (path: string): boolean => /^tests(\/|$)/.test(path);

/** What one script, with the scripts that it calls, was seen to do. */
export interface ScriptEffects {
  boots: boolean;
  /** Whether it runs only well-known tools, and shell scripts from the folder of the cases. */
  trusted: boolean;
  /** Whether it only has the stock dialogue with guests, and filters what they print. */
  plain: boolean;
  /** Paths that it writes. */
  outputs: string[];
  /** Paths that it runs. */
  programs: string[];
  /** Paths that its filters have read since it last ran a program. */
  unclaimed: string[];
}

export class SuiteFacts {
  readonly testers: Tester[] = [];
  /** Every word that may be a path, resolved. It may hold `*` and variables. */
  readonly paths = new Set<string>();
  /** Those that are created before anything reads them. */
  readonly made = new Set<string>();
  /** Those that are run, or are given to a compiler or to make. */
  readonly programs = new Set<string>();
  /** Those that are fed to a program which a script names by its path, or are copied. */
  readonly inputs = new Set<string>();
  /** Those that only filters read, after any program: its outputs, or a submission's answers. */
  readonly results = new Set<string>();
  /** The folders that the scripts change to. */
  readonly entered = new Set<string>();
  readonly signs = new Map<Sign, string[]>();
  /** Whether anything may write into the folder of the cases. */
  writesTests = false;
  /** Those that `rm` is given. */
  readonly removed = new Set<string>();

  /**
   * @param folder the folder of the cases, which is taken for `tests`
   * @param homeNames the last names of the home's path, as far as they are known
   */
  constructor(
    private readonly folder: string,
    public homeNames: string[],
  ) {}

  resolve(cwd: string, word: string): string {
    const path = posix.normalize(/^[/~$]/.test(word) ? word : `${cwd}/${word}`);
    const parts = path.replace(/(.)\/$/, '$1').split('/');
    let ups = parts.lastIndexOf('..') + 1;
    for (; ups > 0 && ups < parts.length && parts[ups] === this.homeNames.at(-ups); ups--) {
      parts.splice(ups - 1, 2);
    }
    const own = `${parts.join('/')}/`.startsWith(`${this.folder}/`);
    return own ? `tests${parts.join('/').slice(this.folder.length)}` : parts.join('/') || '.';
  }

  sign(sign: Sign, path: string): void {
    const known = this.signs.get(sign) ?? [];
    if (/^[/~]|[$*]|^tests(-out)?(\/|$)/.test(path) || known.includes(path)) return;
    this.signs.set(sign, [...known, path]);
  }

  create(path: string): void {
    if (!this.paths.has(path) || this.removed.has(path)) this.made.add(path);
  }
}
