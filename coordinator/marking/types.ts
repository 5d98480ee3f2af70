// What turns a score into a mark. `Deadline` and `Adjustment` are plain JSON, which the run folder keeps.
import type { Student, Time } from '../intake/types.js';

/** Its times are readings of the zone's clock, as in `Time.wall`: the last moments that still count. */
export interface Deadline {
  due: number;
  zone: string;
  /** The share of the score that each day, or part of one, costs. */
  perDay: number;
  graceMs: number;
  lastDay?: number;
}

/** All that the rows of `--adjust` say of one student, or of a whole group. */
export interface Adjustment {
  submission: string;
  /** Absent for a whole group, and where nothing names the student. */
  student?: Student;
  /** `share` is of the maximum. */
  mark?: number | { share: number } | 'EX';
  extra?: number;
  due?: Time | { moreMs: number };
  submitted?: Time;
  comment?: string;
}

/** How a mark departs from the score. It needs no score, so it is known before grading. */
export interface MarkChange extends Pick<Adjustment, 'mark' | 'extra'> {
  /** Absent if nothing says when it was handed in. */
  daysLate?: number;
  /** The share of the score that lateness costs. */
  penalty: number;
  /** Sentences, for the student too. */
  reasons: string[];
}

export interface MarkingOptions {
  /** Absent keeps the run folder's, and `null` removes it. */
  deadline?: Deadline | null;
  /** The path of a spreadsheet, which replaces the run folder's adjustments. */
  adjust?: string;
}
