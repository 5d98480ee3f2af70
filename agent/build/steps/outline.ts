// Cuts a C file into directives and top-level statements. A file that cannot be cut with certainty
// has no parts at all.

import { isPlainName, recognise, simpleTypedef, type Declaration } from './declarations.js';

export interface Part {
  /** `macro` is a definition that is sure to be valid; any other is an `other` directive. */
  kind: 'macro' | 'include' | 'if' | 'else' | 'endif' | 'other' | 'code';
  /** Without comments, but with everything else in its line and column. */
  text: string;
  line: number;
  /** Each identifier, as often as it occurs. */
  words: string[];
  /** The macro that it defines, or tests with `#ifndef`; for an include, the name in its quotes. */
  name?: string;
  /** It starts between two statements, outside any bracket. */
  atTop: boolean;
  /** For a whole statement that holds no code and no data: its text with the least white space. */
  bare?: string;
  declares?: Declaration;
  typedef?: string;
}

export interface Outline {
  /** Each name with its quotes or angle brackets. */
  includes: string[];
  /** It reads the clock, or files that we cannot name. */
  impure: boolean;
  pastes: boolean;
  readonly words: string[];
  readonly parts: Part[] | undefined;
}

const MAX_CUT_BYTES = 256 * 1024;
const MAX_REMEMBERED_BYTES = 2 * 2 ** 20;

