// Opens an archive by what it is, not by what it is called: students rename them.

import { createGunzip } from 'node:zlib';
import { chunks, isZlibError, unpack, type Bytes } from './bytes.js';
import type { Catalogue } from './catalogue.js';
import type { NameDecoder } from '../encoding.js';
import { exportBundle, exportRepository } from './git.js';
import { Unreadable, type Allowance } from '../limits.js';
import type { FileNode, FolderNode } from './nodes.js';
import { convert } from './tools.js';
import type { RunTool } from '../types.js';

/** Canvas numbers a resubmitted file before its last dot, as in `xv6.tar-2.gz`. */
const EXTENSION =
  /(\.tar(-\d+| \(\d+\))?)?\.(zip|tar|tgz|gz|bz2|tbz2?|xz|txz|zst|tzst|7z|rar|(git)?bundle)$/i;

const BUNDLE = /^# v[23] git bundle\n/;
const PACKED: [signature: RegExp, what: string][] = [
  [/^Rar!/, 'the RAR archive'],
  [/^7z\xbc\xaf/, 'the 7z archive'],
];
const COMPRESSED: [signature: RegExp, what: string][] = [
  [/^BZh[1-9]/, 'the bzip2 file'],
  [/^\xfd7zXZ/, 'the xz file'],
  [/^\x28\xb5\x2f\xfd/, 'the zstd file'],
];
/** Some servers compress a download that is compressed already. */
const MOST_LAYERS = 3;

export interface ArchiveTools {
  runTool?: RunTool;
  /** The starter's git repository. */
  history?: FolderNode;
}

/** A file that is no archive, such as a compressed log. */
export class NoArchive extends Unreadable {}

export function isArchiveName(name: string): boolean {
  return EXTENSION.test(name);
}

export function withoutArchiveExtension(name: string): string {
  return name.replace(EXTENSION, '') || name;
}

async function gunzip(bytes: Bytes, allowance: Allowance): Promise<Bytes> {
  try {
    return await unpack(bytes, createGunzip({ chunkSize: 256 * 1024 }), allowance);
  } catch (error) {
    throw isZlibError(error) ? new Unreadable('the gzip file is damaged or cut short') : error;
  }
}

/** Takes off one layer of compression, or turns another format into a tar. */
function unwrap(
  bytes: Bytes,
  allowance: Allowance,
  { runTool, history }: ArchiveTools,
): Promise<Bytes> | undefined {
  const start = bytes.read(0, 32).toString('latin1');
  if (start.startsWith('\x1f\x8b')) return gunzip(bytes, allowance);
  if (BUNDLE.test(start)) return exportBundle(bytes, allowance, runTool, history);
  const [compressed, packed] = [COMPRESSED, PACKED].map(
    (formats) => formats.find(([signature]) => signature.test(start))?.[1],
  );
  const input = { stdin: chunks(bytes), files: [] };
  if (compressed) {
    const job = { what: compressed, script: 'bsdcat', diskBytes: 0, ...input };
    return convert({ program: 'bsdcat', ...job }, allowance, runTool);
  }
  if (!packed) return undefined;
  // bsdtar goes on past a member that it cannot read, and gives the reason only when it extracts.
  const script = `cat > archive && bsdtar -cf - --format=pax @archive 2> said && [ ! -s said ] ||
    { cat said >&2; bsdtar -xOf archive | head -c 1 > /dev/null; exit 1; }`;
  const job = { what: packed, script, diskBytes: bytes.size, ...input };
  return convert({ program: 'bsdtar', ...job }, allowance, runTool);
}

/** A folder is taken for a git repository. */
export async function openArchive(
  node: FileNode | FolderNode,
  allowance: Allowance,
  names: NameDecoder,
  tools: ArchiveTools = {},
): Promise<Catalogue> {
  let bytes = await (node.kind === 'file'
    ? node.open(allowance)
    : exportRepository(node, allowance, tools.runTool));
  for (let layers = 0; ; layers++) {
    const start = bytes.read(0, 1024);
    if (start.every((byte) => byte === 0)) throw new NoArchive('the archive is empty');
    // The readers are loaded here because a class of plain folders needs neither.
    if (start[0] === 0x50 && start[1] === 0x4b && start[2] < 0x20) {
      return (await import('./zip.js')).readZip(bytes, allowance, names, tools.runTool);
    }
    const { isTar, readTar } = await import('./tar.js');
    if (isTar(start)) return readTar(bytes, allowance, names);
    const inner = layers < MOST_LAYERS && (await unwrap(bytes, allowance, tools));
    if (!inner) {
      const isPdf = start.toString('latin1', 0, 4) === '%PDF';
      throw new (isPdf ? NoArchive : Unreadable)(
        `it is ${isPdf ? 'a PDF document' : 'damaged, or not an archive'}; ` +
          'the formats read are zip, 7z, RAR, git bundles, and tar with gzip, bzip2, xz or zstd',
      );
    }
    bytes = inner;
  }
}
