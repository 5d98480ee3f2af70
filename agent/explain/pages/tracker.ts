// The misuses of pages as findings of --sanitize. The ledger is kept during the traced replay, from
// the first return to user mode on.

import type { Stop } from '../../../emulator/index.js';
import type { Inspector } from '../../../gdbstub/arch/index.js';
import type { Finding, Step, TraceContext, Tracker } from '../trace/tracker.js';
import type { Wording } from '../wording.js';
import { findAllocator } from './allocator.js';
import { KernelMemory } from './kernel-memory.js';
import { Ledger } from './ledger.js';
import type { Misuse } from './life.js';
import { Story } from './story.js';

const KINDS: Record<Misuse['kind'], string> = {
  'double-free': 'double-free',
  use: 'use-after-free',
  mapped: 'freed-in-use',
  loaded: 'freed-in-use',
  stack: 'freed-in-use',
  stale: 'stale-tlb',
};
const MOST_TOLD = 8;

export class Pages implements Tracker {
  private ledger: Ledger | undefined = undefined;
  private state: 'waiting' | 'following' | 'over' = 'waiting';

  constructor(private readonly trace: TraceContext) {}

  async prepare(): Promise<void> {
    const { replay, programs, tasks } = this.trace;
    const { machine, cpus, record } = replay;
    let from: number | undefined;
    machine.observer = {
      trapReturn(cpu) {
        if (cpus[cpu].inUserMode()) from ??= machine.steps - 1;
      },
    };
    await replay.runTo(
      record.steps,
      ({ reason }) => reason === 'reset',
      () => from !== undefined,
    );
    machine.observer = undefined;
    if (from === undefined || !programs.kernel) return;
    const memory = new KernelMemory(replay, programs.kernel);
    await replay.seek(from);
    replay.keepCheckpoint();
    const allocator = await findAllocator(replay, memory, [from, record.steps]);
    this.ledger = new Ledger(replay, programs, memory, allocator, tasks);
  }

  private get following(): Ledger | undefined {
    return this.state === 'following' ? this.ledger : undefined;
  }

  leftKernel(cpu: Inspector, { thread }: Step): void {
    if (this.state === 'waiting') {
      this.state = 'following';
      this.ledger?.begin();
    }
    this.following?.onResume(cpu, thread.task, thread.call);
  }

  addressSpace(cpu: Inspector): void {
    this.following?.onLoad(cpu);
  }

  staleAccess(cpu: Inspector, linear: number, write: boolean): void {
    this.following?.onStale(cpu, linear, write);
  }

  stopped(stop: Stop): void {
    const ledger = this.following;
    ledger?.onStop(stop);
    if (!ledger?.isCorrupt) return;
    this.state = 'over';
    ledger.end();
  }

  async findings(say: Wording): Promise<Finding[]> {
    const { ledger } = this;
    if (!ledger) return [];
    const distinct = new Map<string, Misuse>();
    for (const misuse of ledger.misuses) {
      // One dangling pointer is used in many places.
      const { site } = misuse.kind === 'use' ? misuse.freed! : misuse.at;
      const key = misuse.kind === 'stale' ? 'stale' : `${misuse.kind} ${site}`;
      if (!distinct.has(key)) distinct.set(key, misuse);
    }
    const findings: Finding[] = [];
    for (const misuse of [...distinct.values()].slice(0, MOST_TOLD)) {
      const story = new Story(ledger, say);
      const lines = await story.tell({ ...misuse, reused: undefined });
      const kind = KINDS[misuse.kind];
      findings.push({
        kind,
        key: [kind, ...story.functions].join(' '),
        lines,
        step: misuse.at.step,
      });
    }
    return findings;
  }
}
