// cmake, configure and `which gcc` write down where they found a tool. That is a wrapper, which
// lasts only as long as its toolchain, so the files that name one are given the real tool instead.

import type { Sandbox } from '../sandbox/index.js';

const MAX_BYTES = 4 * 2 ** 20;
const MAX_DEPTH = 10;
const NEVER_RECORDS = /(^|\/)(\.git|node_modules|tests-out)$|\.([cSoda]|asm|sym|img)$/;

/** Looks only at text files that changed after `sinceMs`. They keep their times. */
export function replaceWrapperPaths(
  { commandFiles: files, root }: Sandbox,
  bin: string,
  sinceMs: number,
  realTool: (name: string) => string | undefined,
): void {
  const found = files.list(
    root,
    ({ path }) => NEVER_RECORDS.test(path) || path.split('/').length > MAX_DEPTH,
  );
  const prefix = Buffer.from(`${bin}/`).toString('latin1');
  for (const { path, kind, size, ctimeMs, mode, mtimeMs } of found) {
    if (kind !== 'file' || ctimeMs < sinceMs || size > MAX_BYTES) continue;
    const bytes = files.read(path);
    if (!bytes?.includes(`${bin}/`) || bytes.includes(0)) continue;
    const [before, ...rest] = bytes.toString('latin1').split(prefix);
    const after = rest.map((text) =>
      text.replace(/^[\w.-]*/, (name) => Buffer.from(realTool(name) ?? name).toString('latin1')),
    );
    files.write(path, Buffer.from(before + after.join(''), 'latin1'), { mode, mtimeMs });
  }
}
