// The last step for an unlisted suite. Its grader has run once for each submission and seed, as one
// provisional case. Now the class's cases are listed, and each run is cut into a result for each.
import { create, type CaseResult, type Flag, type NamedCase } from '../../protocol/index.js';
import type { Case } from '../../suite/index.js';
import { listed } from '../intake/tree/find-tree.js';
import type { RunInfo, SubmissionState } from '../model.js';
import { oneLine } from '../reports/escape.js';
import type { Recorder, RunSuite } from '../store/recorder.js';
import type { SeedResult } from '../store/seed-results.js';
import { CaseList, matchCases } from './case-list.js';
import { matchingCases, type Selection } from './selection.js';

const NOT_NAMED = 'The grader gave no result for this case.';
const BEST_SCORE = {
  name: 'advice',
  advice: true,
  detail:
    'the grader gives no maximum, so a case is out of the best score that any submission got. Write "points:" in xv6farm.yaml',
};

export interface ListingOptions {
  /** -t. It does not apply to a hidden suite. */
  only?: Selection['only'];
  /** A run of the reference solution. The cases that it had are the class's. */
  listedBy?: RunInfo;
}

export async function listCases(
  recorder: Recorder,
  suite: RunSuite,
  { only, listedBy }: ListingOptions,
): Promise<void> {
  const { run } = recorder;
  const runsOf = new Map(run.submissions.map((each) => [each, graderRuns(recorder, each, suite)]));
  const list = new CaseList(suite.suite);
  for (const { offset } of [...runsOf.values()].flat()) list.add(run.namedAt(offset));
  const known = listedBy?.suites.find(({ name }) => name === suite.name)?.cases;
  const cases: readonly Case[] = known ?? list.cases();
  // If the grader never got as far as naming a case, its failure is what there is to show.
  const filters = suite.name === 'tests' && !list.isEmpty ? only : undefined;
  const selected = new Set(matchingCases(cases, filters));
  recorder.list(
    suite.name,
    cases.map((each) => ({ ...each, selected: selected.has(each) })),
  );

  const guessesMaxima = !known && suite.suite.points === undefined;
  for (const [submission, runs] of runsOf) {
    const states = submission.cases.filter((state) => state.suite === suite.name);
    for (const [seedIndex, { offset, agent }] of runs.entries()) {
      const whole = run.resultAt(offset);
      const { matches, extra } = matchCases(cases, whole.named);
      if (whole.named.length > 0) whole.flags.push(...listFlags(cases, matches, extra, whole));
      if (guessesMaxima && whole.named.some(({ points }) => points === undefined)) {
        whole.repairs.push(BEST_SCORE);
      }
      for (const state of states.filter((each) => recorder.needs(each, seedIndex))) {
        const result = resultOf(state, matches[state.number - 1], whole, cases.length);
        await recorder.result({ submission, suite }, state, seedIndex, agent, result);
      }
    }
  }
}

/** By seed, up to the first in which the grader failed to give results. */
function graderRuns({ run }: Recorder, { cases }: SubmissionState, suite: RunSuite): SeedResult[] {
  const state = cases.find((each) => each.suite === suite.name);
  const bySeed = (state && run.runState.seedsOf(state)?.bySeed) ?? [];
  const count =
    state?.verdict === 'passed' ? run.info.seeds : (state?.seed ?? 0) - run.info.options.seed + 1;
  return bySeed.slice(0, count).filter((each) => each !== undefined);
}

function resultOf(
  each: Case,
  named: NamedCase | undefined,
  whole: CaseResult,
  count: number,
): CaseResult {
  const { number, points } = each;
  const shared = { ...whole, number, named: [], durationMs: whole.durationMs / count };
  if (whole.named.length === 0) return shared;
  let grade = named?.grade ?? create('Grade', { text: NOT_NAMED });
  if (named && named.points !== points) grade = onScale(named, points);
  // The grader went on after the build had failed, and `detail` says how that did.
  const unbuilt = whole.detail !== '' && !grade.passed && !grade.score;
  return {
    ...shared,
    grade: unbuilt ? undefined : grade,
    ending: unbuilt ? 'build-failed' : 'exited',
    detail: unbuilt ? whole.detail : '',
    guests: (named?.guests ?? []).flatMap((at) => whole.guests[at] ?? []),
  };
}

/** The grade of a case that the class has out of `points`, and this run out of something else. */
function onScale({ grade, points: given }: NamedCase, points: number): NamedCase['grade'] {
  if (grade.score === undefined) return grade;
  const score = given ? (grade.score * points) / given : grade.score;
  return { ...grade, score, passed: given === undefined ? score >= points : grade.passed };
}

function listFlags(
  cases: readonly Case[],
  matches: unknown[],
  extra: NamedCase[],
  { detail }: CaseResult,
): Flag[] {
  const missing = cases.filter((_, at) => !matches[at]).map(({ description }) => description);
  const flag = (titles: string[], text: string): Flag[] =>
    titles.length > 0
      ? [{ kind: 'cases-differ', text: oneLine(`${text}: ${listed(titles)}`) }]
      : [];
  return [
    ...flag(detail === '' ? missing : [], 'the grader gave no result, and so no points, for'),
    ...flag(
      extra.map(({ title }) => title),
      "the grader named cases that are not the class's, and do not count",
    ),
  ];
}
