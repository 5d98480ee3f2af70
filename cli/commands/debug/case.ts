// Finds the guest that `xv6farm debug` is to replay.
import { loadTestRun, type SharedOptions } from '../../../api/index.js';
import {
  readRun,
  type CaseState,
  type Run,
  type SubmissionState,
} from '../../../coordinator/index.js';
import { FarmError, type BlobStore, type GuestRecord } from '../../../protocol/index.js';
import type { Suite } from '../../../suite/index.js';
import { warn } from '../../output/terminal.js';

export interface CaseOptions extends SharedOptions {
  /** A case's number, or part of its title. */
  test: number | string;
  dir?: string;
  from?: string;
  submission?: string;
  hidden?: boolean;
  guest?: number;
  /** Which of the case's findings to open at. */
  finding?: number;
}

export interface DebugCase {
  record: GuestRecord;
  blobs: BlobStore;
  /** Digest of the sources. There are none if the tree was built in the user's own folder. */
  tree?: string;
  suite: Suite;
  /** The step of the event that the case's explanation names. */
  eventStep?: number;
}

const LISTED_IDS = 20;

export async function withDebugCase<T>(
  options: CaseOptions,
  use: (chosen: DebugCase) => Promise<T>,
): Promise<T> {
  if (options.from !== undefined) {
    const fixed = (['dir', 'seed', 'timeout', 'grader', 'results'] as const).find(
      (name) => options[name] !== undefined,
    );
    if (fixed) throw new FarmError(`--from replays a case as it ran, so --${fixed} cannot apply.`);
    return use(chooseGuest(readRun(options.from), options));
  }
  if (options.submission !== undefined) throw new FarmError('--submission needs --from RUN.');
  const { withTestRun } = await loadTestRun();
  const sanitize = options.finding !== undefined;
  // The case may run after others of its group, which may fail too.
  return withTestRun({ ...options, continue: true, sanitize, everyFinding: true }, (run) =>
    use(chooseGuest(run, options)),
  );
}

function chooseGuest(run: Run, options: CaseOptions): DebugCase {
  const submission = findSubmission(run, options.submission);
  const state = findCase(submission, options);
  const name = `case ${state.number}`;
  const guests = run.detail(state)?.result.guests ?? [];
  if (state.verdict === undefined) throw new FarmError(`${name} has not run yet in ${run.folder}.`);
  if (run.info.options.engine === 'qemu') {
    throw new FarmError(`${name} ran on QEMU, which leaves no record to replay.`);
  }
  if (guests.length === 0) {
    const why = state.explanation ? `\n${state.explanation}` : '';
    throw new FarmError(
      `${name} (${state.verdict}) booted no guest, so there is nothing to debug.${why}`,
    );
  }
  const { event, text } = eventOf(state, options);
  const index = options.guest ? options.guest - 1 : (event?.guest ?? guests.length - 1);
  if (index >= guests.length) {
    throw new FarmError(`there is no --guest ${index + 1}: ${name} booted ${guests.length}.`);
  }
  const which = guests.length > 1 ? `, guest ${index + 1} of ${guests.length}` : '';
  warn(`${name}${which}: ${state.verdict}${text && `\n${text}`}`);
  const eventStep = (event?.guest ?? 0) === index ? event?.step : undefined;
  return {
    record: guests[index],
    blobs: run.blobs,
    tree: submission.tree || undefined,
    suite: run.suite(state.suite),
    eventStep,
  };
}

/** What `--at-fault` opens at: the finding asked for, else the explanation's cause, else a finding. */
function eventOf(
  { number, event, explanation, findings = [] }: CaseState,
  { finding: wanted }: CaseOptions,
): { event: CaseState['event']; text: string } {
  const placed = findings.filter(({ step }) => step !== undefined);
  if (wanted === undefined) {
    return explanation || !placed[0]
      ? { event, text: explanation }
      : { event: placed[0], text: placed[0].text };
  }
  const finding = placed.find((each) => each.number === wanted);
  if (finding) return { event: finding, text: finding.text };
  const numbers = placed.map((each) => each.number).join(' ') || 'none';
  throw new FarmError(`case ${number} has no finding ${wanted} to open at. It has: ${numbers}`);
}

function findSubmission(run: Run, id: string | undefined): SubmissionState {
  const only = run.submissions.length === 1 ? run.submissions[0] : undefined;
  const submission = id === undefined ? only : run.submission(id);
  if (submission) return submission;
  const ids = run.submissions.slice(0, LISTED_IDS).map((each) => each.id);
  if (run.submissions.length > LISTED_IDS) ids.push('...');
  const what = id === undefined ? 'name one with --submission' : `there is no submission "${id}"`;
  throw new FarmError(`${what}. ${run.folder} has: ${ids.join(', ') || 'none'}`);
}

function findCase({ cases }: SubmissionState, { test, hidden }: CaseOptions): CaseState {
  // A grader that named no tests leaves only its whole run, with the cause.
  const unlisted = cases.length === 1 && cases[0].verdict === 'farm-error';
  if (unlisted && typeof test === 'string') return cases[0];
  const eligible = hidden ? cases.filter((each) => each.hidden) : cases;
  if (typeof test === 'string') return findByTitle(eligible, test);
  const state = eligible.find((each) => each.number === test);
  if (state) return state;
  const numbers = [...new Set(eligible.map((each) => each.number))].join(' ') || 'none';
  throw new FarmError(`the run has no ${hidden ? 'hidden ' : ''}case ${test}. It has: ${numbers}`);
}

/** Of several whose titles hold `part`: the one with exactly that title, or the one that failed. */
function findByTitle(cases: readonly CaseState[], part: string): CaseState {
  const titleOf = ({ description }: CaseState) => description.toLowerCase();
  const matches = cases.filter((each) => titleOf(each).includes(part.toLowerCase()));
  const exact = matches.filter((each) => titleOf(each) === part.toLowerCase());
  const failed = matches.filter(({ verdict }) => verdict !== 'passed');
  const [chosen] = [matches, exact, failed].find(({ length }) => length === 1) ?? [];
  if (chosen) return chosen;
  if (matches.length === 0) throw new FarmError(`no case's title has "${part}" in it.`);
  const numbers = matches.map(({ number }) => number).join(' ');
  throw new FarmError(`several titles have "${part}" in them. Give one's number: ${numbers}`);
}
