// What a journal's records add up to. A run under way and one read back take the same path through
// here, so they cannot differ.
//
// A result from an earlier attempt counts only once the present attempt has read the submission and
// found its tree, the suite, the options and our own code unchanged. So no verdict is ever stale.
import type * as protocol from '../../protocol/index.js';
import { NOT_EXAMINED, optionsKey } from '../../protocol/index.js';
import type { Stream } from '../../suite/index.js';
import { Duplicates } from './duplicates.js';
import type { RosterSheet, SubmissionInfo } from '../intake/types.js';
import { NO_MISMATCHES, unsettledCase, withoutOutcome } from '../model.js';
import type { CaseState, RunInfo, SubmissionState } from '../model.js';
import { maxScoreOf, scoreOf } from '../score.js';
import { SeedResults, type SeedResult } from './seed-results.js';
import { carryOver, isStale, noResults, type SuiteResults } from './suite-results.js';
import { firstExplanation, namesFailure, standingFlags, withReasons } from '../verdict.js';

export class RunState {
  info!: RunInfo;
  /** Of the latest attempt. Absent before the first record. */
  channel: string | undefined;
  submissions: SubmissionState[] = [];
  /** Cases done, each counted once for each seed. */
  done = 0;
  /** How many submissions have lost earlier results to a change. */
  voided = 0;
  private tools: Pick<protocol.RunRecord, 'runnerVersion' | 'toolchain'> = {};
  private duplicates = new Duplicates();
  private readonly byId = new Map<string, SubmissionState>();
  /** These outlive an attempt. By submission, then suite. */
  private readonly results = new Map<string, Map<string, SuiteResults>>();
  private readonly resultsOf = new Map<CaseState, SuiteResults>();
  /** Where each case is in a submission's `cases`, by `suite/number`. */
  private readonly places = new Map<string, number>();
  /** One copy of each agent's name, which every decoded record would otherwise keep. */
  private readonly agentNames = new Map<string, string>();

  submission(id: string): SubmissionState | undefined {
    return this.byId.get(id);
  }

  /** Absent until its submission has been read. */
  seedsOf(state: CaseState): SeedResults | undefined {
    return this.resultsOf.get(state)?.cases.get(state.number);
  }

  /** What the case gave before a change to the expected files, by seed. */
  earlierResults(state: CaseState): readonly (SeedResult | undefined)[] {
    return this.resultsOf.get(state)?.earlier?.get(state.number)?.bySeed ?? [];
  }

  buildOffset(submission: SubmissionState, suite: string): number | undefined {
    if (submission.tree === undefined) return undefined;
    return this.results.get(submission.id)?.get(suite)?.buildOffset;
  }

  apply(record: protocol.JournalRecord, offset: number): void {
    if (record.run) this.begin(record.run);
    if (record.submission) this.admit(record.submission);
    if (record.build) this.built(record.build, offset);
    if (record.list) this.listed(record.list);
    if (record.case) this.judged(record.case, offset);
    if (record.explanation) this.explained(record.explanation);
    if (record.findings) this.sanitized(record.findings);
    if (record.stoppedAtCase !== undefined) this.stopAt(record.stoppedAtCase);
    if (record.finishedAt !== undefined) this.info.finishedAt = record.finishedAt;
  }

  private begin(run: protocol.RunRecord): void {
    const { kind, startedAt, engineVersion, options, seeds, suites } = run;
    const { runnerVersion, toolchain } = run;
    this.tools = { runnerVersion, toolchain };
    // --no-cache starts afresh, unless it only goes on with an attempt that did.
    const resumes = this.channel && this.info.options.noCache && this.info.finishedAt === undefined;
    if (options.noCache && !resumes && runnerVersion !== undefined) this.results.clear();
    const shard = run.shardCount ? { index: run.shardIndex!, count: run.shardCount } : undefined;
    this.info = { kind, startedAt, engineVersion, options, seeds, shard, suites };
    if (run.roster) this.info.roster = JSON.parse(run.roster) as RosterSheet;
    if (run.starter) this.info.starter = run.starter;
    if (run.sanitize) this.info.sanitize = run.sanitize;
    this.channel = run.channel;
    this.done = this.voided = 0;
    this.duplicates = new Duplicates();
    for (const map of [this.byId, this.resultsOf]) map.clear();

    const selected = this.placeCases();
    const maxScore = maxScoreOf(selected.map(({ each }) => each));
    this.submissions = run.submissions.map((json) => {
      const info = JSON.parse(json) as SubmissionInfo;
      const cases = selected.map(({ suite, each }) => unsettledCase(suite, each, options.seed));
      const submission: SubmissionState = {
        id: info.id,
        info,
        status: 'graded',
        cause: '',
        tree: undefined,
        fingerprint: undefined,
        repairs: [],
        notes: [],
        flags: [],
        cases,
        score: 0,
        maxScore,
      };
      this.byId.set(info.id, submission);
      return submission;
    });
  }

