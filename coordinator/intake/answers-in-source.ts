// Looks for a suite's expected lines in a submission's own sources. Many an assignment has students
// print given lines, so a line counts only if it is one that the suite's own programs print, or if
// the sources hold the whole output of nearly every case.
import { posix } from 'node:path';
import type { Flag } from '../../protocol/index.js';
import { formatOf, type Suite } from '../../suite/index.js';
import { listed } from './tree/find-tree.js';

interface SourceFile {
  path: string;
  data: Uint8Array;
}

interface Answers {
  /** By what to look for: the line, and whether the suite's programs spell it out themselves. */
  lines: Map<string, { line: string; literal: boolean }>;
  /** The different expected outputs, as lines. */
  outputs: string[][];
  /** The lines of each of the suite's own sources. */
  sources: Set<string>[];
  anyLine?: RegExp;
}

const SOURCE = /\.(c|h|S|s|inc|mk|sh|pl|py)$|(^|\/)(GNU)?[Mm]akefile$/;
const STRING_OR_COMMENT = /"(?:[^"\\\n]|\\[^])*"|'(?:[^'\\\n]|\\.)+'|\/\/.*|\/\*[^]*?\*\//g;
const SHORTEST = { opening: 4, line: 12, rest: 16 };
const MOST_LINES = 2000;
/** Fewer outputs than this may well be the assignment's own messages. */
const MANY_OUTPUTS = 5;

const text = (bytes: Uint8Array) => Buffer.from(bytes).toString('latin1');
const linesOf = (all: string) =>
  all
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter(Boolean);
const stringsOf = (source: string) =>
  (source.match(STRING_OR_COMMENT) ?? []).flatMap((each) =>
    each[0] === '"' ? each.slice(1, -1) : [],
  );

const known = new WeakMap<Suite, Answers>();

function answersOf(suite: Suite): Answers {
  const sources = suite.files.filter(({ path }) => SOURCE.test(path));
  const strings = sources
    .filter(({ path }) => /\.[ch]$/.test(path))
    .flatMap(({ bytes }) => stringsOf(text(bytes).replace(/^\s*#\s*include.*/gm, '')));
  const openings = [...new Set(strings.map((each) => each.split(/[%\\]/)[0].trim()))]
    .filter((opening) => opening.length >= SHORTEST.opening)
    .sort((a, b) => a.length - b.length);
  const expected = suite.cases.map(({ number }) => formatOf(suite).expectedOutputs(suite, number));
  const outputs = [...new Set(expected.map(({ out }) => text(out)))]
    .map(linesOf)
    .filter((lines) => lines.length > 0);

  const spelled = strings.join('\n');
  const lines: Answers['lines'] = new Map();
  for (const line of [...new Set(outputs.flat())].slice(0, MOST_LINES)) {
    const opening = openings.find((each) => line.startsWith(each));
    if (opening === undefined || line.length < SHORTEST.line) continue;
    // A forger may print the suite's marker and the rest apart.
    const rest = line.slice(opening.length).replace(/^[\s:]+/, '');
    const sought = rest.length >= SHORTEST.rest ? rest : line;
    lines.set(sought, { line, literal: spelled.includes(sought) });
  }
  const patterns = [...lines.keys()]
    .sort((a, b) => b.length - a.length)
    .map((each) => each.replace(/\W/g, '\\$&'));
  return {
    lines,
    outputs,
    sources: sources.map(({ bytes }) => new Set(linesOf(text(bytes)))),
    anyLine: patterns.length > 0 ? new RegExp(`(${patterns.join('|')})(?!\\w)`, 'g') : undefined,
  };
}

/** What a file can print: in C its strings, and else all but its comments. */
function printable(path: string, source: string): string {
  if (/\.[ch]$/.test(path)) return stringsOf(source).join('\n').replaceAll('\\"', '"');
  return source.replace(/^\s*#.*/gm, '');
}

/** Whether a file is one of the suite's sources, perhaps of another year or with lines added. */
function isCopy(source: string, { sources }: Answers): boolean {
  const own = new Set(linesOf(source));
  return sources.some((lines) => {
    const telling = [...lines].filter((line) => /\w/.test(line) && !line.startsWith('#include'));
    return telling.filter((line) => own.has(line)).length > telling.length * 0.6;
  });
}

function spelledOut(
  suite: Suite,
  files: readonly SourceFile[],
  starter: readonly SourceFile[],
): string[] {
  if (!known.has(suite)) known.set(suite, answersOf(suite));
  const answers = known.get(suite)!;
  const { lines, outputs, anyLine } = answers;
  // The suite's files take the place of these, or of what lies in a folder of cases.
  const names = new Set(suite.files.map(({ path }) => posix.basename(path)));
  const sourcesIn = (tree: readonly SourceFile[]) =>
    tree
      .filter(({ path }) => SOURCE.test(path) && !names.has(path) && !/^tests(-out)?\//.test(path))
      .map(({ path, data }) => ({ path, source: text(data) }));
  let starters: string | undefined;
  const isGiven = (line: string) =>
    (starters ??= sourcesIn(starter)
      .map(({ source }) => source)
      .join('\n')).includes(line);

  if (!anyLine) {
    if (outputs.length < MANY_OUTPUTS) return [];
    const own = sourcesIn(files).map(({ path, source }) => ({
      path,
      source,
      said: printable(path, source),
    }));
    const holders = outputs.flatMap((output) => {
      if (output.join('').length < SHORTEST.line) return [];
      const holds = (said: string) => output.every((line) => said.includes(line));
      const file = own.find(({ said, source }) => holds(said) && !isCopy(source, answers));
      return file && !output.every(isGiven) ? file.path : [];
    });
    return holders.length >= outputs.length * 0.9 ? holders : [];
  }

  const found = sourcesIn(files).flatMap(({ path, source }) => {
    if (!source.match(anyLine) || isCopy(source, answers)) return [];
    const sought = [...new Set(printable(path, source).match(anyLine))].filter(
      (each) => !isGiven(each),
    );
    return sought.map((each) => ({
      path,
      isProgram: /\bmain\s*\(/.test(source),
      ...lines.get(each)!,
    }));
  });
  // Students model tests of their own on the suite's, down to a line such as "TEST PASSED".
  const many = new Set(found.map(({ line }) => line)).size >= Math.max(3, lines.size / 2);
  return found
    .filter(({ literal, isProgram }) => many || !literal || !isProgram)
    .map(({ path }) => path);
}

/** `starter` is the tree that the students were given, if it is known. */
export function answersInSource(
  suites: readonly Suite[],
  files: readonly SourceFile[],
  starter: readonly SourceFile[] = [],
): Flag[] {
  const paths = [...new Set(suites.flatMap((suite) => spelledOut(suite, files, starter)))];
  if (paths.length === 0) return [];
  return [
    { kind: 'answers-in-source', text: `expected output is spelled out in ${listed(paths, 3)}` },
  ];
}
