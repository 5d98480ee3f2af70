// Works out what a deadline and the adjustments do to each submission's mark. Scores never change.
import { listed } from '../intake/tree/find-tree.js';
import type { Student } from '../intake/types.js';
import type { Run, SubmissionState } from '../model.js';
import { count } from '../reports/marks.js';
import { rounded } from '../score.js';
import { extended, latenessAt } from './deadline.js';
import { accountsOf } from './students.js';
import { describeTime, wallIn } from './times.js';
import type { Adjustment, MarkChange } from './types.js';

type View = Pick<Run, 'info' | 'submissions'>;

const FLAG = 'lateness';
const ENTER_IT = 'In --adjust, give the time under "submitted", or a mark';

/** Sets each submission's `change`, and may be called again. Returns what the instructor should know. */
export function applyMarking({ info, submissions }: View): string[] {
  const { adjustments = [] } = info;
  const index = new AdjustmentIndex(adjustments);
  const hasTimes = submissions.some((each) => each.info.submitted);
  for (const submission of submissions) {
    const { students } = submission.info;
    const whole = index.of(submission, students.length === 1 ? students[0] : undefined);
    const own = students.length > 1 ? students.map((each) => index.of(submission, each)) : [];
    const { doubt, ...change } = changeOf(submission, whole, hasTimes);
    submission.change = whole || submission.deadline ? change : undefined;
    submission.memberChanges = own.some(Boolean)
      ? own.map((each) => each && changeOf(submission, { ...whole, ...each }, hasTimes))
      : undefined;
    submission.flags = submission.flags.filter(({ kind }) => kind !== FLAG);
    if (doubt) submission.flags.push({ kind: FLAG, text: doubt });
  }
  return warningsOf(submissions, adjustments, index.unused);
}

const keysOf = (id: string, student: Student): string[] => [
  ...accountsOf(student),
  ...(student.name ? [`name ${id}\0${student.name}`] : []),
];

class AdjustmentIndex {
  readonly unused: Set<Adjustment>;
  private readonly byKey = new Map<string, Adjustment>();

  constructor(adjustments: Adjustment[]) {
    this.unused = new Set(adjustments);
    for (const each of adjustments) {
      const { submission: id, student } = each;
      const keys = student ? keysOf(id, student) : [`whole ${id}`];
      for (const key of [...keys, `any ${id}`]) this.byKey.set(key, each);
    }
  }

  /** A student keeps an adjustment under another submission's id, and an id under another roster. */
  of({ id, info }: SubmissionState, student: Student | undefined): Adjustment | undefined {
    const isMember = student && info.students.length > 1;
    const keys = student ? keysOf(id, student) : [];
    // With no account to go by, the id decides, however a roster has spelt the name.
    const isAnonymous = info.students.length <= 1 && accountsOf(student).length === 0;
    if (!isMember) keys.push(isAnonymous ? `any ${id}` : `whole ${id}`);
    const found = keys.map((key) => this.byKey.get(key)).filter((each) => each !== undefined);
    for (const each of found) this.unused.delete(each);
    return found.at(0);
  }
}

/** `doubt` is for the instructor: why the penalty may be wrong. */
function changeOf(
  submission: SubmissionState,
  adjustment: Partial<Adjustment> | undefined,
  hasTimes: boolean,
): MarkChange & { doubt?: string } {
  const { mark, extra, comment } = adjustment ?? {};
  const { daysLate, penalty, reasons, doubt } = latenessOf(submission, adjustment ?? {}, hasTimes);
  const isOverridden = mark !== undefined;
  const shown = typeof mark === 'object' ? `${rounded(mark.share * 100)}%` : mark;
  const own = [
    mark === 'EX' && 'Excused.',
    isOverridden &&
      mark !== 'EX' &&
      `The mark was set to ${shown}${penalty > 0 ? ' instead' : ''}.`,
    extra &&
      mark !== 'EX' &&
      `${extra > 0 ? 'Added' : 'Took off'} ${count(Math.abs(extra), 'point')}.`,
    comment && `Comment: ${comment}`,
  ].filter((line) => typeof line === 'string');
  return {
    mark,
    extra,
    daysLate,
    penalty,
    reasons: [...reasons, ...own],
    doubt: isOverridden ? undefined : doubt,
  };
}

function latenessOf(
  { deadline, info }: SubmissionState,
  { due, submitted = info.submitted }: Partial<Adjustment>,
  hasTimes: boolean,
): MarkChange & { doubt?: string } {
  if (!deadline || info.attempts === 0) return { penalty: 0, reasons: [] };
  const own = due
    ? extended(deadline, 'moreMs' in due ? deadline.due + due.moreMs : wallIn(deadline.zone, due))
    : deadline;
  const moved = due ? [`The due time was moved to ${describeTime(own.due)} (${own.zone}).`] : [];
  if (submitted) {
    const { isPastLast, ...lateness } = latenessAt(wallIn(own.zone, submitted), own);
    const doubt =
      isPastLast && info.attempts > 1
        ? `its latest attempt is past the last day, and one of the ${info.attempts - 1} before it may not be`
        : undefined;
    return { ...lateness, reasons: [...moved, ...lateness.reasons], doubt };
  }
  const costsNothing = deadline.perDay === 0 && deadline.lastDay === undefined;
  const unknown = info.late
    ? 'the download calls it late, but gives no time'
    : hasTimes && 'the download gives no time for it that can be read';
  const doubt =
    unknown && !costsNothing ? `${unknown}, so nothing was taken off. ${ENTER_IT}` : undefined;
  return { penalty: 0, reasons: moved, doubt };
}

function warningsOf(
  submissions: readonly SubmissionState[],
  adjustments: Adjustment[],
  unused: Set<Adjustment>,
): string[] {
  const idsOf = (all: Iterable<Adjustment>) => listed([...all].map(({ submission }) => submission));
  const timed = submissions.filter(({ deadline, info }) => deadline && info.attempts > 0);
  const untimed = timed.filter(({ change }) => change?.daysLate === undefined);
  const [unzoned] = timed.filter(({ info }) => info.submitted && !info.submitted.zone);
  const idle = timed.length > 0 ? [] : adjustments.filter(({ due, submitted }) => due ?? submitted);
  const most = submissions[0]?.maxScore;
  const high = adjustments.filter(
    ({ mark }) => most > 0 && typeof mark === 'number' && mark > most,
  );
  // A workbook stores 80% as 0.8.
  const low = adjustments.filter(
    ({ mark }) => most >= 5 && typeof mark === 'number' && mark > 0 && mark <= 1,
  );
  return [
    untimed.length > 0 &&
      `nothing says when ${count(untimed.length, 'submission')} came, so lateness costs them nothing. File times and commit dates do not count. ${ENTER_IT}`,
    unzoned &&
      `the download's times name no zone, and are taken to be in ${unzoned.deadline!.zone}`,
    idle.length > 0 &&
      `the dates for ${idsOf(idle)} change nothing, since the run has no due date. Give --course, with "due" and "late"`,
    unused.size > 0 && `the adjustments for ${idsOf(unused)} are for nobody in this run`,
    low.length > 0 &&
      `the marks given to ${idsOf(low)} are taken for points, of ${most}. For a share, write it as text: 85%`,
    high.length > 0 &&
      `the marks given to ${idsOf(high)} are above the maximum of ${most}. For a share of it, write 85%`,
  ].filter((line) => typeof line === 'string');
}
