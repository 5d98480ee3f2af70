// A kernel stack overflowed. What it overwrites may show anywhere, so it leads after any crash or hang.
// Wrong output is blamed on it only if it came after the last line that was right.

import { laterEnding } from '../crash.js';
import type { Cause, Evidence } from '../diagnosis.js';
import { StackOverflows } from '../stacks/overflow.js';
import { describeOverflow } from '../stacks/report.js';
import { mayOverflow } from '../stacks/screen.js';
import { isTraced, traced } from '../trace/traced.js';

/** Wrong output seldom comes of an overflow, so only a short run is traced for one. */
const MAX_STEPS = 100e6;

export async function explainStackOverflow(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say, wrong } = evidence;
  const { machine, firstKey } = seen.replay;
  if (wrong && machine.steps > firstKey + MAX_STEPS) return undefined;
  if (wrong && !isTraced(seen) && !(await mayOverflow(seen.replay, firstKey))) return undefined;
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
