// Lines that match a pattern, with the groups `title`, and `result` or `score`, and perhaps `points`.
import { stripVTControlCharacters } from 'node:util';
import { SuiteError } from '../../model.js';
import { BadResults, linesOf, type ReportedCase, type ResultsReader } from './reader.js';

const LONGEST_LINE = 400;
const REASON_LINES = 12;
const PASSED = /^(pass(ed)?|ok|true|yes|success(ful)?|succeeded|correct|good|[✓✔])$/i;
const FAILED =
  /^(fail(ed|ure)?|(did )?not (ok|pass(ed)?)|false|no|error|wrong|incorrect|bad|time(d )?out|crash(ed)?|skip(ped)?|[✗✘])$/i;

const NEGATED = '(?:(?:did )?not|(?:DID )?NOT|Not) (?:OK|ok|PASS(?:ED)?|[Pp]ass(?:ed)?)';
const CAPITALS = 'PASS(?:ED)?|FAIL(?:ED)?|OK';
const WORD = `(?<result>${NEGATED}|${CAPITALS}|[Pp]ass(?:ed)?|[Ff]ail(?:ed)?)`;
/** Common in other output too, so these are results only after a colon or dots. */
const OTHER_FAILURES = 'TIME(?:D )?OUT|ERROR|CRASH(?:ED)?|SKIP(?:PED)?';
const MARK = String.raw`(?:[\s:(\[]+(?<score>[\d.]+) ?(?:of|/) ?(?<points>[\d.]+)[)\]]?)?`;
const REASON = String.raw`(?:(?:[:,]| +[-(\[]).*)?[\s.!]*$`;
/** A total, such as `ALL TESTS PASSED`, `Failed: 0` or `Tests: 3 passed, 0 failed`, is no case. */
const START = String.raw`^(?!\s*(?:[Pp]ass|[Ff]ail)ed: *\d+\s*$|.*\d+ (?:pass|fail)ed[,;] *\d+ )\s*`;
const TITLE = String.raw`(?!(?:ALL|[Aa]ll|SOME|[Ss]ome|\d+(?: ?(?:of|/) ?\d+)?) |TESTS? (?:PASS|FAIL)|(?:Overall|Result|Summary|Total)\b)(?<title>\w.*?)`;
/** The first that matches counts. A reason may end in a word such as OK, so those forms come first. */
const USUAL = [
  // `[PASS] name`
  String.raw`\[? ?(?<result>${CAPITALS}) ?[\]:] *(?<title>\S.*?)${MARK}\s*$`,
  // `name: FAIL - why`, `name ... TIMEOUT`
  String.raw`${TITLE} *(?::|\.{2,}) *(?!(?:PASS|OK).*\bFAIL)(?<result>${NEGATED}|${CAPITALS}|${OTHER_FAILURES})${MARK}${REASON}`,
  // `name passed`, `name ... FAILED (3 of 10)`
  String.raw`${TITLE}[\s:.=[-]+${WORD}\]?${MARK}(?: \([\d.]+ ?m?s\))?[\s.!]*$`,
  // `name FAILED: why`, `name: failed (why)`
  String.raw`${TITLE}(?: +(?=FAIL)|: *)(?<result>FAIL(?:ED)?|[Ff]ail(?:ed)?)${MARK}${REASON}`,
  // `passed: name`
  String.raw`\[? ?${WORD} ?[\]:] *(?<title>\S.*?)${MARK}\s*$`,
].map((source) => new RegExp(START + source));

export function checkPattern(pattern: string): void {
  let groups: string[];
  try {
    groups = Object.keys(compile(`${pattern}|`).exec('')!.groups ?? {});
  } catch (error) {
    throw new SuiteError(`"pattern" in xv6farm.yaml cannot be read: ${(error as Error).message}.`);
  }
  const unknown = groups.find((name) => !/^(title|result|score|points)$/.test(name));
  if (unknown === undefined && groups.some((name) => name === 'result' || name === 'score')) return;
  throw new SuiteError(
    `"pattern" in xv6farm.yaml ${unknown ? `has the unknown group "${unknown}"` : 'needs a group called result or score'}. ` +
      String.raw`An example: ^(?<title>.+): (?<result>\w+)$`,
  );
}

/** Python spells a named group with a P. */
const compile = (pattern: string): RegExp => new RegExp(pattern.replaceAll('(?P<', '(?<'));

export const lines: ResultsReader = {
  name: 'lines',

  read(text, { pattern }) {
    const patterns = pattern === undefined ? USUAL : [compile(pattern)];
    const cases: ReportedCase[] = [];
    let before: string[] = [];
    for (const { line: raw, end } of linesOf(text)) {
      const line = stripVTControlCharacters(raw).slice(0, LONGEST_LINE);
      const groups = patterns.map((each) => each.exec(line)?.groups).find(Boolean);
      if (groups) {
        cases.push({ ...caseOf(groups, line), end, text: [...before, line].join('\n') });
        before = [];
      } else if (line.trim() !== '') before = [...before.slice(1 - REASON_LINES), line];
    }
    // Among cases that have points, one that has none, such as the build, is worth none.
    const worth = cases.some(({ score, points }) => (score ?? points) !== undefined) ? 0 : 1;
    return withoutSummary(cases).map((each) => ({
      ...each,
      points: each.points ?? (each.score === undefined ? worth : undefined),
    }));
  },
};

function caseOf(groups: Record<string, string | undefined>, line: string) {
  const { title = '', result } = groups;
  const [score, points] = [groups.score, groups.points].map((text) =>
    text ? Number(text) : undefined,
  );
  const word = result?.trim() ?? '';
  if (!PASSED.test(word) && !FAILED.test(word) && score === undefined) {
    throw new BadResults(`this line says neither that it passed nor that it failed: ${line}`);
  }
  const byScore = !FAILED.test(word) && (points === undefined ? score! > 0 : score! >= points);
  return { title, passed: PASSED.test(word) || byScore, score, points };
}

/** Some graders print every result again at the end. */
function withoutSummary(cases: ReportedCase[]): ReportedCase[] {
  const half = cases.slice(0, cases.length / 2);
  const key = ({ title, passed, score }: ReportedCase) => `${title} ${passed} ${score}`;
  const isRepeated =
    half.length * 2 === cases.length &&
    half.every((each, at) => key(each) === key(cases[half.length + at]));
  return isRepeated && half[0]?.title && new Set(half.map(key)).size === half.length ? half : cases;
}
