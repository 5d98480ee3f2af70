// Whether a run passed, for exit codes and for the formats that CI systems judge.

import type { SubmissionState } from '../model.js';
import type { RunView } from './format.js';

export function allPassed({ submissions }: RunView): boolean {
  return submissions.every(({ cases }) => cases.every(({ verdict }) => verdict === 'passed'));
}

/**
 * Whether a case that was not run may be shown as skipped: only if a failure is there to explain
 * it. Otherwise a report with a shard missing would look green.
 */
export function stoppedEarly({ info }: RunView, { cases }: SubmissionState): boolean {
  return info.kind === 'test' && cases.some(({ verdict }) => verdict && verdict !== 'passed');
}
