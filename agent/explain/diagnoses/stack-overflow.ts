// A kernel stack overflowed. What it overwrites may show anywhere, so it leads after any crash or hang.
// Wrong output is blamed on it only if it came after the last line that was right.

import { laterEnding } from '../crash.js';
import type { Cause, Evidence } from '../diagnosis.js';
import { StackOverflows } from '../stacks/overflow.js';
import { describeOverflow } from '../stacks/report.js';
import { TracedPass } from '../trace/pass.js';
import { isTraced, traced } from '../trace/traced.js';

/** Wrong output seldom comes of an overflow, so only a short run is traced for one. */
const MAX_STEPS = 100e6;

/** A look at the command alone costs a small part of a whole trace, and mostly finds nothing. */
async function commandDescends({ seen: { replay, programs } }: Evidence): Promise<boolean> {
  const end = replay.machine.snapshot();
  const pass = new TracedPass(replay, programs, [StackOverflows], { from: replay.firstKey });
  const tracker = pass.get(StackOverflows);
  await pass.run(end.steps, () => tracker.hasDescents);
  replay.machine.restore(end);
  return tracker.hasDescents;
}

export async function explainStackOverflow(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say, wrong } = evidence;
  const { machine, firstKey } = seen.replay;
  if (wrong && machine.steps > firstKey + MAX_STEPS) return undefined;
  if (wrong && !isTraced(seen) && !(await commandDescends(evidence))) return undefined;
  const pass = await traced(seen);
  const tracker = pass.get(StackOverflows);
  if (!tracker.hasDescents) return undefined;
  const end = machine.snapshot();
  const overflow = (await tracker.overflows()).find(({ site: { call } }) => {
    return !wrong || (call && call.printed >= wrong.from && call.printed < wrong.to);
  });
  machine.restore(end);
  if (!overflow) return undefined;
  const { lines, step } = await describeOverflow(pass, say, overflow);
  return { lines: [...lines, ...laterEnding(evidence)], step };
}
