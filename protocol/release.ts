// Says which xv6farm this is, by what is installed. A number that someone must remember to raise, or
// a list of the folders that matter, would sooner or later serve a stale verdict.
//
// Nothing here depends on the install's path, its files' times or the version of Node.
import { createHash } from 'node:crypto';
import {
  existsSync,
  readdirSync,
  readFileSync,
  realpathSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { encode, PROTOCOL_VERSION } from './codec.js';
import type { Presence, RunOptions } from './generated/messages.js';

const CODE = fileURLToPath(new URL('..', import.meta.url));
const PACKAGE = dirname(CODE);
/** Types, source maps, the bytecode of one Node, and what editors and file browsers leave behind. */
const NOT_CODE = /^\.|\.(d\.ts|map|bytecode|orig)$|~$/;
const MEMO = `${CODE}.release`;
/** Of the coarsest file systems. A second write within one tick would leave a file's time as it was. */
const CLOCK_TICK_MS = 2000;

interface Manifest {
  name: string;
  version: string;
  dependencies?: Record<string, string>;
}

let release: string | undefined;
let version: string | undefined;

function manifestIn(folder: string): Manifest {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as Manifest;
}

/** The paths of all compiled files below this folder, from the top of the compiled code. */
function codeFiles(folder: string): string[] {
  return readdirSync(CODE + folder, { withFileTypes: true })
    .filter(({ name }) => !NOT_CODE.test(name))
    .flatMap((entry) =>
      entry.isDirectory() ? codeFiles(`${folder}${entry.name}/`) : [folder + entry.name],
    );
}

function digestOfCode(paths: string[]): string {
  const hash = createHash('sha256');
  for (const path of paths) {
    const bytes = readFileSync(CODE + path);
    hash.update(`${path}\0${bytes.length}\0`).update(bytes);
  }
  return hash.digest('hex').slice(0, 16);
}

/**
 * Reading all the code is a fifth of a start, so its digest is kept beside it, for as long as no
 * file's inode has changed. A program cannot set that time back, as it can the time of a write.
 */
function rememberedDigest(paths: string[]): string {
  const inodes = paths.map((path) => statSync(CODE + path));
  const stamps = inodes.map(
    ({ ino, size, ctimeMs }, at) => `${paths[at]} ${ino} ${size} ${ctimeMs}`,
  );
  const stamp = createHash('sha256').update(stamps.join('\0')).digest('hex');
  const [, knownStamp, known] = /^(\w+) (\w{16})$/.exec(unlessRefused(readMemo) ?? '') ?? [];
  if (knownStamp === stamp) return known;
  const settled = inodes.every(({ ctimeMs }) => ctimeMs < Date.now() - CLOCK_TICK_MS);
  const digest = digestOfCode(paths);
  if (settled) unlessRefused(() => writeFileSync(MEMO, `${stamp} ${digest}`));
  return digest;
}

const readMemo = () => readFileSync(MEMO, 'latin1');

/** There may be no memo yet, and an install may be read-only. */
function unlessRefused<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** The package's version and a digest of all its code, such as `0.1.0+5e0c71d2a9b34f68`. */
export function releaseName(): string {
  return (release ??= `${manifestIn(PACKAGE).version}+${rememberedDigest(codeFiles('').sort())}`);
}

/** Where Node finds the package of this name for code in `from`. */
function findPackage(name: string, from: string): string | undefined {
  const folder = join(from, 'node_modules', name);
  if (existsSync(join(folder, 'package.json'))) return realpathSync.native(folder);
  return dirname(from) === from ? undefined : findPackage(name, dirname(from));
}

/** Each package that ours depends on, however indirectly, as `name@version`. */
function installedPackages(): string[] {
  const names = new Set<string>();
  // A set's iterator also visits what is added on the way.
  const folders = new Set([PACKAGE]);
  for (const folder of folders) {
    const manifest = manifestIn(folder);
    names.add(`${manifest.name}@${manifest.version}`);
    for (const name of Object.keys(manifest.dependencies ?? {})) {
      const found = findPackage(name, folder);
      if (found) folders.add(found);
    }
  }
  return [...names].sort();
}

/**
 * Changes with any code that could decide a result: ours, or a dependency's. Unlike `releaseName`,
 * it may differ between two installs of one release, since npm picks the dependencies' versions.
 */
export function codeVersion(): string {
  return (version ??= createHash('sha256')
    .update([releaseName(), ...installedPackages()].join('\n'))
    .digest('hex'));
}

let adopting: Promise<unknown> | undefined;

/** For a process that started together with one that will work it out. */
export function adoptCodeVersion(coming: Promise<string>): void {
  adopting = coming.then((known) => (version ??= known)).catch(() => undefined);
}

/** Waits for one that is on its way, which is quicker than working it out too. */
export async function codeVersionKnown(): Promise<void> {
  await adopting;
}

/** Covers every option but `noCache`, which only says whether to look for a known result. */
export function optionsKey(options: RunOptions): string {
  return encode('RunOptions', { ...options, noCache: false }).toString('hex');
}

/** What a peer says of itself. */
export type Identity = Pick<Presence, 'protocolVersion' | 'release'>;

/** That of an agent in its coordinator's own process, where neither need look at the code. */
export const IN_PROCESS: Identity = { protocolVersion: PROTOCOL_VERSION, release: 'in-process' };

export function ownIdentity(): Identity {
  return { protocolVersion: PROTOCOL_VERSION, release: releaseName() };
}

/** How a peer differs from us, as the end of a sentence about it. Nothing if it does not. */
export function mismatchWith(peer: Identity, we: 'agent' | 'coordinator'): string | undefined {
  if (peer.protocolVersion !== PROTOCOL_VERSION) {
    const versions = `${peer.protocolVersion}, and this ${we} ${PROTOCOL_VERSION}`;
    return `speaks protocol version ${versions}, so is another release`;
  }
  if (peer.release === IN_PROCESS.release || peer.release === releaseName()) return undefined;
  return `is release ${peer.release || 'unknown'} of xv6farm, and this ${we} ${releaseName()}`;
}
