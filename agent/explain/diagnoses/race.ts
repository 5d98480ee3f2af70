// A race that lost an update before the guest failed.

import { endedBadly } from '../../../protocol/index.js';
import { faultLines } from '../crash.js';
import type { Diagnosis, Evidence } from '../diagnosis.js';
import { quote } from '../quoting.js';
import { describeRace } from '../races/report.js';
import { mayRace, RaceTracker } from '../races/tracker.js';
import type { TracedPass } from '../trace/pass.js';
import { traced } from '../trace/traced.js';

const firstLost = (pass: TracedPass) =>
  pass.get(RaceTracker).races.find(({ kind }) => kind === 'lost');

/** How the guest ended, with no search for another cause. A wrong line of output is shown anyway. */
async function ending(evidence: Evidence): Promise<string[]> {
  const { record } = evidence.seen.replay;
  if (!endedBadly(record)) return [];
  const { panic } = evidence.seen;
  if (record.ending === 'panic') {
    const fault = panic?.fault?.inKernel ? await faultLines(evidence, panic.fault) : [];
    return [`The kernel stopped with ${quote(record.endingDetail)}.`, ...fault.slice(0, 1)];
  }
  return [
    record.resets > 0 || record.ending === 'reset'
      ? 'Later the machine reset.'
      : 'After that the guest never finished.',
  ];
}

/** Puts the race beside what `explainSymptom` says. */
export function withRace(explainSymptom: Diagnosis): Diagnosis {
  return async (evidence) => {
    const { seen, say } = evidence;
    const { config } = seen.replay.machine;
    if (!mayRace(config)) return explainSymptom(evidence);
    const crashed = endedBadly(seen.replay.record);
    const leads = config.seed !== 0 || crashed;
    const pass = await traced(seen, (soFar) => leads && !!firstLost(soFar));
    const { races } = pass.get(RaceTracker);
    const lost = firstLost(pass);
    if (lost && leads) {
      const lines = await describeRace(pass, say, lost);
      return { lines: [...lines, ...(await ending(evidence))], step: lost.second.step };
    }
    const symptom = await explainSymptom(evidence);
    if (lost && (!symptom || symptom.symptom))
      return {
        lines: [...(await describeRace(pass, say, lost)), ...(symptom?.symptom ?? [])],
        step: lost.second.step,
      };
    // Nothing ties these to the failure, so they come last.
    const other = lost ?? races.find(({ kind }) => kind === 'unguarded');
    if (!other) return symptom;
    const lines = ['This may be related:', ...(await describeRace(pass, say, other))];
    return { ...symptom, lines: [...(symptom?.lines ?? []), ...lines] };
  };
}
