// A compiler may copy the function that wakes into a caller in the same file, and the trace then has
// no call of it. The debug information still says where the copy lies, and what its channel is.

import { callFrames, debugInfo } from '../symbols/index.js';
import type { Site } from '../trace/tracker.js';
import type { EndState } from './end-state.js';
import { Role } from './roles.js';
import type { WakeUp } from './sleepers.js';

/** A wake-up that comes too early may be followed by a switch to the sleeper and back. */
const STEPS = { before: 2_000_000, after: 5000 };

const addressesOf = ({ address = 0, size = 0 } = {}) =>
  Array.from({ length: size }, (_, i) => address + i);

/** The first such wake-up after a store in the same call, or else the last before it. */
export async function inlinedWakeUp(
  { seen, locks }: EndState,
  store: Site,
): Promise<WakeUp | undefined> {
  const {
    replay,
    programs: { kernel },
  } = seen;
  if (!kernel || !store.frame) return undefined;
  const info = debugInfo(kernel);
  const functionsAt = (pc: number) => info.framesAt(pc).map((frame) => frame.function);
  // The copy may be of only the inner part, which is itself inlined in the function that wakes.
  const wakers = kernel.symbols.filter(({ address }) => locks.roles.has(address, Role.wakes));
  const names = new Set(wakers.flatMap(addressesOf).flatMap(functionsAt));
  const copy = addressesOf(kernel.functionAt(store.pc)).filter((pc) =>
    functionsAt(pc).some((name) => names.has(name)),
  );
  if (copy.length === 0) return undefined;

  const { machine, cpus } = replay;
  const end = machine.snapshot();
  let found: WakeUp | undefined;
  await replay.seek(Math.max(store.frame.step, store.step - STEPS.before));
  machine.setBreakpoints(copy);
  await replay.runTo(Math.min(end.steps, store.step + STEPS.after), (stop) => {
    if (stop.reason !== 'breakpoint' || stop.cpu !== store.cpu) return false;
    const [frame] = callFrames(cpus[stop.cpu], kernel);
    const channel = info
      .locals(frame)
      .find(
        (local) => local.isParameter && names.has(local.function) && local.value !== undefined,
      )?.value;
    if (channel === undefined || frame.base !== store.frame!.sp) return false;
    found = { channel, site: { ...store, step: machine.steps, pc: frame.pc } };
    return machine.steps > store.step;
  });
  machine.setBreakpoints([]);
  machine.restore(end);
  return found;
}
