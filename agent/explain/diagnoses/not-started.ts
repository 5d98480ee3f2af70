// The shell could not start the command.

import type { Evidence, Cause } from '../diagnosis.js';
import { withOriginOfRefusal } from '../flow/index.js';
import { isOnDisk, onDisk } from '../missing-program.js';
import { who } from '../wording.js';

export async function explainNotStarted(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say, wrong } = evidence;
  const exec = seen.failedExec;
  if (!wrong || !exec) return undefined;
  const inRange = exec.printed >= wrong.from && exec.printed < wrong.to;
  if (seen.tasks.commands > 0 && !inRange) return undefined;
  const line = `${who(exec.task)} could not start the command: ${await say.call(exec, true)}.`;
  const symptom = { lines: [line, ...onDisk(seen, exec)], step: exec.step };
  return isOnDisk(seen, exec) ? withOriginOfRefusal(evidence, exec, symptom) : symptom;
}