  /** The selected cases of all suites, in the order of every submission's `cases`. */
  private placeCases(): { suite: protocol.SuiteRecord; each: protocol.SuiteCase }[] {
    const selected = this.info.suites.flatMap((suite) =>
      suite.cases.filter((each) => each.selected).map((each) => ({ suite, each })),
    );
    this.places.clear();
    selected.forEach(({ suite, each }, at) => this.places.set(`${suite.name}/${each.number}`, at));
    return selected;
  }

  /** Puts a grader's own cases in the place of the provisional one. */
  private listed({ suite: name, cases }: protocol.ListRecord): void {
    const { info } = this;
    info.suites = info.suites.map((suite) =>
      suite.name === name ? { ...suite, cases, unlisted: false } : suite,
    );
    const selected = this.placeCases();
    for (const submission of this.submissions) {
      const others = submission.cases.filter((state) => state.suite !== name);
      this.done -= (submission.cases.length - others.length) * info.seeds;
      submission.cases = selected.map(({ suite, each }) =>
        suite.name === name ? unsettledCase(suite, each, info.options.seed) : others.shift()!,
      );
      submission.maxScore = maxScoreOf(submission.cases);
      for (const state of submission.cases.filter((each) => each.suite === name)) {
        if (submission.status !== 'graded') this.settleUnread(submission, state);
        else {
          // An earlier attempt may have numbered the cases otherwise, so none of its results stays.
          const ofSuite = this.results.get(submission.id)!.get(name)!;
          ofSuite.cases.set(state.number, new SeedResults());
          this.resultsOf.set(state, ofSuite);
        }
      }
    }
  }

  private settleUnread({ status, cause }: SubmissionState, state: CaseState): void {
    Object.assign(state, { verdict: 'build-failed', signature: status, explanation: cause });
    this.done += this.info.seeds;
  }

  private admit(record: protocol.SubmissionRecord): void {
    const { id, status, cause, tree, repairs, notes, flags } = record;
    const submission = this.byId.get(id)!;
    Object.assign(submission, { status, cause, tree, repairs: [...repairs], notes: [...notes] });
    addFlags(submission, flags);
    submission.fingerprint = record.fingerprint;
    if (record.fingerprint) this.duplicates.add(submission, record.fingerprint);
    if (status === 'graded') return this.restoreResults(submission);
    for (const state of submission.cases) this.settleUnread(submission, state);
  }

  /** Settles each case for which earlier attempts have left results that still hold. */
  private restoreResults(submission: SubmissionState): void {
    const bySuite = this.resultsToKeep(submission);
    this.results.set(submission.id, bySuite);
    for (const { repairs, flags } of bySuite.values()) {
      showRepairs(submission, repairs);
      addFlags(submission, flags);
    }
    for (const state of submission.cases) {
      const ofSuite = bySuite.get(state.suite)!;
      const seedResults = ofSuite.cases.get(state.number) ?? new SeedResults();
      ofSuite.cases.set(state.number, seedResults);
      this.resultsOf.set(state, ofSuite);
      // A new attempt may succeed where one could not examine a case, and the cache answers the rest.
      for (const outcome of seedResults.bySeed) {
        if (outcome?.findings?.some(({ kind }) => kind === NOT_EXAMINED)) delete outcome.findings;
      }
      this.settle(submission, state, seedResults);
      this.done += this.progressOf(state, seedResults);
    }
  }

  private resultsToKeep({ id, tree }: SubmissionState): Map<string, SuiteResults> {
    const { engineVersion, options, suites } = this.info;
    const { runnerVersion, toolchain } = this.tools;
    const bySuite = new Map<string, SuiteResults>();
    let voided = false;
    for (const { name, files, shipped } of suites) {
      const key = [tree, shipped ?? files, runnerVersion, engineVersion, optionsKey(options)];
      const basis = { key: key.join(), files, toolchain };
      const before = this.results.get(id)?.get(name);
      if (before && !isStale(before, basis)) {
        bySuite.set(name, carryOver(before, basis, runnerVersion !== undefined));
      } else {
        bySuite.set(name, noResults(basis));
        voided ||= before !== undefined;
      }
    }
    if (voided) this.voided++;
    return bySuite;
  }

  private built({ submission: id, suite, outcome }: protocol.BuildRecord, offset: number): void {
    const ofSuite = this.results.get(id)!.get(suite)!;
    ofSuite.buildOffset = offset;
    ofSuite.flags = outcome.flags;
    addFlags(this.byId.get(id)!, outcome.flags);
    this.noteRepairs(this.byId.get(id)!, ofSuite, outcome.repairs);
  }