/** Trigraphs, digraphs, raw strings, and a backslash that joins two lines in mid-token. */
const EXOTIC = /[\0\r]|\?\?[=/'(<>)!-]|<%|<:|\bR"|\\[ \t]{1,99}\n|\w\\\n\w|[/*]\\\n[/*]/;
const IMPURE =
  /__(DATE|TIME|TIMESTAMP)__|__has_(include|embed)|\.inc(bin|lude)|#\s{0,9}(embed|import)\b/i;

const wordsOf = (text: string) => text.match(/[A-Za-z_]\w*/g) ?? [];

function directive(text: string): Pick<Part, 'kind' | 'name'> | undefined {
  const [, verb, rest] = /^\s*#\s*(\w*)(.*)$/s.exec(text)!;
  if (verb === 'include') return { kind: 'include', name: rest.trim() };
  if (verb === 'ifndef') return { kind: 'if', name: rest.trim() };
  if (verb === 'if' || verb === 'ifdef') return { kind: 'if' };
  if (verb.startsWith('el')) return { kind: 'else' };
  if (verb === 'endif') return { kind: 'endif' };
  if (verb === 'line' || /^\d/.test(verb)) return undefined;
  if (verb !== 'define') return { kind: 'other' };
  const [head, list] = /^[ \t]+\w+(?:\(([\w, ]*)\)|\s|$)/.exec(rest) ?? [];
  const [name] = wordsOf(rest);
  const parameters = list?.trim() ? list.split(',').map((each) => each.trim()) : [];
  const valid =
    head?.trim().startsWith(name!) &&
    [name, ...parameters].every(isPlainName) &&
    new Set(parameters).size === parameters.length &&
    !/#|__VA_/.test(rest);
  return { kind: valid ? 'macro' : 'other', name };
}

/** Blanks comments, marking each line end inside one with \0. Gives up at a lone quote. */
function withoutComments(text: string): string | undefined {
  const opening = /\/\*|\/\/|["']/g;
  const literal = { '"': /(?:[^"\\\n]|\\.){0,5000}"/y, "'": /(?:[^'\\\n]|\\.){0,20}'/y };
  let result = '';
  let from = 0;
  for (let match; (match = opening.exec(text));) {
    const [token] = match;
    if (token === '"' || token === "'") {
      literal[token].lastIndex = opening.lastIndex;
      if (!literal[token].test(text)) return undefined;
      opening.lastIndex = literal[token].lastIndex;
      continue;
    }
    const close = text.indexOf(token === '//' ? '\n' : '*/', opening.lastIndex);
    const end = token === '//' ? close : close + 2;
    const comment = text.slice(match.index, end);
    if (close < 0 || `${comment}\n`.includes('\\\n')) return undefined;
    result += text.slice(from, match.index) + comment.replace(/./g, ' ').replaceAll('\n', '\0\n');
    from = opening.lastIndex = end;
  }
  return result + text.slice(from);
}

/** Follows the brackets, to tell where a top-level statement ends. */
class Nesting {
  atTop = true;
  private depth = 0;
  private previous = '';
  /** The statement is a function, which ends at its brace and not at a semicolon. */
  private isFunction = false;

  read(line: string): void {
    for (const mark of line.replace(/"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/g, '0').match(/\S/g)!) {
      if (mark === '{' && this.depth === 0) this.isFunction = this.previous === ')';
      if ('({['.includes(mark)) this.depth++;
      else if (')}]'.includes(mark)) this.depth--;
      this.atTop = this.depth === 0 && (mark === ';' || (mark === '}' && this.isFunction));
      this.previous = mark;
    }
  }
}

function describe(statement: Part): void {
  const { text } = statement;
  // An enum's values are the only `=` that is no data.
  const hasData = text.includes('=') && !/^\s*(typedef\s+)?enum\b[^;]*;$/.test(text);
  if (hasData || /\)\s*\{|["'\\]|asm/.test(text) || !text.endsWith(';')) return;
  statement.bare = text
    .replace(/\s+/g, ' ')
    .replace(/ ?([;,(){}[\]]) ?/g, '$1')
    .replace(/(?<=\w) \*|\* (?=\w)/g, '*')
    .trim();
  statement.declares = recognise(text);
  statement.typedef = simpleTypedef(text);
}

function cut(source: string): Part[] | undefined {
  if (source.length > MAX_CUT_BYTES || EXOTIC.test(source)) return undefined;
  const lines = withoutComments(`${source}\n`)?.split('\n');
  if (!lines) return undefined;
  const parts: Part[] = [];
  const nesting = new Nesting();
  let inComment = false;
  let open: { part: Part; lastLine: number } | undefined;
  for (let at = 0; at < lines.length; at++) {
    const line = at + 1;
    let text = lines[at];
    while (lines[at].endsWith('\\') && at + 1 < lines.length) text += `\n${lines[++at]}`;
    const isDirective = text.trimStart().startsWith('#');
    if (isDirective && (inComment || text.includes('\0'))) return undefined;
    inComment = text.endsWith('\0');
    text = text.replaceAll('\0', '').trimEnd();
    if (!text) continue;
    const found = isDirective ? directive(text) : { kind: 'code' as const };
    if (!found || text.endsWith('\\')) return undefined;
    let part: Part = { ...found, text, line, words: wordsOf(text), atTop: nesting.atTop };
    if (open && !isDirective) {
      open.part.text += '\n'.repeat(line - open.lastLine) + text;
      for (const word of part.words) open.part.words.push(word);
      part = open.part;
    } else parts.push(part);
    if (!isDirective) nesting.read(text);
    open = isDirective || nesting.atTop ? undefined : { part, lastLine: at + 1 };
    if (!isDirective && part.atTop && nesting.atTop) describe(part);
  }
  return nesting.atTop ? parts : undefined;
}

function study(source: string): Outline {
  const joined = source.replaceAll('\\\n', '');
  const includes = [...joined.matchAll(/^[ \t]*#[ \t]*include[ \t]*("[^"\n]*"|<[^>\n]*>)?/gm)];
  let known: Pick<Outline, 'parts' | 'words'> | undefined;
  const lazily = () => {
    if (known) return known;
    const parts = cut(source);
    return (known = { parts, words: parts?.flatMap((part) => part.words) ?? wordsOf(joined) });
  };
  return {
    includes: includes.flatMap((match) => match[1] ?? []),
    impure: includes.some((match) => !match[1]) || IMPURE.test(joined),
    pastes: /##|%:/.test(joined),
    get words() {
      return lazily().words;
    },
    get parts() {
      return lazily().parts;
    },
  };
}

const remembered = new Map<string, Outline>();
let rememberedBytes = 0;

/** Remembered, because a class includes the same few headers thousands of times. */
export function outline(bytes: Buffer): Outline {
  const text = bytes.toString('latin1');
  let found = remembered.get(text);
  if (!found) {
    if ((rememberedBytes += text.length) > MAX_REMEMBERED_BYTES) {
      remembered.clear();
      rememberedBytes = text.length;
    }
    found = study(text.replace(/^\xef\xbb\xbf/, '   ').replaceAll('\r\n', '\n'));
    remembered.set(text, found);
  }
  return found;
}
