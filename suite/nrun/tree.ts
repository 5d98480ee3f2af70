// Chooses the folder in which a suite's scripts expect the submission, from the signs that they give.
import { posix, resolve } from 'node:path';
import { list, stat, within } from '../file-set.js';

/**
 * Kinds of sign, the surest first. The scripts: copy a folder to a new one; boot xv6 in it; run make
 * in it; name a Makefile in it; start some other driver in it; compile or copy a source there; have a
 * driver that mentions it; run a program in it.
 */
export const SIGNS = [
  'copied',
  'boot',
  'make',
  'makefile',
  'driver',
  'source',
  'mention',
  'program',
] as const;
export type Sign = (typeof SIGNS)[number];

const USUAL_NAME = /^(src|source|solution|submission|student|handin|xv6.*)$/i;

/**
 * The folders that may be the tree: more than one if nothing decides between them. `made` has the
 * paths that the scripts create, such as a folder to build in, and `programs` those that they run.
 */
export function treeCandidates(
  signs: ReadonlyMap<Sign, string[]>,
  { made, programs }: Record<'made' | 'programs', ReadonlySet<string>>,
  home: string,
): string[] {
  const isMade = (path: string) => [...made].some((each) => each !== '.' && within(path, each));
  const ranks = SIGNS.map((sign) => signs.get(sign) ?? []);
  // A `pre` that makes the tree's own folder leaves no other sign.
  let found =
    ranks.map((paths) => paths.filter((path) => !isMade(path))).find((paths) => paths.length > 0) ??
    ranks.flat().slice(0, 1);
  const prefer = (test: (path: string) => boolean): void => {
    if (found.some(test)) found = found.filter(test);
  };
  prefer((path) => USUAL_NAME.test(posix.basename(path)));
  // The course's own tools are in its folder, and the submission need not be.
  const lacking = [...programs].filter((path) => !isMade(path) && !stat(resolve(home, path)));
  prefer((path) => lacking.some((each) => /\.\w+$/.test(each) && posix.dirname(each) === path));
  prefer((path) => !found.some((other) => other !== path && within(path, other)));
  prefer((path) => list(resolve(home, path)).length === 0);
  return found.length > 0 ? found : ['.'];
}
