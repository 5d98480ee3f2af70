// Which of a grader's guests ran for which of its cases. This decides what is explained and
// replayed, and never a score.
import type { GuestRecord } from '../../../protocol/index.js';
import type { ReportedCase } from '../../../suite/index.js';

/** `starts` has how much the grader had printed when each guest started. Returns places in `guests`. */
export function tieGuests(
  cases: ReportedCase[],
  guests: GuestRecord[],
  starts: number[] | undefined,
): number[][] {
  const all = guests.map((_, at) => at);
  if (cases.length === 1 || guests.length <= 1) return cases.map(() => all);

  // A result that is printed as the grader goes follows its guest, and precedes the next one.
  const owners = (starts ?? []).map((start) => cases.findIndex(({ end = 0 }) => end > start));
  if (owners.length === guests.length && new Set(owners.filter((at) => at >= 0)).size > 1) {
    return cases.map((_, at) => {
      const own = all.filter((guest) => owners[guest] === at);
      return own.length > 0
        ? own
        : all.filter((guest) => owners[guest] >= 0 && owners[guest] < at).slice(-1);
    });
  }

  const wordsOf = (text: string): string[] => text.toLowerCase().match(/[\w-]+/g) ?? [];
  const programs = guests.map(({ input }) => {
    const typed = Buffer.from(input.map(({ byte }) => byte)).toString('latin1');
    return typed.split(/[\r\n]+/).flatMap((line) => wordsOf(line).slice(0, 1));
  });
  const byName = cases.map(({ title }) =>
    all.filter((guest) => programs[guest].some((name) => wordsOf(title).includes(name))),
  );
  const isExact = byName.every((own) => own.length === 1);
  return guests.length === cases.length && !isExact ? all.map((at) => [at]) : byName;
}
