// After a change to a suite's expected files alone, judges again the outputs that the run folder holds.
// An agent's cache would do the same, but on a farm a shard seldom returns to the agent that ran it.
import { isDeepStrictEqual } from 'node:util';
import type { Recorder } from '../store/recorder.js';
import type { BuildUnit } from './build-unit.js';

export async function rejudge(recorder: Recorder, unit: BuildUnit): Promise<void> {
  const { run } = recorder;
  const { engine, noCache, seed: firstSeed } = run.info.options;
  if (noCache || engine !== 'builtin') return;
  for (const state of unit.cases) {
    const earlier = run.runState.earlierResults(state).slice(0, run.info.seeds);
    for (const [seedIndex, before] of earlier.entries()) {
      if (!before || before.hostDecided || !recorder.needs(state, seedIndex)) continue;
      const result = run.resultAt(before.offset);
      await recorder.result(unit, state, seedIndex, before.agent, { ...result, cached: true });
    }
    const before = earlier[state.seed - firstSeed];
    if (!state.explaining || before?.reasons || !state.cached || !before || before.explaining)
      continue;
    const failures = [before, state].map(({ signature, difference: line }) => [
      signature,
      line?.file,
      line?.line,
      line?.expected,
    ]);
    if (isDeepStrictEqual(failures[0], failures[1])) {
      recorder.explanation(unit.submission, state, { text: before.explanation, ...before.event });
    }
  }
}
