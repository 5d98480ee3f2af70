// TAP. A test point is a case of 1 point, unless its YAML block has `points` and perhaps `score`.
import { Parser, type FinalResults, type Result } from 'tap-parser';
import { BadResults, linesOf, type ReportedCase, type ResultsReader } from './reader.js';

const PLAN = /^1\.\.\d+\s*(#.*)?$/m;
const POINT = /^(not )?ok\b/;

export const tap: ResultsReader = {
  name: 'TAP',
  recognises: (text) =>
    /^TAP version \d+\s*$/m.test(text) ||
    (PLAN.test(text) && /^((not )?ok\b|Bail out!)/m.test(text)) ||
    /^1\.\.\d+\s*$/.test(text),

  read(text, { rc }) {
    const lines = linesOf(text);
    const ends = lines.filter(({ line }) => POINT.test(line)).map(({ end }) => end);
    const cases: ReportedCase[] = [];
    const parser = new Parser();
    parser.on('assert', (point: Result) =>
      cases.push({ ...caseOf(point), end: ends[cases.length] }),
    );
    parser.on('comment', (comment: string) => {
      const last = cases.at(-1);
      if (last && !last.passed && !/^# (Subtest|test count|failed \d|\{)/.test(comment))
        last.text += comment.replace(/^# ?/, '');
    });
    parser.end(`${lines.map(({ line }) => line).join('\n')}\n`);

    const { bailout, plan, failures } = parser.results as FinalResults;
    if (bailout) throw new BadResults(`it bailed out${bailout === true ? '' : `: ${bailout}`}`);
    const planned = PLAN.test(text) ? (plan.end ?? 0) : undefined;
    if (planned === undefined && rc !== 0)
      throw new BadResults('it has no plan line, so it may not be whole');
    if (planned !== undefined && planned !== cases.length) {
      throw new BadResults(`it planned ${planned} tests and reported ${cases.length}`);
    }
    const fault = failures.find(({ tapError }) => tapError && tapError !== 'no plan');
    if (fault) throw new BadResults(String(fault.tapError));
    return cases;
  },
};

function caseOf({ ok, id, name, skip, todo, diag }: Result): ReportedCase {
  const { points = 1, score, ...rest } = (diag ?? {}) as Record<string, unknown>;
  if (typeof points !== 'number' || !['number', 'undefined'].includes(typeof score)) {
    throw new BadResults(`the points of test ${id} are not numbers`);
  }
  const reasons = Object.entries(rest).map(
    ([key, value]) => `${key}: ${typeof value === 'string' ? value : JSON.stringify(value)}\n`,
  );
  // A test that was not tried has shown nothing, so it earns nothing.
  const skipped = skip ? [`The grader skipped it${skip === true ? '' : `: ${skip}`}.\n`] : [];
  const text = [...skipped, ...reasons].join('');
  return {
    title: name,
    passed: todo ? true : ok && !skip,
    points: todo ? 0 : points,
    score: score as number | undefined,
    text,
  };
}
