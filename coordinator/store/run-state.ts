// What a journal's records add up to. A run under way and one read back take the same path through
// here, so they cannot differ.
//
// A result from an earlier attempt counts only once the present attempt has read the submission and
// found its tree, the suite, the options and our own code unchanged. So no verdict is ever stale.
import type * as protocol from '../../protocol/index.js';
import { optionsKey } from '../../protocol/index.js';
import type { Stream } from '../../suite/index.js';
import { Duplicates } from './duplicates.js';
import type { SubmissionInfo } from '../intake/types.js';
import type { CaseState, RunInfo, SubmissionState } from '../model.js';
import { Tally, type Outcome } from './seed-results.js';
import { firstExplanation, fullExplanation, standingFlags } from '../verdict.js';

/** The results of one submission under one suite. */
interface Sheet {
  /** All that the outputs depend on. */
  key: string;
  /** Digest of the suite that they were judged by. */
  files: string;
  /** The compilers that built it, if the run knew them. */
  toolchain?: string;
  /** Of the same outputs, judged by other expected files. */
  earlier?: Map<number, Tally>;
  buildOffset?: number;
  repairs: protocol.Repair[];
  /** Of the build. */
  flags: protocol.Flag[];
  tallies: Map<number, Tally>;
}

const NO_MISMATCHES: readonly Stream[] = Object.freeze([]);
const UNSETTLED = {
  verdict: undefined,
  mismatches: NO_MISMATCHES,
  difference: undefined,
  signature: '',
  agent: '',
  cached: false,
  durationMs: 0,
  explanation: '',
  event: undefined,
  explaining: false,
};

export class Ledger {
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
  private readonly sheets = new Map<string, Map<string, Sheet>>();
  private readonly sheetOf = new Map<CaseState, Sheet>();
  private readonly places = new Map<string, number>();
  private readonly names = new Map<string, string>();

  submission(id: string): SubmissionState | undefined {
    return this.byId.get(id);
  }

  /** Absent until its submission has been read. */
  tally(state: CaseState): Tally | undefined {
    return this.sheetOf.get(state)?.tallies.get(state.number);
  }

  /** What the case gave before a change to the expected files, by seed. */
  earlierOutcomes(state: CaseState): readonly (Outcome | undefined)[] {
    return this.sheetOf.get(state)?.earlier?.get(state.number)?.outcomes ?? [];
  }

  buildOffset(submission: SubmissionState, suite: string): number | undefined {
    if (submission.tree === undefined) return undefined;
    return this.sheets.get(submission.id)?.get(suite)?.buildOffset;
  }

  apply(record: protocol.JournalRecord, offset: number): void {
    if (record.run) this.begin(record.run);
    if (record.submission) this.admit(record.submission);
    if (record.build) this.built(record.build, offset);
    if (record.case) this.judged(record.case, offset);
    if (record.explanation) this.explained(record.explanation);
    if (record.stoppedAtCase !== undefined) this.stopAt(record.stoppedAtCase);
    if (record.finishedAt !== undefined) this.info.finishedAt = record.finishedAt;
  }

