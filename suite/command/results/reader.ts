// What a way of reading results is. A new one is a file here and a line in index.ts.

export interface ReportedCase {
  title: string;
  passed: boolean;
  /** Absent if the grader gives a score and no maximum. */
  points: number | undefined;
  score?: number;
  text: string;
  /** Where the line that gave its result ends, if results are printed as the grader goes. */
  end?: number;
}

export interface ResultsReader {
  /** For messages, such as `TAP`. */
  name: string;
  /** Whether the text says of itself that it is in this format. */
  recognises?(text: string): boolean;
  /** Throws a BadResults if the text is not whole, or not in this format. */
  read(text: string, options: { pattern?: string; rc: number }): ReportedCase[];
}

/** Its message ends the sentence "The grader's results cannot be used: ...". */
export class BadResults extends Error {}

/** Each line, with the place where it ends. */
export function linesOf(text: string): { line: string; end: number }[] {
  let end = 0;
  return text
    .split('\n')
    .map((line) => ({ line: line.replace(/\r+$/, ''), end: (end += line.length + 1) }));
}
