// Turns a run's events into what the page is sent: a snapshot, and then the rows that have changed.
// An event only marks its row, so a burst of them costs the coordinator next to nothing.

import { basename, resolve } from 'node:path';
import type { AgentState, CaseState, Run, RunEvent, SubmissionState } from '../model.js';
import { oneLine } from '../reports/escape.js';
import { Summarizer, type Cell, type Row } from '../reports/html/summary.js';
import type { AgentLine, Snapshot, Status, Update } from './messages.js';

const WARNINGS_KEPT = 200;
/** A rate taken over less than this, or less than a submission, is mostly the first build. */
const SHORTEST_SAMPLE_MS = 3000;

const isDuplicate = ({ flags }: SubmissionState): boolean =>
  flags.some(({ kind }) => kind === 'duplicate');

export interface LiveRun {
  readonly agents: AgentState[];
  subscribe(listener: (event: RunEvent) => void): () => void;
}

export class Feed {
  private readonly summarizer: Summarizer;
  private readonly indices: Map<SubmissionState, number>;
  private readonly changed = new Set<SubmissionState>();
  private readonly running = new Map<CaseState, { agent: string; row: number }>();
  private readonly warnings: string[] = [];
  private progress = { done: 0, total: 0, resumed: 0 };
  private workBeganAt: number | undefined;
  private isGrading: boolean;

  /** `live` is absent for a run that was read from its folder. */
  constructor(
    private readonly run: Run,
    private readonly live?: LiveRun,
  ) {
    this.isGrading = live !== undefined;
    this.summarizer = new Summarizer(run, this.cellOf);
    this.indices = new Map(run.submissions.map((submission, index) => [submission, index]));
  }

  readonly cellOf = (state: CaseState): Cell =>
    state.verdict ??
    (!this.isGrading ? 'not-run' : this.running.has(state) ? 'running' : 'waiting');

  hear(event: RunEvent): void {
    if ('submission' in event) this.changed.add(event.submission);
    if (event.type === 'submission' && isDuplicate(event.submission)) {
      // Its twin was read earlier, and has only now got its flag.
      for (const twin of this.run.submissions.filter(isDuplicate)) this.changed.add(twin);
    }
    if (event.type === 'running') {
      this.workBeganAt ??= Date.now();
      const place = { agent: event.agent, row: this.indices.get(event.submission)! };
      for (const state of event.cases) this.running.set(state, place);
    } else if (event.type === 'verdict') this.running.delete(event.case);
    else if (event.type === 'progress') this.progress = event;
    else if (event.type === 'agents') this.forgetWorkOfAbsent(event.agents);
    else if (event.type === 'warning') {
      if (this.warnings.push(event.message) > WARNINGS_KEPT) this.warnings.shift();
    } else if (event.type === 'ended') {
      this.isGrading = false;
      this.running.clear();
      for (const submission of this.run.submissions) {
        if (submission.cases.some(({ verdict }) => !verdict)) this.changed.add(submission);
      }
    }
  }

  snapshot(): Snapshot {
    const name = oneLine(basename(resolve(this.run.folder)));
    return { type: 'snapshot', name, summary: this.summarizer.summary(), status: this.status() };
  }

  /** What has changed since the last call. */
  update(): Update {
    const rows = [...this.changed].map((submission): [number, Row] => [
      this.indices.get(submission)!,
      this.summarizer.row(submission),
    ]);
    this.changed.clear();
    const failures = this.summarizer.failuresOf(rows.map(([, row]) => row));
    return { type: 'update', rows, failures, status: this.status() };
  }

  private forgetWorkOfAbsent(agents: AgentState[]): void {
    const names = new Set(
      agents.filter(({ state }) => state === 'present').map(({ name }) => name),
    );
    for (const [state, { agent, row }] of this.running) {
      if (names.has(agent)) continue;
      this.running.delete(state);
      this.changed.add(this.run.submissions[row]);
    }
  }

  private status(): Status {
    const { startedAt, finishedAt } = this.run.info;
    const byAgent = new Map<string, number>();
    const cases = { done: 0, total: 0 };
    for (const submission of this.run.submissions) {
      for (const { verdict, agent } of submission.cases) {
        cases.total++;
        if (verdict) cases.done++;
        if (agent) byAgent.set(agent, (byAgent.get(agent) ?? 0) + 1);
      }
    }
    const rest = { agents: this.agents(byAgent), warnings: this.warnings };
    if (!this.isGrading) {
      if (finishedAt === undefined) return { phase: 'unfinished', ...cases, ...rest };
      return { phase: 'finished', ...cases, seconds: (finishedAt - startedAt) / 1000, ...rest };
    }
    const { done, total, resumed } = this.progress;
    const workedMs = Date.now() - (this.workBeganAt ?? Infinity);
    const oneSubmission = total / this.run.submissions.length;
    const isKnown =
      workedMs > SHORTEST_SAMPLE_MS && done - resumed >= oneSubmission && done < total;
    return {
      ...{ phase: 'grading', done, total: total || cases.total, ...rest },
      seconds: (Date.now() - startedAt) / 1000,
      secondsLeft: isKnown ? ((workedMs / 1000) * (total - done)) / (done - resumed) : undefined,
    };
  }

  private agents(casesBy: Map<string, number>): AgentLine[] {
    const rowsBy = new Map<string, Set<number>>();
    for (const { agent, row } of this.running.values()) {
      rowsBy.set(agent, (rowsBy.get(agent) ?? new Set<number>()).add(row));
    }
    const known = this.isGrading ? this.live!.agents : [];
    const names = new Set(known.map(({ name }) => name));
    const earlier = [...casesBy.keys()]
      .filter((name) => !names.has(name))
      .map((name) => ({ name, slots: 0, busy: 0, state: 'done' as const }));
    return [...known, ...earlier].map(({ name, slots, busy, state }) => ({
      ...{ name, slots, busy, state },
      cases: casesBy.get(name) ?? 0,
      rows: state === 'present' ? [...(rowsBy.get(name) ?? [])] : [],
    }));
  }
}
