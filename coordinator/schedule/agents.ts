// Which agents are there, from what they announce.
import { mismatchWith, type Presence } from '../../protocol/index.js';
import type { AgentState } from '../model.js';

/** Agents on a server announce themselves every 2 seconds. */
const SILENT_TICKS = 10;

export class Agents {
  /** Of those that are present. */
  slots = 0;
  private readonly known = new Map<string, { state: AgentState; silentTicks: number }>();

  private readonly builds = new Map<string, string[]>();

  constructor(private readonly warn: (message: string) => void) {}

  get all(): AgentState[] {
    return [...this.known.values()].map(({ state }) => state);
  }

  /** Whether there is an agent to try besides these. */
  hasOtherThan(ids: readonly string[]): boolean {
    return this.all.some(({ id, state }) => state === 'present' && !ids.includes(id));
  }

  /** The ids of those that have no compiler for an architecture. */
  unableToBuild(architecture: string | undefined): string[] {
    if (architecture === undefined) return [];
    return [...this.builds].flatMap(([id, builds]) => (builds.includes(architecture) ? [] : id));
  }

  /** Returns whether anything changed. */
  hear(presence: Presence): boolean {
    const { id, name, slots, busy, leaving } = presence;
    const before = this.known.get(id)?.state;
    this.builds.set(id, presence.builds);
    const mismatch = mismatchWith(presence, 'coordinator');
    if (mismatch && !before) {
      this.warn(`agent ${name} gets no work: it ${mismatch}. Install the same xv6farm on both.`);
    }
    const state = leaving ? 'left' : mismatch ? 'incompatible' : 'present';
    this.set({ id, name, slots, busy: leaving ? 0 : busy, state });
    return before?.state !== state || before.busy !== busy;
  }

  /** Call once a second. Returns whether anything changed. */
  tick(): boolean {
    let changed = false;
    for (const entry of this.known.values()) {
      if (entry.state.state !== 'present' || ++entry.silentTicks < SILENT_TICKS) continue;
      this.warn(`agent ${entry.state.name} has fallen silent`);
      this.set({ ...entry.state, busy: 0, state: 'lost' });
      changed = true;
    }
    return changed;
  }

  private set(state: AgentState): void {
    const slotsOf = (agent?: AgentState): number => (agent?.state === 'present' ? agent.slots : 0);
    this.slots += slotsOf(state) - slotsOf(this.known.get(state.id)?.state);
    this.known.set(state.id, { state, silentTicks: 0 });
  }
}
