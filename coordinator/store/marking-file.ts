// marking.json: the deadline and the adjustments that apply to a run folder. It stands beside the
// journal, so that it outlasts a regrade, and a folder of any release can gain one.
import fs from 'node:fs';
import { join } from 'node:path';
import { FarmError } from '../../protocol/index.js';
import { applyMarking } from '../marking/apply.js';
import type { Adjustment, Deadline } from '../marking/types.js';
import type { Run } from '../model.js';

export const MARKING_FILE = 'marking.json';

export interface Marking {
  deadline?: Deadline;
  adjustments?: Adjustment[];
  /** When `adjustments` were given. Of two folders that hold one student, the later decides. */
  adjustedAt?: number;
}

export function readMarking(folder: string): Marking {
  const path = join(folder, MARKING_FILE);
  if (!fs.existsSync(path)) return {};
  try {
    const marking = JSON.parse(fs.readFileSync(path, 'utf8')) as Marking;
    if (Array.isArray(marking.adjustments ?? [])) return marking;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code) throw error;
  }
  throw new FarmError(`${path} is damaged. Remove it, and give --course and --adjust again.`);
}

/** Returns what the instructor should know. */
export function useMarking(run: Pick<Run, 'info' | 'submissions'>, marking: Marking): string[] {
  const { deadline, adjustments, adjustedAt } = marking;
  if (adjustments) Object.assign(run.info, { adjustments, adjustedAt });
  for (const submission of run.submissions) submission.deadline = deadline;
  return applyMarking(run);
}
