/**
 * A failure that the user can act on. Its message says what was wrong, where, and what to do next,
 * and is shown without a stack trace.
 */
export class FarmError extends Error {
  constructor(
    message: string,
    readonly exitCode = 2,
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
