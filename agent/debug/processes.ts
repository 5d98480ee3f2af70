// The kernel's processes, for `monitor ps`. The table is the array of structs that have a pid. Where a
// process keeps its saved registers differs between kernels, so we look in its slot and behind its pointers.

import type { GuestCpu } from '../../emulator/index.js';
import { inspect, PAGE_SIZE, type Inspector, type Parked } from '../../gdbstub/arch/index.js';
import type { Process, ProcessList } from '../../gdbstub/index.js';
import {
  debugInfo,
  decode,
  elementOf,
  fieldOf,
  objectAt,
  showValue,
  type Place,
} from '../explain/symbols/index.js';
import type { Elf } from '../guest/elf.js';

const MAX = { slots: 1024, fields: 64, hops: 2, name: 32, callers: 12 };

const fieldsOf = (place: Place) =>
  (place.type?.fields ?? []).slice(0, MAX.fields).flatMap(({ name }) => fieldOf(place, name) ?? []);

function findTable(kernel: Elf): Place | undefined {
  const hasPids = ({ type }: Place) =>
    type?.kind === 'array' && type.target!.fields.some(({ name }) => name === 'pid');
  const tables = debugInfo(kernel)
    .variables.flatMap((each) => [each, ...fieldsOf(each)])
    .filter(hasPids);
  // A kernel may also keep statistics by pid, in smaller structs.
  return tables.sort((a, b) => b.type!.target!.size - a.type!.target!.size)[0];
}

class ProcessReader {
  constructor(
    private readonly kernel: Elf,
    private readonly table: Place,
    private readonly cpus: Inspector[],
    private readonly cpu: Inspector,
    private readonly space: number,
  ) {}

  read(slot: Place): Process | undefined {
    const [pid, state, name] = ['pid', 'state', 'name'].map((field) => fieldOf(slot, field));
    const [number, code] = [this.valueOf(pid), this.valueOf(state)];
    // A free slot has the first of the states, and may still have its old pid.
    if (!number || code === 0) return undefined;
    const text = name && this.cpu.read(name.address, Math.min(name.size, MAX.name), this.space);
    const found = {
      pid: number,
      callers: [],
      state: code === undefined ? '' : showValue(state?.type, code),
    };
    const process = {
      ...found,
      name: Buffer.from(text ?? [])
        .toString('latin1')
        .split('\0')[0],
    };
    for (const address of this.contexts(slot)) {
      const runner = this.cpuOnStack(address);
      if (runner) return { ...process, cpu: runner.index };
      const parked = this.cpu.parkedAt(this.kernel, address, this.space);
      if (!parked) continue;
      const resumer = this.cpuOnStack(parked.sp);
      return resumer
        ? { ...process, cpu: resumer.index }
        : { ...process, parked, callers: this.callers(parked) };
    }
    return process;
  }

  private valueOf(place: Place | undefined): number | undefined {
    return (
      place?.type &&
      decode(place.type, this.cpu.read(place.address, Math.min(place.size, 8), this.space))
    );
  }

  /** The slot's structs and what it points to, then what those point to. A parent's slot is not its own. */
  private *contexts(slot: Place): Generator<number> {
    const isInTable = (address: number) =>
      address >= this.table.address && address < this.table.address + this.table.size;
    let objects = [slot];
    for (let hop = 0; hop < MAX.hops; hop++) {
      const next: Place[] = [];
      for (const field of objects.flatMap(fieldsOf)) {
        if (field.type?.kind === 'struct') yield field.address;
        const address = field.type?.kind === 'pointer' ? this.valueOf(field) : undefined;
        if (!address || isInTable(address)) continue;
        yield address;
        if (field.type!.target) next.push(objectAt('', address, field.type!.target));
      }
      objects = next;
    }
  }

  private cpuOnStack(address: number): Inspector | undefined {
    const pageOf = (at: number) => Math.floor(at / PAGE_SIZE);
    return this.cpus.find((cpu) => {
      const sp = cpu.inUserMode() ? (cpu.kernelStack() ?? 0) : cpu.sp();
      return (
        cpu.activity() !== 'off' &&
        pageOf(sp - 1) === pageOf(address) &&
        !this.kernel.sectionAt(address)
      );
    });
  }

  private callers({ pc, returnAddresses }: Parked): string[] {
    const info = debugInfo(this.kernel);
    const addresses = [pc, ...returnAddresses];
    const end = addresses.findIndex((address) => !this.kernel.holdsCode(address - 1));
    const frames = addresses
      .slice(0, end < 0 ? undefined : end)
      .flatMap((address) => info.framesAt(address - 1));
    return frames.slice(0, MAX.callers).map((frame) => frame.function ?? '?');
  }
}

/** A program's page table may lack the kernel. The kernel's own is then in one of its variables. */
function kernelSpace(kernel: Elf, table: Place, cpu: Inspector): number | undefined {
  const mapsTable = (space: number) => cpu.walk(table.address, space).physical !== undefined;
  if (mapsTable(cpu.addressSpace())) return cpu.addressSpace();
  return debugInfo(kernel)
    .variables.map(
      ({ address, type }) =>
        (type?.kind === 'pointer' && decode(type, cpu.read(address, type.size, 0))) || 0,
    )
    .find(
      (space) =>
        space > 0 &&
        space % PAGE_SIZE === 0 &&
        cpu.walk(table.address, space).physical === table.address,
    );
}

export function listProcesses(
  kernel: Elf | undefined,
  processors: readonly GuestCpu[],
): ProcessList | undefined {
  const cpus = processors.map(inspect);
  const table = kernel && findTable(kernel);
  const cpu = cpus.find((each) => each.paging());
  const space = table && cpu && kernelSpace(kernel, table, cpu);
  if (!table || !cpu || space === undefined) return undefined;
  const reader = new ProcessReader(kernel, table, cpus, cpu, space);
  const length = Math.min(table.type!.count ?? 0, MAX.slots);
  const slots = Array.from({ length }, (_, index) => elementOf(table, index));
  return { space, processes: slots.flatMap((slot) => (slot && reader.read(slot)) ?? []) };
}
