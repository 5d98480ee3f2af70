// The two formats that are JSON: Gradescope's results.json, and the last line that Autolab reads.
import { BadResults, type ReportedCase, type ResultsReader } from './reader.js';

type Fields = Record<string, unknown>;

const isObject = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** The object that ends the text. Whatever a build printed may come before it. */
function lastObject(text: string): Fields | undefined {
  const starts = [...text.matchAll(/^\{/gm)].map(({ index }) => index).slice(-50);
  for (const start of [0, ...starts.reverse()]) {
    try {
      const value: unknown = JSON.parse(text.slice(start));
      if (isObject(value)) return value;
    } catch {
      continue;
    }
  }
  return undefined;
}

function numberOf(value: unknown, what: string): number | undefined {
  if (value === undefined || value === null) return undefined;
  const number = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
  if (typeof number === 'number' && Number.isFinite(number)) return number;
  throw new BadResults(`${what} is not a number`);
}

const textOf = (value: unknown): string => (typeof value === 'string' ? value : '');

export const gradescope: ResultsReader = {
  name: "Gradescope's JSON",
  recognises: (text) =>
    /^\s*\{/m.test(text) &&
    (/"tests"\s*:\s*\[|^\{\s*"score"\s*:/m.test(text) || lastObject(text)?.score !== undefined),

  read(text) {
    const report = lastObject(text);
    if (!report) throw new BadResults('it does not end with a JSON object');
    const cases = (Array.isArray(report.tests) ? report.tests : []).map(gradescopeCase);
    const total = numberOf(report.score, '"score"');
    if (total === undefined) return cases;
    const output = textOf(report.output);
    if (cases.length === 0)
      return [{ title: 'score', passed: total > 0, points: undefined, score: total, text: output }];
    // The total overrides the tests' sum. This case is there even at 0, so that every list has it.
    const sum = cases.reduce(
      (all, each) => all + (each.score ?? (each.passed ? each.points! : 0)),
      0,
    );
    const score = Math.round((total - sum) * 1e6) / 1e6;
    const rest = {
      title: "the grader's change to the total",
      passed: score >= 0,
      points: 0,
      score,
      text: output,
    };
    return [...cases, rest];
  },
};

function gradescopeCase(test: unknown, at: number): ReportedCase {
  if (!isObject(test)) throw new BadResults(`test ${at + 1} is not an object`);
  const score = numberOf(test.score, `the score of test ${at + 1}`);
  const most = numberOf(test.max_score, `the max_score of test ${at + 1}`);
  const { status } = test;
  const byScore = score !== undefined && (most === undefined ? score > 0 : score >= most);
  const passed =
    status === 'passed' || status === 'failed'
      ? status === 'passed'
      : byScore || (score ?? most) === undefined;
  const isHidden = !['visible', ''].includes(textOf(test.visibility));
  return {
    title: textOf(test.name) || textOf(test.number),
    passed,
    points: most ?? (score === undefined ? 0 : undefined),
    score: score ?? (most ? 0 : undefined),
    text: isHidden ? '' : textOf(test.output),
  };
}

export const autolab: ResultsReader = {
  name: "Autolab's line",
  // Where it is not the last line, `read` says so. The exit code must not stand in for it.
  recognises: (text) =>
    /^\{\s*"scores"\s*:/m.test(text) ||
    /^\{.*"scores"\s*:/.test(text.trimEnd().split('\n').at(-1)!),

  read(text) {
    const scores = lastObject(text.trimEnd().split('\n').at(-1)!)?.scores;
    if (!isObject(scores)) throw new BadResults('its last line is not {"scores": {...}}');
    return Object.entries(scores).map(([title, value]) => {
      const score = numberOf(value ?? '', `the score of ${title}`)!;
      return { title, passed: score > 0, points: undefined, score, text: '' };
    });
  },
};
