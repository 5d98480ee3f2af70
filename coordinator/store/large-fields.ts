// Moves the bulky fields of a journal record into blobs, where they are compressed and stored once
// however many cases share them, and puts them back.
import { create, decode, encode, samePrograms } from '../../protocol/index.js';
import type {
  BuildOutcome,
  CaseResult,
  FolderBlobStore,
  NamedBlob,
  Stored,
} from '../../protocol/index.js';

/** Below this, a file and its name cost more than they save. */
const INLINE_BYTES = 512;

const latestLists = new WeakMap<FolderBlobStore, { programs: NamedBlob[]; digest: string }>();

type Subject = CaseResult | BuildOutcome;

/** The named objects whose bytes fields may be moved. */
function holdersOf(subject: Subject): [prefix: string, holder: Record<string, unknown>][] {
  const holders: [string, object][] = [['', subject]];
  if ('guests' in subject) {
    if (subject.expected) holders.push(['expected.', subject.expected]);
    subject.guests.forEach((guest, index) => holders.push([`guests.${index}.`, guest]));
  }
  return holders as [string, Record<string, unknown>][];
}

/** Empties those fields of `subject`. */
export async function storeLargeFields(
  subject: Subject,
  blobs: FolderBlobStore,
): Promise<Stored[]> {
  const stored: Stored[] = [];
  for (const [prefix, holder] of holdersOf(subject)) {
    for (const name in holder) {
      const value = holder[name];
      if (!(value instanceof Uint8Array) || value.length <= INLINE_BYTES) continue;
      stored.push({ field: prefix + name, digest: await blobs.put(value) });
      holder[name] = new Uint8Array(0);
    }
  }
  // Every case of a submission lists the same few dozen programs.
  for (const [index, guest] of 'guests' in subject ? subject.guests.entries() : []) {
    if (guest.programs.length === 0) continue;
    const digest = await storePrograms(guest.programs, blobs);
    stored.push({ field: `guests.${index}.programs`, digest });
    guest.programs = [];
  }
  return stored;
}

async function storePrograms(programs: NamedBlob[], blobs: FolderBlobStore): Promise<string> {
  const latest = latestLists.get(blobs);
  if (latest && samePrograms(latest.programs, programs)) return latest.digest;
  const digest = await blobs.put(encode('GuestRecord', create('GuestRecord', { programs })));
  latestLists.set(blobs, { programs, digest });
  return digest;
}

export function restoreLargeFields<T extends Subject>(
  subject: T,
  stored: Stored[],
  blobs: FolderBlobStore,
): T {
  const holders = new Map(holdersOf(subject));
  for (const { field, digest } of stored) {
    const name = field.slice(field.lastIndexOf('.') + 1);
    const holder = holders.get(field.slice(0, -name.length));
    const bytes = blobs.getSync(digest);
    if (holder) holder[name] = name === 'programs' ? decode('GuestRecord', bytes).programs : bytes;
  }
  return subject;
}
