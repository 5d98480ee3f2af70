// How an error that ends a command is shown, and the exit code that it gives.
import { printable } from './terminal.js';

/** What only a mistake in our own code throws. These get a stack trace. */
const BUGS = [TypeError, RangeError, ReferenceError, SyntaxError];

/** Returns the error's own `exitCode`, or else 2: wrong usage, or the farm itself failed. */
export function showFailure(error: unknown): number {
  const failure: Error & { exitCode?: number } =
    error instanceof Error ? error : new Error(String(error));
  const text = BUGS.some((kind) => failure instanceof kind)
    ? `internal error: ${failure.stack}`
    : failure.message;
  process.stderr.write(`xv6farm: ${printable(text)}\n`);
  return failure.exitCode ?? 2;
}
