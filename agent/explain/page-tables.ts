// What a page allows, how two page tables differ, and finding the instruction that changed an entry.

import {
  PAGE_SIZE,
  type Inspector,
  type Mapping,
  type PageEntry,
} from '../../gdbstub/arch/index.js';
import { backtrace, type Stack } from './backtrace.js';
import type { Elf } from '../guest/elf.js';
import type { PageState } from './events.js';
import type { Replay } from './replay.js';

/** A page that served as a stack or a buffer before it became a table has had many writes. */
const MAX_WATCHED_STEPS = 4e9;
const MAX_WATCHED_WRITES = 200_000;

/** With `forKernel`, what the page allows the kernel. */
export function pageState(
  cpu: Inspector,
  address: number,
  forKernel = false,
  space?: number,
): PageState {
  const { physical, user, writable } = cpu.walk(address, space);
  if (physical === undefined) return 'unmapped';
  return !user && !forKernel ? 'kernel-only' : writable ? 'writable' : 'read-only';
}

export interface PageChange {
  address: number;
  before: PageRights;
  after: PageRights;
}

/** Undefined for a page that is not mapped. */
type PageRights = Pick<Mapping, 'user' | 'writable'> | undefined;

/** The pages whose permissions differ between two page tables. */
export function pageChanges(earlier: Mapping[], later: Mapping[]): PageChange[] {
  const changes: PageChange[] = [];
  const endOf = (run: Mapping | undefined) => (run ? run.linear + run.bytes : Infinity);
  const edges = [...earlier, ...later].flatMap((run) => [run.linear, endOf(run)]);
  let [from, i, j] = [0, 0, 0];
  // Between two edges, each table gives all pages the same permissions.
  for (const to of edges.sort((a, b) => a - b)) {
    while (endOf(earlier[i]) <= from) i++;
    while (endOf(later[j]) <= from) j++;
    const [before, after] = [earlier[i], later[j]].map((run) =>
      run?.linear <= from ? run : undefined,
    );
    if (before?.user !== after?.user || before?.writable !== after?.writable) {
      for (let address = from; address < to; address += PAGE_SIZE)
        changes.push({ address, before, after });
    }
    from = to;
  }
  return changes;
}

export function describeChange({ before, after }: PageChange): string {
  if (!before || !after) return after ? 'mapped' : 'unmapped';
  if (before.user !== after.user) return after.user ? 'accessible to programs' : 'kernel-only';
  return after.writable ? 'writable' : 'read-only';
}

export const isKernelPage = ({ before }: PageChange): boolean => before?.user === false;
export const lostProtection = ({ before, after }: PageChange): boolean =>
  before?.user === true && !before.writable && after?.user === true && after.writable;

export interface EntryWrite {
  step: number;
  before: number;
  cpu: number;
  kernelStack: number | undefined;
  sp: number;
  stack: Stack;
}

/** The last write between two steps that changed any of a word's `bits`, if it is not too far back. */
export async function lastChange(
  replay: Replay,
  kernel: Elf | undefined,
  { physical, bits }: PageEntry,
  [from, to]: [number, number],
): Promise<EntryWrite | undefined> {
  const { machine } = replay;
  const read = () => Buffer.concat([machine.readPhysical(physical, 4)], 4).readInt32LE() & bits;
  await replay.seek(Math.max(from, to - MAX_WATCHED_STEPS));
  let value = read();
  let last: EntryWrite | undefined;
  let writes = 0;
  machine.setWatchpoints([
    { address: physical, length: 4, read: false, write: true, physical: true },
  ]);
  await replay.runTo(to, (stop) => {
    if (stop.reason !== 'watchpoint') return false;
    const cpu = replay.cpus[stop.cpu];
    const before = value;
    value = read();
    if (value !== before) {
      last = {
        step: machine.steps - 1,
        before,
        cpu: stop.cpu,
        kernelStack: cpu.kernelStack(),
        sp: cpu.sp(),
        stack: backtrace(cpu, kernel, stop.eip),
      };
    }
    return ++writes > MAX_WATCHED_WRITES;
  });
  machine.setWatchpoints([]);
  return writes > MAX_WATCHED_WRITES ? undefined : last;
}