  private begin(run: protocol.RunRecord): void {
    const { kind, startedAt, engineVersion, options, seeds, suites } = run;
    const { runnerVersion, toolchain } = run;
    this.tools = { runnerVersion, toolchain };
    // --no-cache starts afresh, unless it only goes on with an attempt that did.
    const resumes = this.channel && this.info.options.noCache && this.info.finishedAt === undefined;
    if (options.noCache && !resumes && runnerVersion !== undefined) this.sheets.clear();
    const shard = run.shardCount ? { index: run.shardIndex!, count: run.shardCount } : undefined;
    this.info = { kind, startedAt, engineVersion, options, seeds, shard, suites };
    if (run.roster) this.info.roster = JSON.parse(run.roster);
    this.channel = run.channel;
    this.done = this.voided = 0;
    this.duplicates = new Duplicates();
    for (const map of [this.byId, this.sheetOf, this.places]) map.clear();

    const selected = suites.flatMap((suite) =>
      suite.cases.filter((each) => each.selected).map((each) => ({ suite, each })),
    );
    selected.forEach(({ suite, each }, at) => this.places.set(`${suite.name}/${each.number}`, at));
    const maxScore = total(selected.map(({ each }) => each.points));
    this.submissions = run.submissions.map((json) => {
      const info = JSON.parse(json) as SubmissionInfo;
      const cases = selected.map(({ suite, each }) => blankCase(suite, each, options.seed));
      const submission: SubmissionState = {
        id: info.id,
        info,
        status: 'graded',
        cause: '',
        tree: undefined,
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

  private admit(record: protocol.SubmissionRecord): void {
    const { id, status, cause, tree, repairs, notes, flags } = record;
    const submission = this.byId.get(id)!;
    Object.assign(submission, { status, cause, tree, repairs: [...repairs], notes: [...notes] });
    addFlags(submission, flags);
    if (record.fingerprint) this.duplicates.add(submission, record.fingerprint);
    if (status !== 'graded') {
      for (const state of submission.cases) {
        Object.assign(state, { verdict: 'build-failed', signature: status, explanation: cause });
        this.done += this.info.seeds;
      }
      return;
    }
    const { engineVersion, options, suites } = this.info;
    const { runnerVersion, toolchain } = this.tools;
    const earlier = this.sheets.get(id);
    const sheets = new Map<string, Sheet>();
    let voided = false;
    for (const { name, files, shipped } of suites) {
      const key = [
        tree,
        shipped ?? files,
        runnerVersion,
        engineVersion,
        optionsKey(options),
      ].join();
      let sheet = earlier?.get(name);
      const otherTools = toolchain && sheet?.toolchain && sheet.toolchain !== toolchain;
      if (sheet?.key !== key || otherTools) {
        voided ||= sheet !== undefined;
        sheet = { key, files, toolchain, repairs: [], flags: [], tallies: new Map() };
      } else {
        // Journals that name no runner are from before failed builds were tried again.
        const rebuilds = runnerVersion !== undefined && !(toolchain && sheet.toolchain);
        const kept = withoutDoubts(sheet.tallies, rebuilds);
        sheet = { ...sheet, toolchain, tallies: kept };
        if (sheet.files !== files) sheet = { ...sheet, files, earlier: kept, tallies: new Map() };
      }
      sheets.set(name, sheet);
      showRepairs(submission, sheet.repairs);
      addFlags(submission, sheet.flags);
    }
    if (voided) this.voided++;
    this.sheets.set(id, sheets);
    for (const state of submission.cases) {
      const sheet = sheets.get(state.suite)!;
      const tally = sheet.tallies.get(state.number) ?? new Tally();
      sheet.tallies.set(state.number, tally);
      this.sheetOf.set(state, sheet);
      this.settle(submission, state, tally);
      this.done += this.progressOf(state, tally);
    }
  }

  private built({ submission: id, suite, outcome }: protocol.BuildRecord, offset: number): void {
    const sheet = this.sheets.get(id)!.get(suite)!;
    sheet.buildOffset = offset;
    sheet.flags = outcome.flags;
    addFlags(this.byId.get(id)!, outcome.flags);
    this.noteRepairs(this.byId.get(id)!, sheet, outcome.repairs);
  }

  private judged(record: protocol.CaseRecord, offset: number): void {
    const { result, verdict, difference, signature, explaining } = record;
    const { submission, state, tally } = this.find(record, result.number);
    const before = this.progressOf(state, tally);
    if (!this.names.has(record.agent)) this.names.set(record.agent, record.agent);
    tally.add(record.seed - this.info.options.seed, {
      verdict,
      mismatches: record.mismatches.length > 0 ? (record.mismatches as Stream[]) : NO_MISMATCHES,
      difference,
      signature,
      agent: this.names.get(record.agent)!,
      cached: result.cached,
      durationMs: result.durationMs,
      hostDecided: result.hostDecided ?? false,
      explanation: firstExplanation(record),
      event: undefined,
      explaining,
      flags: standingFlags(record),
      offset,
    });
    this.noteRepairs(submission, this.sheetOf.get(state)!, result.repairs);
    this.settle(submission, state, tally);
    this.done += this.progressOf(state, tally) - before;
  }

  private explained(record: protocol.ExplanationRecord): void {
    const { submission, state, tally } = this.find(record, record.number);
    const { text, guest, step } = record.explanation;
    const outcome = tally.outcomes[record.seed - this.info.options.seed]!;
    outcome.explanation = fullExplanation(outcome.explanation, text);
    outcome.event = step === undefined ? undefined : { guest: guest ?? 0, step };
    outcome.explaining = false;
    this.settle(submission, state, tally);
  }

  private stopAt(number: number): void {
    for (const submission of this.submissions) {
      for (const state of submission.cases) {
        if (state.number > number) Object.assign(state, UNSETTLED);
      }
      rescore(submission);
    }
  }

  private find(
    name: { submission: string; suite: string },
    number: number,
  ): {
    submission: SubmissionState;
    state: CaseState;
    tally: Tally;
  } {
    const submission = this.byId.get(name.submission)!;
    const state = submission.cases[this.places.get(`${name.suite}/${number}`)!];
    return { submission, state, tally: this.tally(state)! };
  }

  private settle(submission: SubmissionState, state: CaseState, tally: Tally): void {
    const { seeds, options } = this.info;
    const index = tally.deciding(seeds);
    if (index === undefined) return;
    const outcome = tally.outcomes[index]!;
    const counted = tally.outcomes.slice(0, outcome.verdict === 'passed' ? seeds : index + 1);
    state.verdict = outcome.verdict;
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
    for (const each of counted) addFlags(submission, each!.flags ?? []);
    rescore(submission);
  }

  private progressOf(state: CaseState, tally: Tally): number {
    return state.verdict ? this.info.seeds : Math.min(tally.recorded, this.info.seeds - 1);
  }

  private noteRepairs(submission: SubmissionState, sheet: Sheet, repairs: protocol.Repair[]): void {
    const isNew = (repair: protocol.Repair): boolean =>
      !sheet.repairs.some(({ name, detail }) => name === repair.name && detail === repair.detail);
    const added = repairs.filter(isNew);
    sheet.repairs.push(...added);
    showRepairs(submission, added);
  }
}

/** Leaves out the failures that may not be the submission's. `rebuilds`: the compilers may be new. */
function withoutDoubts(tallies: Map<number, Tally>, rebuilds: boolean): Map<number, Tally> {
  const isDoubtful = ({ verdict, hostDecided }: Outcome): boolean =>
    verdict === 'farm-error' ||
    (hostDecided && verdict !== 'passed') ||
    (rebuilds && verdict === 'build-failed');
  return new Map([...tallies].map(([number, tally]) => [number, tally.without(isDoubtful)]));
}

function blankCase(suite: protocol.SuiteRecord, each: protocol.SuiteCase, seed: number): CaseState {
  const { number, description, points } = each;
  // Spelt out, since objects made by spreading take several times the memory.
  return {
    suite: suite.name,
    number,
    hidden: suite.hidden,
    description,
    points,
    seed,
    verdict: undefined,
    mismatches: NO_MISMATCHES,
    difference: undefined,
    signature: '',
    agent: '',
    cached: false,
    durationMs: 0,
    explanation: '',
    event: undefined,
    explaining: false,
  };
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

function rescore(submission: SubmissionState): void {
  const passed = submission.cases.filter((state) => state.verdict === 'passed');
  submission.score = total(passed.map((state) => state.points));
}

/** Rounded, so that 0.1 and 0.2 make 0.3. */
function total(points: number[]): number {
  return Math.round(points.reduce((sum, each) => sum + each, 0) * 1e6) / 1e6;
}
