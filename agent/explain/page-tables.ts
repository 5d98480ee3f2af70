// Reading page tables, comparing two of them, and finding the instruction that changed an entry.

import type { Machine, Processor } from '../../emulator/index.js';
import { backtrace, type Stack } from './backtrace.js';
import type { Elf } from '../guest/elf.js';
import type { PageState } from './events.js';
import type { Replay } from './replay.js';

export const PAGE = 4096;
const [PRESENT, WRITABLE, USER, LARGE] = [1, 2, 4, 0x80];
const PERMISSIONS = PRESENT | WRITABLE | USER;
const ENTRIES = 1024;
const TSS_ESP0 = 4;
/** A page that served as a stack or a buffer before it became a table has had many writes. */
const MAX_WATCHED_WRITES = 200_000;

const frameOf = (entry: number) => (entry & ~(PAGE - 1)) >>> 0;

function words(machine: Machine, address: number, count: number): Uint32Array {
  const result = new Uint32Array(count);
  new Uint8Array(result.buffer).set(machine.readPhysical(address, count * 4));
  return result;
}

export function kernelStackOf(cpu: Processor): number {
  const bytes = Buffer.from(cpu.read(cpu.segment('tr').base + TSS_ESP0, 4));
  return bytes.length === 4 ? bytes.readUInt32LE() : 0;
}

/** With `forKernel`, what the page allows ring 0. */
export function pageState(
  cpu: Processor,
  address: number,
  forKernel = false,
  cr3?: number,
): PageState {
  const { physical, user, writable } = cpu.walk(address, cr3);
  if (physical === undefined) return 'unmapped';
  return !user && !forKernel ? 'kernel-only' : writable ? 'writable' : 'read-only';
}

/** The physical address of the entry that decides about a page. */
export function entryAddress(cpu: Processor, address: number): number {
  const { pde, pdeAddress, pteAddress } = cpu.walk(address);
  return (pde & PERMISSIONS) === PERMISSIONS ? (pteAddress ?? pdeAddress) : pdeAddress;
}

export interface PageChange {
  address: number;
  before: number;
  after: number;
  /** Where the entry that differs lies, in the later table. */
  entry: number;
}

export class PageTables {
  private readonly directory: Uint32Array;
  private readonly tables: (Uint32Array | undefined)[];

  constructor(
    machine: Machine,
    private readonly cr3: number,
  ) {
    this.directory = words(machine, frameOf(cr3), ENTRIES);
    this.tables = Array.from(this.directory, (pde) =>
      pde & PRESENT && !(pde & LARGE) ? words(machine, frameOf(pde), ENTRIES) : undefined,
    );
  }

  /** The 4 KiB pages whose permissions are not as they were in `earlier`. */
  changesSince(earlier: PageTables): PageChange[] {
    const changes: PageChange[] = [];
    for (let high = 0; high < ENTRIES; high++) {
      if (!this.tables[high] && !earlier.tables[high]) continue;
      const pde = this.directory[high];
      const inTable = this.tables[high] && (pde & PERMISSIONS) === PERMISSIONS;
      for (let low = 0; low < ENTRIES; low++) {
        const [before, after] = [earlier.permissions(high, low), this.permissions(high, low)];
        if (before === after) continue;
        const entry = inTable ? frameOf(pde) + low * 4 : frameOf(this.cr3) + high * 4;
        changes.push({ address: (high * ENTRIES + low) * PAGE, before, after, entry });
      }
    }
    return changes;
  }

  private permissions(high: number, low: number): number {
    const bits = this.directory[high] & (this.tables[high]?.[low] ?? 0) & PERMISSIONS;
    return bits & PRESENT ? bits : 0;
  }
}

export function describeChange({ before, after }: PageChange): string {
  const changed = before ^ after;
  if (changed & PRESENT) return after ? 'mapped' : 'unmapped';
  if (changed & USER) return after & USER ? 'accessible to programs' : 'kernel-only';
  return after & WRITABLE ? 'writable' : 'read-only';
}

export const isKernelPage = ({ before }: PageChange): boolean => before !== 0 && !(before & USER);
export const lostProtection = ({ before, after }: PageChange): boolean =>
  before === (PRESENT | USER) && after === PERMISSIONS;

export interface EntryWrite {
  step: number;
  before: number;
  cpu: number;
  kernelStack: number;
  stack: Stack;
}

/** The last write between two steps that changed an entry's frame or permissions, or other `bits`. */
export async function lastChange(
  replay: Replay,
  kernel: Elf | undefined,
  entry: number,
  [from, to]: [number, number],
  bits = ~(PAGE - 1) | PERMISSIONS,
): Promise<EntryWrite | undefined> {
  const { machine } = replay;
  const read = () => words(machine, entry, 1)[0] & bits;
  await replay.seek(from);
  let value = read();
  let last: EntryWrite | undefined;
  let writes = 0;
  machine.setWatchpoints([{ address: entry, length: 4, read: false, write: true, physical: true }]);
  await replay.runTo(to, (stop) => {
    if (stop.reason !== 'watchpoint') return false;
    const cpu = machine.cpus[stop.cpu];
    const before = value;
    value = read();
    if (value !== before) {
      last = {
        step: machine.steps - 1,
        before,
        cpu: stop.cpu,
        kernelStack: kernelStackOf(cpu),
        stack: backtrace(cpu, kernel, stop.eip),
      };
    }
    return ++writes > MAX_WATCHED_WRITES;
  });
  machine.setWatchpoints([]);
  return writes > MAX_WATCHED_WRITES ? undefined : last;
}
