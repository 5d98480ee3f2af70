// Recognises a word that the kernel has read as a PTE.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { PageState } from '../events.js';
import { pageState } from '../page-tables.js';
import type { Follower } from './follower.js';
import type { Visit } from './past.js';

const FIRST_TABLES = 64;

/** What a kernel's store did, if it was to one of the first page tables of the process that read it. */
export async function entryChange(
  follower: Follower,
  visit: Visit,
  { physical, visit: reader }: { physical: number; visit: Visit },
): Promise<{ page: number; before: number; after: number; state: PageState } | undefined> {
  if (visit.user || reader.user) return undefined;
  const { history, tasks } = follower.seen;
  const top = tasks.stackAt(undefined, reader.sp);
  const task = history.findLast(
    (call) => call.step <= reader.step && call.task.kernelStack === top,
  )?.task;
  const space = task?.space ?? reader.space;
  const cpu = await follower.past.seek(reader.step);
  const size = cpu.addressBits / 8;
  const index = Math.floor((physical % PAGE_SIZE) / size);
  const pages = Array.from(
    { length: FIRST_TABLES },
    (_, n) => (n * (PAGE_SIZE / size) + index) * PAGE_SIZE,
  );
  const entry = physical - (physical % size);
  const isEntry = (of: number) => (page: number) =>
    // Where a table is missing, the entry that decides is one of a higher level.
    cpu.pageEntry(page, of).physical === entry &&
    cpu.pageEntry(page ^ PAGE_SIZE, of).physical !== entry;
  const owner = [space, follower.callAt(visit)?.task.space ?? visit.space].find((of) =>
    pages.some(isEntry(of)),
  );
  if (owner === undefined) return undefined;
  const page = pages.find(isEntry(owner))!;
  const state = pageState(cpu, page, false, owner);
  await follower.past.seek(visit.step);
  const read = () =>
    Buffer.from(follower.seen.replay.machine.readPhysical(entry, 4)).readUInt32LE();
  const before = read();
  await follower.past.seek(visit.step + 1);
  return { page, before, after: read(), state };
}
