// Finds what another machine built, and this one can neither link nor run. They are known by their
// content, in any folder, and count only if the tree has the source to build them again.

import { posix } from 'node:path';
import { ARCHITECTURES } from '../../arch/index.js';
import type { Files } from '../../sandbox/index.js';

const EM_X86_64 = 62;
const EM_AARCH64 = 183;
const HOST_MACHINE = process.arch === 'arm64' ? EM_AARCH64 : EM_X86_64;
const GUEST_MACHINES = ARCHITECTURES.map(({ elf }) => elf.machine);
const MACH_O = /^([\xce\xcf]\xfa\xed\xfe|\xca\xfe\xba\xbe)/;
/** Objects whose source is made by a script, or that are linked from others. */
const GENERATED = /vectors|^usys$|^bootblock/;

/** `paths` are a tree's regular files, from `folder`. `exists` tells whether commands see a file. */
export function foreignFiles(
  paths: string[],
  files: Files,
  folder: string,
  exists: (path: string) => boolean,
): Set<string> {
  const sources = new Set(paths.flatMap((path) => /([^/]+)\.[cSs]$/.exec(path)?.[1] ?? []));
  const read = (path: string) => files.read(`${folder}/${path}`) ?? Buffer.alloc(0);
  const runsHere = (path: string) => (files.stat(`${folder}/${path}`)!.mode & 0o100) !== 0;

  const isForeign = (path: string): boolean => {
    const { name, ext } = posix.parse(path);
    if (ext === '.d') {
      const headers = String(read(path)).match(/(?<=\s)\/\S+\.h\b/g) ?? [];
      return !headers.every(exists);
    }
    if (ext === '.o' && (sources.has(name) || GENERATED.test(name))) {
      const bytes = read(path);
      if (name === 'mkfs') return !isForHost(bytes);
      return ![...GUEST_MACHINES, EM_X86_64, HOST_MACHINE].includes(machineOf(bytes));
    }
    if (ext !== '' || !sources.has(name)) return false;
    const bytes = read(path);
    if (name === 'mkfs') return !isForHost(bytes) || !runsHere(path);
    return isMachO(bytes) && !isForHost(bytes);
  };

  const foreign = new Set(paths.filter(isForeign));
  // Without its list of headers, an object would never be found out of date.
  const listed = paths.filter(
    (path) => path.endsWith('.o') && foreign.has(`${path.slice(0, -1)}d`),
  );
  return new Set([...foreign, ...listed.filter((path) => sources.has(posix.parse(path).name))]);
}

const isMachO = (bytes: Buffer) => MACH_O.test(bytes.toString('latin1', 0, 4));

/** 0 unless it is an ELF file. */
const machineOf = (bytes: Buffer) =>
  bytes.length >= 20 && bytes.toString('latin1', 0, 4) === '\x7fELF' ? bytes.readUInt16LE(18) : 0;

const isForHost = (bytes: Buffer) =>
  process.platform === 'darwin' ? isMachO(bytes) : machineOf(bytes) === HOST_MACHINE;
