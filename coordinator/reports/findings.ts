// A submission's findings from --sanitize, each once, with the cases that have it.
// All text here is printable already.

import { NOT_EXAMINED } from '../../protocol/index.js';
import type { CaseState, SubmissionState } from '../model.js';
import { oneLine, printable } from './escape.js';
import { indented } from './failure-report.js';
import { count } from './marks.js';

export interface SharedFinding {
  kind: string;
  /** As in the first of `cases`. */
  text: string;
  /** Its number in that case. */
  number: number;
  cases: CaseState[];
}

/** The bugs, and then what was not examined. */
export function findingsOf({ cases }: Pick<SubmissionState, 'cases'>): SharedFinding[] {
  const byKey = new Map<string, SharedFinding>();
  for (const state of cases) {
    for (const { kind, text, key, number } of state.findings ?? []) {
      const shared = byKey.get(key);
      if (shared?.cases.includes(state)) continue;
      if (shared) shared.cases.push(state);
      else byKey.set(key, { kind: oneLine(kind), text: printable(text), number, cases: [state] });
    }
  }
  const all = [...byKey.values()];
  return [...all.filter(isBug), ...all.filter((each) => !isBug(each))];
}

export const isBug = ({ kind }: { kind: string }): boolean => kind !== NOT_EXAMINED;

/** Such as `2 findings`, for beside a submission's name. */
export function findingLabels(submission: SubmissionState): string[] {
  const { length } = findingsOf(submission).filter(isBug);
  return length > 0 ? [count(length, 'finding')] : [];
}

/** Such as `race, in tests 1 to 4, 7 and hidden test 2`. */
export function findingTitle({ kind, cases }: SharedFinding): string {
  const suites = [false, true].flatMap((hidden) => {
    const numbers = cases.filter((each) => each.hidden === hidden).map(({ number }) => number);
    const noun = `${hidden ? 'hidden ' : ''}${numbers.length > 1 ? 'tests' : 'test'}`;
    return numbers.length > 0 ? `${noun} ${ranges(numbers)}` : [];
  });
  return `${kind}, in ${suites.join(' and ')}`;
}

function ranges(numbers: number[]): string {
  const runs: number[][] = [];
  for (const number of numbers) {
    const last = runs.at(-1);
    if (last?.at(-1) === number - 1) last.push(number);
    else runs.push([number]);
  }
  return runs
    .flatMap((run) => (run.length > 2 ? `${run[0]} to ${run.at(-1)}` : run.map(String)))
    .join(', ');
}

export const findingText = (finding: SharedFinding): string =>
  `${findingTitle(finding)}:\n${indented(finding.text)}`;

export const FINDINGS_HEADING = 'Findings of --sanitize, which change no mark';
