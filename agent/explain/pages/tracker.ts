// The misuses of pages as findings of --sanitize. The trace only tells it when programs begin to run.

import type { Inspector } from '../../../gdbstub/arch/index.js';
import type { Finding, Step, TraceContext, Tracker } from '../trace/tracker.js';
import type { Wording } from '../wording.js';
import { followPages } from './follow.js';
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
  private from?: number;

  constructor(private readonly trace: TraceContext) {}

  leftKernel(_cpu: Inspector, { step }: Step): void {
    this.from ??= step - 1;
  }

  async findings(say: Wording): Promise<Finding[]> {
    const { replay, programs } = this.trace;
    if (this.from === undefined) return [];
    const stretch = { from: this.from, to: replay.record.steps, isOver: () => false };
    const ledger = await followPages(replay, programs, stretch);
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
