// A batch of reports as one message. The cases of a shard list the same few dozen programs, which
// would be most of the bytes and of the time to decode them, so a list that repeats is left out.
import { samePrograms } from '../blobs.js';
import { decode, encode } from '../codec.js';
import type { GuestRecord, NamedBlob, Report } from '../generated/messages.js';

export function encodeReports(reports: Report[]): Buffer {
  const repeats: number[] = [];
  let [before, index]: [NamedBlob[], number] = [[], -1];
  const shorten = (guest: GuestRecord): GuestRecord => {
    const repeated = before.length > 0 && samePrograms(guest.programs, before);
    [before, index] = [guest.programs, index + 1];
    if (repeated) repeats.push(index);
    return repeated ? { ...guest, programs: [] } : guest;
  };
  const short = reports.map((report) => {
    const { result } = report;
    return result
      ? { ...report, result: { ...result, guests: result.guests.map(shorten) } }
      : report;
  });
  return encode('Reports', { reports: short, samePrograms: repeats });
}

export function decodeReports(bytes: Uint8Array): Report[] {
  const { reports, samePrograms: repeats } = decode('Reports', bytes);
  const guests = reports.flatMap(({ result }) => result?.guests ?? []);
  for (const index of repeats) guests[index].programs = guests[index - 1].programs;
  return reports;
}
