// Part of every cache key: the code that decides a result. A number that someone must remember to
// raise would sooner or later serve a stale verdict.
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { cacheKey } from '../cache/index.js';

const versions = new Map<string, string>();

/** A digest of these folders of compiled code, named from its top. */
function versionOf(...folders: string[]): string {
  return cacheKey(
    ...folders.map((folder) => {
      if (!versions.has(folder)) versions.set(folder, digestOfFolder(folder));
      return versions.get(folder)!;
    }),
  );
}

function digestOfFolder(folder: string): string {
  const top = fileURLToPath(new URL(`../../${folder}`, import.meta.url));
  const names = readdirSync(top, { recursive: true, encoding: 'utf8' })
    .filter((name) => /\.\w+$/.test(name) && !/\.(ts|map)$/.test(name))
    .sort();
  return cacheKey(...names.flatMap((name) => [name, readFileSync(`${top}/${name}`)]));
}

export function runnerVersion(): string {
  return versionOf(
    'agent/run',
    'agent/build',
    'agent/sandbox',
    'agent/guest',
    'agent/explain',
    'emulator',
    'suite',
  );
}
