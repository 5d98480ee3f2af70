// A race that lost an update before the guest failed.

import { endedBadly } from '../../../protocol/index.js';
import type { Diagnosis } from '../diagnosis.js';
import { describeRace } from '../races/report.js';
import { RaceTracker } from '../races/tracker.js';
import { traced } from '../trace/traced.js';

/** Of the symptom, once a race is known to have come before it. */
const SYMPTOM_LINES = 2;

/** Puts the race beside what `explainSymptom` says. */
export function withRace(explainSymptom: Diagnosis): Diagnosis {
  return async (evidence) => {
    const { seen, say } = evidence;
    const { config } = seen.replay.machine;
    // One CPU on the default schedule is hardly ever interrupted inside an update.
    if (config.cpus === 1 && config.seed === 0) return explainSymptom(evidence);
    const pass = await traced(seen);
    const { races } = pass.get(RaceTracker);
    const lost = races.find(({ kind }) => kind === 'lost');
    const crashed = endedBadly(seen.replay.record);
    if (lost && (config.seed !== 0 || crashed)) {
      // A wrong line of output is shown anyway.
      const ending = (crashed && (await explainSymptom(evidence))?.lines) || [];
      const lines = [...(await describeRace(pass, say, lost)), ...ending.slice(0, SYMPTOM_LINES)];
      return { lines, step: lost.second.step };
    }
    const symptom = await explainSymptom(evidence);
    // Nothing ties these to the failure, so they come last.
    const other = lost ?? races.find(({ kind }) => kind === 'unguarded');
    if (!other) return symptom;
    const lines = ['This may be related:', ...(await describeRace(pass, say, other))];
    return { ...symptom, lines: [...(symptom?.lines ?? []), ...lines] };
  };
}
