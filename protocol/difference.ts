// The words for an output that departs from the expected one.
import type { Difference } from './generated/messages.js';

/** What people call one of a case's outputs: `3.out`. */
export const outputName = (number: number, stream: string): string => `${number}.${stream}`;

/** One sentence about case `number`. `quote` shows a line of output. */
export function describeDifference(
  { file, line, expected, actual }: Difference,
  number: number,
  quote: (line: string) => string = JSON.stringify,
): string {
  if (file === 'rc') return `The exit code is ${actual}, and should be ${expected}.`;
  const where = `Line ${line} of ${outputName(number, file)}`;
  const [wanted, got] = [expected, actual].map((text) => quote(text ?? ''));
  if (actual === undefined) return `${where} is missing. It should be ${wanted}.`;
  if (expected === undefined) return `${where} is ${got}, where the output should have ended.`;
  if (expected === actual) return `${where} differs in how it ends, or in bytes that do not print.`;
  return `${where} is ${got}, and should be ${wanted}.`;
}
