// The options that turn scores into marks, which `grade` and `report` share.
import type { MarkingOptions } from '../coordinator/index.js';

export interface MarkingFlags {
  /** As in a course file: `2026-03-06 23:59 America/Chicago`. `null` removes the run folder's. */
  due?: string | null;
  /** As in a course file: `10%`, or `per-day`, `grace` and `last-day`. */
  late?: string | Record<string, string>;
  /** The path of a sheet of adjustments. */
  adjust?: string;
}

/** Throws a FarmError that names the key at fault. */
export async function markingOf({ due, late, adjust }: MarkingFlags): Promise<MarkingOptions> {
  if (typeof due !== 'string' && !due && late === undefined) return { deadline: due, adjust };
  const { readDeadline } = await import('../coordinator/index.js');
  return { deadline: readDeadline({ due: due ?? undefined, late }), adjust };
}
