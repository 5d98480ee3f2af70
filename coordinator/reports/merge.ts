// Several run folders as one run: the shards of one `test`, or batches of one class.

import { FarmError } from '../../protocol/index.js';
import { findFile, formatOf } from '../../suite/index.js';
import { unsettledCase, type CaseState, type Run, type SubmissionState } from '../model.js';
import { maxScoreOf, scoreOf } from '../score.js';
import { applyMarking } from '../marking/apply.js';
import { mergeBatches, type MergeOptions } from './batches.js';
import type { RunView } from './format.js';
import { caseKey, caseName, count } from './marks.js';

export interface Merged {
  run: RunView;
  /** Why it is not a whole run: shards or cases that are missing. */
  gaps: string[];
}

/** A suite's digest covers where it was checked out, which differs between CI machines. */
function suitesOf(run: Run): string {
  const contents = run.info.suites.map(({ name }) => {
    const suite = run.suite(name);
    return [name, formatOf(suite).contentOf(suite).cases];
  });
  return JSON.stringify(contents);
}

/** A test program, input or tester that is not the same in both runs' suites. */
function differingFile(first: Run, other: Run): string | undefined {
  for (const { name } of first.info.suites) {
    const suites = [first.suite(name), other.suite(name)];
    for (const { path } of suites.flatMap((suite) => formatOf(suite).contentOf(suite).inputs)) {
      const [a, b] = suites.map((suite) => findFile(suite, path)?.bytes);
      // `test` works in place, where one shard may find files that the one before it left.
      if (a && b ? Buffer.compare(a, b) !== 0 : first.info.kind === 'grade') return path;
    }
  }
  return undefined;
}

function checkAlike([first, ...others]: Run[]): void {
  for (const other of others) {
    const refuse = (why: string) =>
      new FarmError(`cannot merge ${first.folder} and ${other.folder}: ${why}.`);
    if (other.info.kind !== first.info.kind) throw refuse('one was made by test, and one by grade');
    const digests = (run: Run) => run.info.suites.map(({ files }) => files).join();
    if (digests(other) !== digests(first)) {
      const advice = 'To compare two runs, use --against';
      if (suitesOf(other) !== suitesOf(first)) throw refuse(`they ran different suites. ${advice}`);
      const file = differingFile(first, other);
      if (file) throw refuse(`their suites differ in ${file}. ${advice}`);
    }
    const lists = (run: Run) =>
      JSON.stringify(
        run.info.suites.map(({ cases }) =>
          cases.map(({ description, points }) => [description, points]),
        ),
      );
    if (first.info.kind === 'grade' && lists(other) !== lists(first)) {
      throw refuse(
        'the grader named other cases in each. Write "points:" in xv6farm.yaml, or grade them together',
      );
    }
    if (first.info.kind === 'grade') continue;
    const [a, b] = [first.info.shard?.count, other.info.shard?.count];
    if (!a || !b) throw refuse('only the runs of test --shard can be merged');
    if (a !== b) throw refuse(`one is of ${count(a, 'shard')}, and one of ${b}`);
  }
}

function mergeShards(runs: Run[], gaps: string[]): SubmissionState[] {
  const shards = new Map<number, Run>();
  const ran = new Map<string, CaseState>();
  for (const run of runs) {
    const { index, count: total } = run.info.shard!;
    const twin = shards.get(index);
    if (twin)
      throw new FarmError(
        `${twin.folder} and ${run.folder} are both shard ${index}/${total}. Give only one.`,
      );
    shards.set(index, run);
    for (const state of run.submissions.flatMap(({ cases }) => cases)) {
      // Shards that were given different --durations can overlap. A failure in either stands.
      const verdict = ran.get(caseKey(state))?.verdict;
      if (!verdict || (verdict === 'passed' && state.verdict)) ran.set(caseKey(state), state);
    }
  }
  const { shard, suites } = runs[0].info;
  for (let index = 1; index <= shard!.count; index++) {
    if (!shards.has(index)) gaps.push(`shard ${index}/${shard!.count} is missing`);
  }
  const cases = suites.flatMap((suite) =>
    suite.cases.map(
      (each) =>
        ran.get(caseKey({ suite: suite.name, number: each.number })) ?? unsettledCase(suite, each),
    ),
  );
  const nowhere = cases.filter((state) => !ran.has(caseKey(state)));
  if (gaps.length === 0 && nowhere.length > 0) {
    gaps.push(
      `no shard ran ${nowhere.map(caseName).join(', ')}. Give every shard the same options and --durations`,
    );
  }
  const parts = runs.flatMap(({ submissions }) => submissions);
  return [
    {
      ...parts[0],
      cases,
      repairs: [...new Set(parts.flatMap(({ repairs }) => repairs))],
      flags: [...new Map(parts.flatMap(({ flags }) => flags).map((it) => [it.text, it])).values()],
      score: scoreOf(cases),
      maxScore: maxScoreOf(cases),
    },
  ];
}

export function mergeRuns(runs: Run[], options: MergeOptions = {}): Merged {
  if (options.replace && (runs.length < 2 || runs[0].info.kind !== 'grade')) {
    throw new FarmError('--replace takes a run of grade, and then the run of the resubmissions.');
  }
  checkAlike(runs);
  const gaps: string[] = [];
  const { info } = runs[0];
  if (runs.length === 1 && !info.shard) return { run: runs[0], gaps };
  const { submissions, adjustments } = info.shard
    ? { submissions: mergeShards(runs, gaps), adjustments: undefined }
    : mergeBatches(runs, options);

  const homes = new Map<CaseState, { run: Run; submission: SubmissionState }>();
  for (const run of runs) {
    for (const submission of run.submissions) {
      for (const state of submission.cases) homes.set(state, { run, submission });
    }
  }
  const ends = runs.map((run) => run.info.finishedAt);
  const newestFirst = runs.toSorted((a, b) => b.info.startedAt - a.info.startedAt);
  const run: RunView = {
    info: {
      ...info,
      shard: undefined,
      adjustments,
      roster: newestFirst.find((each) => each.info.roster)?.info.roster,
      startedAt: Math.min(...runs.map((each) => each.info.startedAt)),
      finishedAt: ends.includes(undefined) ? undefined : Math.max(...(ends as number[])),
    },
    submissions,
    detail: (state) => homes.get(state)?.run.detail(state),
    remarks: (state) => homes.get(state)?.run.remarks(state) ?? [],
    suite: (name) => runs[0].suite(name),
    filesOf({ cases }) {
      const home = homes.get(cases.find((state) => homes.has(state))!);
      return home?.run.filesOf(home.submission);
    },
    build({ cases }, suite) {
      const own = cases.filter((state) => state.suite === suite && homes.has(state));
      const home = homes.get(own.find(({ verdict }) => verdict === 'build-failed') ?? own[0]);
      return home?.run.build(home.submission, suite);
    },
  };
  applyMarking(run);
  return { run, gaps };
}
