// `--sanitize`: what a run is to leave out of its findings, because `--base` has it too. The starter
// is run and examined like a submission, in a run folder of its own inside the class's.
import { join } from 'node:path';
import type { GradingOptions, IntakeOptions } from '../coordinator/index.js';
import { FarmError, type Sanitizing } from '../protocol/index.js';
import type { SharedOptions } from './options.js';

export function checkSanitize({ sanitize, engine }: SharedOptions): void {
  if (!sanitize || engine !== 'qemu') return;
  throw new FarmError('--sanitize replays each guest, so it cannot go with --engine qemu.');
}

export async function sanitizingOf(
  intake: IntakeOptions,
  options: Omit<GradingOptions, 'submissions'>,
  warn: (message: string) => void,
  signal?: AbortSignal,
): Promise<Sanitizing> {
  const { base } = intake;
  if (base === undefined) return { known: [] };
  const { Grading, isBug, openTrees } = await import('../coordinator/index.js');
  const grading = await Grading.open({
    ...options,
    submissions: await openTrees({ base }, intake),
    out: join(options.out, 'base'),
    sanitize: { known: [], hasBase: true },
  });
  try {
    grading.subscribe((event) => event.type === 'warning' && warn(event.message));
    await grading.finish(signal);
  } finally {
    await grading.close();
  }
  const [starter] = grading.run.submissions;
  const findings = starter.cases.flatMap((state) => state.findings ?? []).filter(isBug);
  const known = [...new Set(findings.map(({ key }) => key))];
  const unseen = starter.cases.filter(({ findings }) => !findings?.every(isBug));
  if (signal?.aborted) return { known: [] };
  if (unseen.length === starter.cases.length && known.length === 0) {
    const cause = unseen.at(0)?.explanation.split('\n')[0] || unseen.at(0)?.findings?.[0].text;
    warn(`--base could not be examined, so --sanitize goes on without it. ${cause ?? ''}`);
    return { known };
  }
  if (known.length > 0) warn(`--sanitize leaves out what --base has too: ${known.length} in all.`);
  return { known, hasBase: true };
}
