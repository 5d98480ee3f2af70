// `protect:` of xv6farm.yaml: files of the tree for which the course's copy is used.

import type { Flag } from '../../../protocol/index.js';
import type { Draft } from './draft.js';
import { listed } from './find-tree.js';
import { Place } from './place.js';
import { isSame, sourceOf, type Files } from './sources.js';
import { IntakeError } from '../types.js';

const matcher = (pattern: string): RegExp =>
  new RegExp(`^${pattern.replace(/[^\w*/]/g, '\\$&').replaceAll('*', '[^/]*')}(/|$)`);

/** The files that the pattern's parts lead to, and all those in a folder that they lead to. */
function matchesIn(place: Place, [part = '*', ...rest]: string[], found: Files): Files {
  for (const name of [...place.children.keys()].filter((each) => matcher(part).test(each))) {
    const folder = place.folder(name);
    const file = place.resolve(name);
    if (folder) matchesIn(folder, rest, found);
    else if (file && !(file instanceof Place) && rest.length === 0)
      found.set(place.pathOf(name), sourceOf(file.read(), file.executable));
  }
  return found;
}

/** `home` is the tree in the suite's home. Its copy of a file wins over the base's. */
export function courseCopies(patterns: string[], home?: Place, base?: Files): Files {
  return new Map(
    patterns.flatMap((pattern) => {
      const parts = pattern.split('/').filter((part) => part !== '' && part !== '.');
      const found = new Map(
        [...(base ?? [])].filter(([path]) => matcher(parts.join('/')).test(path)),
      );
      if (home) matchesIn(home, parts, found);
      if (found.size > 0) return [...found];
      throw new IntakeError(
        `xv6farm.yaml protects ${pattern}, but the course has no copy of it. ` +
          "Put one in the tree in the suite's home, or in --base.",
      );
    }),
  );
}

export function protect(draft: Draft, copies: Files): Flag[] {
  const { files, base } = draft;
  const changed: string[] = [];
  for (const [path, copy] of copies) {
    const own = files.get(path);
    const inTheWay = own
      ? []
      : [...files.keys()].filter(
          (other) => other.startsWith(`${path}/`) || path.startsWith(`${other}/`),
        );
    for (const other of inTheWay) files.delete(other);
    if (inTheWay.length > 0 || (own && !isSame(own, copy) && !isSame(own, base?.get(path))))
      changed.push(path);
    files.set(path, copy);
  }
  if (changed.length === 0) return [];
  const text = `it changed ${listed(changed)}, which the course protects; the course's copy was used`;
  return [{ kind: 'test-replaced', text }];
}
