// Gives run folders a deadline or adjustments, under `grade` and under `report`.
import { FarmError } from '../../protocol/index.js';
import type { SubmissionInfo } from '../intake/types.js';
import { applyMarking } from '../marking/apply.js';
import type { MarkingOptions } from '../marking/types.js';
import type { Run } from '../model.js';
import { MARKING_FILE, readMarking, useMarking, type Marking } from './marking-file.js';
import { explainFault, lockFolder, writeResults, writeWhole } from './run-writer.js';

type Warn = (message: string) => void;

/** What the options change. It touches no folder, so a faulty file costs nothing. */
export async function markingFrom(
  { deadline, adjust }: MarkingOptions,
  infos: readonly SubmissionInfo[],
  warn: Warn,
): Promise<Marking> {
  const changes: Marking = deadline === undefined ? {} : { deadline: deadline ?? undefined };
  if (adjust === undefined) return changes;
  const { readAdjustments } = await import('../marking/adjustments.js');
  return {
    ...changes,
    adjustments: await readAdjustments(adjust, infos, warn),
    adjustedAt: Date.now(),
  };
}

/** The caller holds the folder's lock. Returns what the instructor should know. */
export function keepMarking(run: Run, changes: Marking): string[] {
  const before = readMarking(run.folder);
  const marking = { ...before, ...changes };
  if (JSON.stringify(marking) !== JSON.stringify(before)) {
    writeWhole(run.folder, MARKING_FILE, [JSON.stringify(marking, null, 2), '\n']);
  }
  const kept = [
    before.deadline && !('deadline' in changes) && 'due date',
    before.adjustments?.length && !changes.adjustments && 'adjustments',
  ].filter(Boolean);
  const reminder =
    kept.length > 0
      ? [`${run.folder} keeps the ${kept.join(' and the ')} that it was given before`]
      : [];
  return [...reminder, ...useMarking(run, marking)];
}

/** `view` is the one run, or what was merged of them. It is changed in place. */
export async function adjustRuns(
  runs: Run[],
  view: Pick<Run, 'info' | 'submissions'>,
  options: MarkingOptions,
  warn: Warn,
): Promise<void> {
  if (options.adjust === undefined && options.deadline === undefined) return;
  if (view.info.kind !== 'grade')
    throw new FarmError('--adjust is for a run of grade, and this one is of test.');
  const changes = await markingFrom(
    options,
    view.submissions.map(({ info }) => info),
    warn,
  );
  const deadlines = view.submissions.map(({ deadline }) => deadline);
  for (const run of runs) {
    let unlock: (() => void) | undefined;
    try {
      unlock = await lockFolder(run.folder);
      keepMarking(run, changes);
      writeResults(run);
    } catch (error) {
      throw explainFault(error, run.folder);
    } finally {
      unlock?.();
    }
  }
  if (changes.adjustments) view.info.adjustments = changes.adjustments;
  for (const [at, submission] of view.submissions.entries()) {
    submission.deadline = 'deadline' in changes ? changes.deadline : deadlines[at];
  }
  applyMarking(view).forEach((message) => warn(message));
}
