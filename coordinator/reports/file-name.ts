// The name of a submission's own report file.

import { createHash } from 'node:crypto';

/**
 * A file name for an id, on any system. One that had to be changed ends in a digest of the id, so
 * that two ids never share a file, and a regrade uses the same one.
 */
export function fileName(id: string): string {
  let name = id
    .replace(/[^\p{L}\p{M}\p{N} _.,+@()-]/gu, '_')
    .replace(/^[-+@. ]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))/gi, '_');
  while (Buffer.byteLength(name) > 200)
    name = [...name].slice(0, Math.min(200, [...name].length - 1)).join('');
  if (name === id && id !== '') return name;
  return `${name}~${createHash('sha256').update(id).digest('hex').slice(0, 12)}`;
}
