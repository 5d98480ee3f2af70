// Explains an `exec` of the shell or of init that failed.

import type { Call } from './events.js';
import type { Evidence } from './diagnosis.js';
import type { Observation } from './observation.js';
import { whyRefused } from './checks.js';
import { plain } from './quoting.js';

/** As long as a name in xv6's directories can be. */
const NAME_BYTES = 14;
const ENTRY_BYTES = 16;

/** Whether any directory entry could hold the name. Erring towards yes keeps "it is missing" true. */
function hasEntry(disk: Uint8Array, name: string): boolean {
  const image = Buffer.from(disk.buffer, disk.byteOffset, disk.length);
  const entry = `${name}\0`.slice(0, NAME_BYTES);
  for (let at = image.indexOf(entry); at >= 0; at = image.indexOf(entry, at + 1)) {
    const padded = image.subarray(at + entry.length, at + NAME_BYTES).every((byte) => byte === 0);
    // Counted from the end, since a packed image starts with a header.
    const inEntry = (image.length - at + 2) % ENTRY_BYTES === 0;
    if (padded && (inEntry || at % 4 === 0)) return true;
  }
  return false;
}

export function onDisk({ replay, programs }: Observation, exec: Call): string[] {
  const name = exec.paths[0]?.replace(/^.*\//, '');
  const disk = replay.fileSystem;
  if (!name || !disk) return [];
  const built = programs.user.find(({ command }) => command === name);
  if (!hasEntry(disk, name)) {
    const why = built
      ? `${plain(built.name)} was built, so either UPROGS does not list it or mkfs ran out of room`
      : 'no program of that name was built, so look at UPROGS in the Makefile';
    return [`${plain(name)} is not in fs.img: ${why}.`];
  }
  // Blocks of a file need not be adjacent, but the last one holds the file's end.
  const tail = built?.bytes.subarray(-(built.bytes.length % 512 || 512));
  const whole =
    !tail || Buffer.from(disk.buffer, disk.byteOffset, disk.length).includes(Buffer.from(tail));
  return [
    whole
      ? `fs.img has ${plain(name)}, so it is the kernel that did not load it.`
      : `fs.img names ${plain(name)}, but does not hold all of ${plain(built!.name)}: the image is stale, or mkfs ran out of room.`,
  ];
}

/** If it is not, where the kernel found that out is of no interest. */
export function isOnDisk({ replay: { fileSystem } }: Observation, exec: Call): boolean {
  const name = exec.paths[0]?.replace(/^.*\//, '');
  return !name || !fileSystem || hasEntry(fileSystem, name);
}

export async function whyNotStarted(evidence: Evidence, exec: Call): Promise<string[]> {
  const { seen } = evidence;
  return [...onDisk(seen, exec), ...(isOnDisk(seen, exec) ? await whyRefused(evidence, exec) : [])];
}