  private judged(record: protocol.CaseRecord, offset: number): void {
    const { result, verdict, difference, signature, explaining } = record;
    const { submission, state, seedResults } = this.find(record, result.number);
    const before = this.progressOf(state, seedResults);
    if (!this.agentNames.has(record.agent)) this.agentNames.set(record.agent, record.agent);
    seedResults.add(record.seed - this.info.options.seed, {
      verdict,
      score: record.score,
      reasons: result.grade?.text,
      mismatches: record.mismatches.length > 0 ? (record.mismatches as Stream[]) : NO_MISMATCHES,
      difference,
      signature,
      agent: this.agentNames.get(record.agent)!,
      cached: result.cached,
      durationMs: result.durationMs,
      hostDecided: result.hostDecided ?? false,
      namesFailure: namesFailure(result),
      explanation: firstExplanation(record),
      event: undefined,
      explaining,
      flags: standingFlags(record),
      offset,
    });
    this.noteRepairs(submission, this.resultsOf.get(state)!, result.repairs);
    this.settle(submission, state, seedResults);
    this.done += this.progressOf(state, seedResults) - before;
  }

  private explained(record: protocol.ExplanationRecord): void {
    const { submission, state, seedResults } = this.find(record, record.number);
    const { text, guest, step } = record.explanation;
    const outcome = seedResults.bySeed[record.seed - this.info.options.seed]!;
    // An explain job knows all that the first explanation did, so its text takes that one's place.
    if (text !== '') outcome.explanation = withReasons(text, outcome.reasons);
    outcome.event = step === undefined ? undefined : { guest: guest ?? 0, step };
    outcome.explaining = false;
    this.settle(submission, state, seedResults);
  }

  private sanitized(record: protocol.FindingsRecord): void {
    const { submission, state, seedResults } = this.find(record, record.number);
    seedResults.bySeed[record.seed - this.info.options.seed]!.findings = record.findings;
    this.settle(submission, state, seedResults);
  }

  private stopAt(number: number): void {
    for (const submission of this.submissions) {
      for (const state of submission.cases) {
        if (state.number > number) Object.assign(state, withoutOutcome(state, state.seed));
      }
      submission.score = scoreOf(submission.cases);
    }
  }

  private find(name: { submission: string; suite: string }, number: number) {
    const submission = this.byId.get(name.submission)!;
    const state = submission.cases[this.places.get(`${name.suite}/${number}`)!];
    return { submission, state, seedResults: this.seedsOf(state)! };
  }

  private settle(submission: SubmissionState, state: CaseState, seedResults: SeedResults): void {
    const { seeds, options, sanitize } = this.info;
    const index = seedResults.deciding(seeds);
    if (index === undefined) return;
    const outcome = seedResults.bySeed[index]!;
    const counted = seedResults.bySeed.slice(0, outcome.verdict === 'passed' ? seeds : index + 1);
    state.verdict = outcome.verdict;
    state.score = outcome.score;
    state.mismatches = outcome.mismatches;
    state.difference = outcome.difference;
    state.signature = outcome.signature;
    state.agent = outcome.agent;
    state.seed = options.seed + index;
    state.cached = counted.every((each) => each!.cached);
    state.durationMs = counted.reduce((sum, each) => sum + each!.durationMs, 0);
    state.explanation = outcome.explanation;
    state.event = outcome.event;
    state.explaining = outcome.explaining;
    state.findings =
      sanitize &&
      outcome.findings
        ?.map((finding, at) => ({ ...finding, number: at + 1 }))
        .filter(({ key, needsBase }) =>
          sanitize.hasBase ? !sanitize.known.includes(key) : !needsBase,
        );
    for (const each of counted) addFlags(submission, each!.flags ?? []);
    submission.score = scoreOf(submission.cases);
  }

  private progressOf(state: CaseState, seedResults: SeedResults): number {
    return state.verdict ? this.info.seeds : Math.min(seedResults.recorded, this.info.seeds - 1);
  }

  private noteRepairs(
    submission: SubmissionState,
    ofSuite: SuiteResults,
    repairs: protocol.Repair[],
  ): void {
    const isNew = (repair: protocol.Repair): boolean =>
      !ofSuite.repairs.some(({ name, detail }) => name === repair.name && detail === repair.detail);
    const added = repairs.filter(isNew);
    ofSuite.repairs.push(...added);
    showRepairs(submission, added);
  }
}

function showRepairs(submission: SubmissionState, repairs: protocol.Repair[]): void {
  for (const { detail, advice } of repairs) {
    const list = advice ? submission.notes : submission.repairs;
    if (!list.includes(detail)) list.push(detail);
  }
}

function addFlags(submission: SubmissionState, flags: readonly protocol.Flag[]): void {
  for (const { kind, text } of flags) {
    const known = submission.flags.some((flag) => flag.kind === kind && flag.text === text);
    if (!known) submission.flags.push({ kind, text });
  }
}
