// Merges the submissions of a class's batches. With --replace, a later batch's submission takes the
// place of the same student's in an earlier one.
import { FarmError } from '../../protocol/index.js';
import { accountsOf, StudentFinder } from '../marking/students.js';
import type { Adjustment } from '../marking/types.js';
import type { Run, SubmissionState } from '../model.js';
import { Duplicates } from '../store/duplicates.js';
import { rounded } from './marks.js';

export interface MergeOptions {
  replace?: boolean;
  warn?: (message: string) => void;
}

interface Entry {
  run: Run;
  /** A copy, which may be changed. */
  submission: SubmissionState;
}

const accountsIn = ({ info }: SubmissionState): string[] => info.students.flatMap(accountsOf);

export function mergeBatches(
  runs: Run[],
  options: MergeOptions,
): { submissions: SubmissionState[]; adjustments?: Adjustment[] } {
  const byId = new Map<string, Entry>();
  /** For each run, the ids that its submissions have in the merged one. */
  const ids = new Map(runs.map((run) => [run, new Map<string, string>()]));
  for (const run of runs) {
    const findEarlier = earlierFinder([...byId.values()], run, options);
    for (const original of run.submissions) {
      const submission = {
        ...original,
        flags: original.flags.filter(({ kind }) => kind !== 'duplicate'),
      };
      const earlier = findEarlier(submission);
      const id = earlier?.submission.id ?? submission.id;
      ids.get(run)!.set(submission.id, id);
      byId.set(
        id,
        earlier ? choose(byId.get(id)!, { run, submission }, options) : { run, submission },
      );
    }
  }

  // A batch graded with the whole roster lists the other batch's students as missing.
  const all = [...byId.values()].map(({ submission }) => submission);
  const present = new Set(all.filter(({ status }) => status !== 'missing').flatMap(accountsIn));
  const submissions = all.filter(
    (each) => each.status !== 'missing' || !accountsIn(each).some((key) => present.has(key)),
  );
  const deadline = runs.flatMap((run) => run.submissions[0]?.deadline ?? []).at(0);
  const duplicates = new Duplicates();
  for (const submission of submissions) {
    submission.deadline ??= deadline;
    if (submission.fingerprint) duplicates.add(submission, submission.fingerprint);
  }
  return { submissions, adjustments: latestAdjustments(runs, ids) };
}

/** Without --replace, only an equal id makes two submissions the same. */
function earlierFinder(
  entries: Entry[],
  run: Run,
  { replace, warn }: MergeOptions,
): (submission: SubmissionState) => Entry | undefined {
  const byId = new Map(entries.map((entry) => [entry.submission.id, entry]));
  if (!replace || entries.length === 0) return ({ id }) => byId.get(id);
  const byAccount = new Map(
    entries.flatMap((entry) => accountsIn(entry.submission).map((key) => [key, entry] as const)),
  );
  const finder = new StudentFinder(entries.map(({ submission }) => submission.info));
  return (submission) => {
    const { id, status } = submission;
    if (status === 'missing') return byId.get(id);
    const accounts = accountsIn(submission);
    let found = [...new Set(accounts.flatMap((key) => byAccount.get(key) ?? []))];
    if (found.length === 0 && byId.has(id)) return byId.get(id);
    // A plain folder has only its name, which may be any of a student's.
    if (found.length === 0 && accounts.length === 0)
      found = finder.find(id).flatMap((all) => all.map(({ info }) => byId.get(info.id)!));
    const handed = found.filter((entry) => entry.submission.status !== 'missing');
    if (handed.length > 1 || (accounts.length === 0 && found.length > 1)) {
      const names = found.map((entry) => entry.submission.id).join(' or ');
      throw new FarmError(
        `${id} in ${run.folder} could replace ${names}. Give it the id of the one that it replaces.`,
      );
    }
    if (found.length === 0) warn?.(`${id} in ${run.folder} replaces no submission, and is added`);
    return handed.at(0) ?? found.at(0);
  };
}

function choose(earlier: Entry, later: Entry, { replace, warn }: MergeOptions): Entry {
  const [old, next] = [earlier.submission, later.submission];
  if (next.status === 'missing') return earlier;
  if (old.status === 'missing' && !replace) return later;
  if (!replace || earlier.run === later.run) {
    const advice = replace
      ? 'Keep one'
      : 'To put the later in its place, use --replace. To compare them, use --against';
    throw new FarmError(
      `${earlier.run.folder} and ${later.run.folder} both graded ${old.id}. ${advice}.`,
    );
  }
  if (next.status === 'unreadable' && old.status === 'graded') {
    old.flags.push({
      kind: 'unused-source',
      text: `its resubmission could not be read, so the earlier work stands: ${next.cause}`,
    });
    return earlier;
  }
  if (old.change?.mark !== undefined)
    warn?.(`the adjustments set the mark of ${old.id}, whatever its resubmission scores`);
  const isTimed = earlier.run.info.adjustments?.some(
    ({ submission, submitted }) => submission === old.id && submitted,
  );
  if (isTimed && old.status !== 'missing')
    warn?.(
      `the adjustments say when ${old.id} came, and that time counts for its resubmission. Check that it is the resubmission's`,
    );
  // One member may send a group's work again.
  const { students, onRoster } =
    next.info.students.length > old.info.students.length ||
    (old.info.onRoster !== true && next.info.onRoster)
      ? next.info
      : old.info;
  const was = old.status === 'graded' ? `scored ${rounded(old.score)}` : 'could not be read';
  const notes =
    old.status === 'missing' ? [] : [`it takes the place of an earlier submission, which ${was}`];
  const info = { ...next.info, id: old.id, students, onRoster };
  return {
    run: later.run,
    submission: { ...next, id: old.id, info, notes: [...notes, ...next.notes] },
  };
}

/** For each submission, those of the folder that holds it and was adjusted last. */
function latestAdjustments(
  runs: Run[],
  ids: Map<Run, Map<string, string>>,
): Adjustment[] | undefined {
  const adjusted = runs
    .filter(({ info }) => info.adjustments)
    .sort((a, b) => b.info.adjustedAt! - a.info.adjustedAt!);
  const decided = new Set<string>();
  const adjustments = adjusted.flatMap((run) => {
    const own = run.info.adjustments!.map((each) => ({
      ...each,
      submission: ids.get(run)!.get(each.submission) ?? each.submission,
    }));
    const fresh = own.filter(({ submission }) => !decided.has(submission));
    const handed = run.submissions.filter(({ status }) => status !== 'missing');
    for (const { id } of handed) decided.add(ids.get(run)!.get(id)!);
    for (const { submission } of own) decided.add(submission);
    return fresh;
  });
  return adjusted.length > 0 ? adjustments : undefined;
}
