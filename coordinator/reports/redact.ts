// A run as a student may see it. Formats are handed this view, so none can reveal by mistake what
// is not in it: of a hidden case, there is only its number, its points and its verdict.

import type { Flag } from '../../protocol/index.js';
import { withoutOutcome, type CaseState, type SubmissionState } from '../model.js';
import type { RunView } from './format.js';

const HIDDEN_FLAG = 'found under the hidden suite. The dashboard and the HTML report say more';

function verdictOnly(state: CaseState): CaseState {
  return {
    ...withoutOutcome(state),
    description: '',
    verdict: state.verdict,
    score: state.score,
  };
}

export function withoutHidden(run: RunView): RunView {
  const hidden = run.info.suites.filter((suite) => suite.hidden).map(({ name }) => name);
  if (hidden.length === 0) return run;
  const visible = run.info.suites.filter((suite) => !suite.hidden).map(({ name }) => name);

  const outcomesFor = (submission: SubmissionState, suites: string[]) => [
    ...suites.flatMap((suite) => run.build(submission, suite) ?? []),
    ...submission.cases
      .filter((state) => suites.includes(state.suite))
      .flatMap((state) => run.remarks(state)),
  ];

  /** A repair made for the hidden suite can name its files. */
  const repairsFor = (submission: SubmissionState, suites: string[]): string[] =>
    outcomesFor(submission, suites).flatMap(({ repairs }) => repairs.map(({ detail }) => detail));

  /** A flag raised by the hidden suite can quote its answers. */
  const flagsOf = (submission: SubmissionState): Flag[] => {
    if (submission.flags.length === 0) return [];
    const [shared, secret] = [visible, hidden].map((suites) =>
      outcomesFor(submission, suites).flatMap(({ flags }) => flags.map(({ text }) => text)),
    );
    const flags = submission.flags.map(({ kind, text }) => ({
      kind,
      text: secret.includes(text) && !shared.includes(text) ? HIDDEN_FLAG : text,
    }));
    return [...new Map(flags.map((flag) => [`${flag.kind} ${flag.text}`, flag])).values()];
  };

  const originals = new Map<SubmissionState, SubmissionState>();
  const submissions = run.submissions.map((original) => {
    const sift = (lines: string[]): string[] => {
      if (lines.length === 0) return lines;
      const shared = repairsFor(original, visible);
      const secret = repairsFor(original, hidden).filter((detail) => !shared.includes(detail));
      return lines.filter((line) => !secret.some((detail) => line.includes(detail)));
    };
    const submission: SubmissionState = {
      ...original,
      cases: original.cases.map((state) => (state.hidden ? verdictOnly(state) : state)),
      flags: flagsOf(original),
      // Telling them apart means reading the journal, and most formats never ask.
      get repairs() {
        return sift(original.repairs);
      },
      get notes() {
        return sift(original.notes);
      },
    };
    originals.set(submission, original);
    return submission;
  });
  const suites = run.info.suites.map((suite) =>
    suite.hidden
      ? { ...suite, cases: suite.cases.map((each) => ({ ...each, description: '' })) }
      : suite,
  );
  return {
    info: { ...run.info, suites },
    submissions,
    filesOf: () => undefined,
    suite(name) {
      if (hidden.includes(name))
        throw new Error('a report for students asked for the hidden suite');
      return run.suite(name);
    },
    detail: (state) => (state.hidden ? undefined : run.detail(state)),
    remarks: (state) => (state.hidden ? [] : run.remarks(state)),
    build: (submission, suite) =>
      hidden.includes(suite) ? undefined : run.build(originals.get(submission)!, suite),
  };
}
