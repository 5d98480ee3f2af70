// `grade --reference`: tries the suite on the instructor's own solution and on the starter, before
// any student is marked by it. The two have a run folder of their own, inside the class's.
import { join } from 'node:path';
import type { CaseState, GradingOptions, IntakeOptions, Run } from '../coordinator/index.js';
import { FarmError } from '../protocol/index.js';

const CASES_SHOWN = 10;

const nameOf = ({ hidden, number }: CaseState): string =>
  `${hidden ? 'hidden ' : ''}test ${number}`;

function describeFailures(path: string, run: Run, failed: CaseState[]): string {
  const { score, maxScore } = run.submission('reference')!;
  const lines = failed.slice(0, CASES_SHOWN).map((state) => {
    const [cause] = state.explanation.split('\n');
    return `  ${nameOf(state)}: ${state.verdict}${cause && `: ${cause}`}`;
  });
  return [
    `--reference ${path} gets ${score}/${maxScore}, so no student was graded:`,
    ...lines,
    ...(failed.length > CASES_SHOWN ? [`  and ${failed.length - CASES_SHOWN} more`] : []),
    'Put the suite or the solution right. For the details:',
    `  xv6farm report ${run.folder} --format feedback --submission reference`,
  ].join('\n');
}

/** Throws a FarmError unless the solution passes every case, or `signal` stops it first. */
export async function checkReference(
  reference: string,
  intake: IntakeOptions,
  options: Omit<GradingOptions, 'submissions'>,
  warn: (message: string) => void,
  signal?: AbortSignal,
): Promise<Run | undefined> {
  const { Grading, openTrees } = await import('../coordinator/index.js');
  const { base } = intake;
  const submissions = await openTrees({ reference, ...(base !== undefined && { base }) }, intake);
  const grading = await Grading.open({
    ...options,
    submissions,
    out: join(options.out, 'reference'),
  });
  try {
    grading.subscribe((event) => event.type === 'warning' && warn(event.message));
    await grading.finish(signal);
  } finally {
    await grading.close();
  }
  const { run } = grading;
  if (run.info.finishedAt === undefined) return undefined;

  const solution = run.submission('reference')!;
  const failed = solution.cases.filter(({ verdict }) => verdict !== 'passed');
  if (failed.length > 0) throw new FarmError(describeFailures(reference, run, failed));
  warn(`--reference passes all ${solution.cases.length} cases.`);
  for (const { kind, text } of solution.flags) warn(`--reference is flagged ${kind}: ${text}`);
  const starter = run.submission('base');
  if (!starter) return run;
  const passed = starter.cases.filter(({ verdict }) => verdict === 'passed');
  warn(
    passed.length === 0
      ? '--base passes no case.'
      : `--base already passes ${passed.map(nameOf).join(', ')}, for ${starter.score}/${starter.maxScore}.`,
  );
  return run;
}
