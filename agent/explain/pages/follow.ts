// Finds a run's allocator, and then keeps the ledger of its pages.

import type { Stop } from '../../../emulator/index.js';
import type { Programs } from '../../guest/programs.js';
import type { Replay } from '../replay.js';
import { Tasks } from '../tasks.js';
import { findAllocator } from './allocator.js';
import { KernelMemory } from './kernel-memory.js';
import { Ledger } from './ledger.js';

export interface Stretch {
  from: number;
  to: number;
  /** Whether programs have run before `from`. */
  isLate?: boolean;
  isOver: (ledger: Ledger) => boolean;
}

/** Leaves the machine where the ledger ends. Undefined without the kernel's file. */
export async function followPages(
  replay: Replay,
  programs: Programs,
  { from, to, isLate, isOver }: Stretch,
): Promise<Ledger | undefined> {
  if (!programs.kernel) return undefined;
  const memory = new KernelMemory(replay, programs.kernel);
  await replay.seek(from);
  replay.keepCheckpoint();
  const allocator = await findAllocator(replay, memory, [from, to]);
  await replay.seek(from);
  const { machine, cpus } = replay;
  const tasks = new Tasks(machine, programs, replay.firstKey);
  const ledger = new Ledger(replay, programs, memory, allocator, tasks);
  if (isLate) tasks.forget();
  machine.observer = {
    ...tasks.observer(cpus),
    trapReturn(index) {
      const cpu = cpus[index];
      if (!cpu.inUserMode()) return;
      const open = tasks.on(cpu)?.open;
      ledger.onResume(cpu, tasks.resume(cpu), open);
    },
    addressSpace: (cpu) => ledger.onLoad(cpus[cpu]),
    staleAccess: ({ cpu, linear, write }) => ledger.onStale(cpus[cpu], linear, write),
  };
  ledger.begin();
  try {
    const onStop = (stop: Stop) => ledger.onStop(stop);
    await replay.runTo(to, onStop, () => ledger.isCorrupt || isOver(ledger));
  } finally {
    machine.observer = undefined;
    ledger.end();
  }
  return ledger;
}
