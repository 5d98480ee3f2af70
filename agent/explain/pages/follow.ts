// Finds a run's allocator, and then keeps the ledger of its pages.

import type { Programs } from '../../guest/programs.js';
import type { Replay } from '../replay.js';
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
  const ledger = new Ledger(replay, programs, memory, allocator);
  if (isLate) ledger.tasks.forget();
  await ledger.follow(to, () => isOver(ledger));
  return ledger;
}
