// Cuts a C file into directives and runs of code, and picks out the lines that do nothing but
// declare a function or a struct's tag. It is no parser: whatever is in any way unusual is plain
// code, and a file that it cannot cut with certainty has no parts at all.

export interface Part {
  kind: 'macro' | 'prototype' | 'tag' | 'include' | 'if' | 'else' | 'endif' | 'code';
  /** Without comments, but with everything else in its column. */
  text: string;
  line: number;
  /** Each identifier, as often as it occurs. */
  words: string[];
  /** What it declares; for an include, the name with its quotes; for an `if`, its guard macro. */
  name?: string;
  /** The struct tags and typedef names that a prototype needs to have been declared. */
  needs?: string[];
  /** The typedef name or struct tag that a line of code declares. */
  gives?: string;
  /** It stands between two declarations, outside any bracket. */
  atTop: boolean;
}

export interface Outline {
  /** Each name with its quotes or angle brackets. */
  includes: string[];
  /** It reads the clock, or files that we cannot name. */
  impure: boolean;
  words: string[];
  pastes: boolean;
  parts?: Part[];
}

const MAX_LINE = 1000;
const MAX_REMEMBERED_BYTES = 2 ** 20;

const BASIC =
  '(?:(?:unsigned |signed )?(?:char|short(?: int)?|int|long(?: long)?(?: int)?)|unsigned|void|float|double)';
const TYPE = new RegExp(`^(?:const )?(?:(${BASIC})|(struct \\w+)|(\\w+))((?: \\*)*)(?: (\\w+))?$`);
const KEYWORD =
  /^(\d.*|_.*|asm|auto|bool|break|case|char|const|constexpr|continue|default|do|double|else|enum|extern|false|float|for|goto|if|inline|int|long|nullptr|register|restrict|return|short|signed|sizeof|static|static_assert|struct|switch|thread_local|true|typedef|typeof|typeof_unqual|alignas|alignof|union|unsigned|void|volatile|while|linux|unix|i386|defined)$/;

const wordsOf = (text: string) => text.match(/[A-Za-z_]\w*/g) ?? [];
const tokensOf = (text: string) => (text.match(/\w+|\.\.\.|\S/g) ?? []).join(' ');

/** `TYPE [NAME]`, for a type that is complete whatever else the file says. */
function declarator(text: string, needs: string[]): { name?: string } | undefined {
  const [match, basic, tag, typedef, stars, name] = TYPE.exec(text) ?? [];
  if (!match || [typedef, name].some((word) => word && KEYWORD.test(word))) return undefined;
  if (!stars && (tag || basic === 'void')) return undefined;
  if (!basic) needs.push(tag ?? typedef);
  return { name };
}

function prototype(tokens: string): Pick<Part, 'name' | 'needs'> | undefined {
  const [, head, list] = /^(?:extern )?([\w *]+) \( ([\w *,.]*?) ?\) ;$/.exec(tokens) ?? [];
  if (head === undefined) return undefined;
  const needs: string[] = [];
  const name = declarator(head.replace(/^void (?=\w+$)/, 'int '), needs)?.name;
  const parameters = /^(void)?$/.test(list) ? [] : list.replace(/ , \.\.\.$/, '').split(' , ');
  const declared = parameters.map((parameter) => declarator(parameter, needs));
  if (!name || declared.includes(undefined)) return undefined;
  const names = declared.flatMap((each) => each!.name ?? []);
  if (new Set(names).size < names.length || names.some((each) => needs.includes(each))) return;
  return { name, needs };
}

function declaration(text: string): Partial<Part> {
  if (text.length > MAX_LINE) return {};
  const tokens = tokensOf(text);
  const [, tag, opens] = /^struct (\w+) (?:;|(\{))$/.exec(tokens) ?? [];
  if (tag && !KEYWORD.test(tag)) {
    return { gives: `struct ${tag}`, ...(!opens && { kind: 'tag', name: tag, text: tokens }) };
  }
  const typedef = /^typedef (.*) ;$/.exec(tokens);
  if (typedef) return { gives: declarator(typedef[1], [])?.name };
  const plain = tokens.replace(/ __attribute__ \( \( noreturn \) \) ;$/, ' ;');
  const found = prototype(plain);
  return found ? { kind: 'prototype', text: tokens, ...found } : {};
}

function directive(text: string): Partial<Part> | undefined {
  const [, verb, rest] = /^\s*#\s*(\w*)(.*)$/s.exec(text)!;
  if (verb === 'include') return { kind: 'include', name: rest.trim() };
  if (verb === 'ifndef') return { kind: 'if', name: rest.trim() };
  if (verb === 'if' || verb === 'ifdef') return { kind: 'if' };
  if (verb.startsWith('el')) return { kind: 'else' };
  if (verb === 'endif') return { kind: 'endif' };
  if (verb === 'line' || /^\d/.test(verb)) return undefined;
  if (verb !== 'define') return {};
  const [, name, list] = /^[ \t]+([A-Za-z_]\w*)(?:\(([\w, ]*)\)|\s|$)/.exec(rest) ?? [];
  const parameters = list?.trim() ? list.split(',').map((each) => each.trim()) : [];
  const sound =
    name &&
    !KEYWORD.test(name) &&
    !/#|__VA_/.test(rest) &&
    parameters.every((each) => /^[A-Za-z_]\w*$/.test(each)) &&
    new Set(parameters).size === parameters.length;
  return sound ? { kind: 'macro', name } : { name };
}

/** Blanks comments. Gives up at a lone quote, or where a comment and a line's end interact. */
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
    if (close < 0) return undefined;
    const end = token === '//' ? close : close + 2;
    const comment = text.slice(match.index, end);
    if (/\\\s*$|\\\n/.test(comment.slice(-MAX_LINE)) || comment.includes('\\\n')) return undefined;
    result += text.slice(from, match.index);
    // \0 marks the line ends inside a comment, which do not end a directive.
    result += comment.replace(/[^\n]/g, ' ').replaceAll('\n', '\0\n');
    from = opening.lastIndex = end;
  }
  return result + text.slice(from);
}

function cut(source: string): Part[] | undefined {
  if (/[\0\r]|\?\?[=/'(<>)!-]|<%|<:|\\[ \t]{1,99}\n|\w\\\n\w|[/*]\\\n[/*]|\bR"/.test(source))
    return;
  const lines = withoutComments(`${source}\n`)?.split('\n');
  if (!lines) return undefined;
  const parts: Part[] = [];
  let [depth, between, inComment] = [0, true, false];
  for (let at = 0; at < lines.length; at++) {
    const line = at + 1;
    let text = lines[at];
    while (text.endsWith('\\') && at + 1 < lines.length) text += `\n${lines[++at]}`;
    const isDirective = text.trimStart().startsWith('#');
    if (isDirective && (inComment || text.includes('\0'))) return undefined;
    inComment = text.endsWith('\0');
    text = text.replaceAll('\0', '').trimEnd();
    if (!text) continue;
    if (text.endsWith('\\')) return undefined;
    const atTop = depth === 0 && between;
    const found = isDirective ? directive(text) : atTop ? declaration(text) : {};
    if (!found) return undefined;
    parts.push({ kind: 'code', text, line, words: wordsOf(text), atTop, ...found });
    if (isDirective) continue;
    const code = text.replace(/"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/g, '0');
    for (const bracket of code.match(/[({[\]})]/g) ?? []) depth += '({['.includes(bracket) ? 1 : -1;
    between = code.endsWith(';') || (code.endsWith('}') && !awaitsSemicolon(parts));
  }
  return between && depth === 0 ? parts : parts.map((part) => ({ ...part, atTop: false }));
}

/** A function ends at its brace. A struct or an initializer goes on to a semicolon. */
function awaitsSemicolon(parts: Part[]): boolean {
  const recent = parts.slice(-MAX_LINE);
  const start = recent.findLastIndex((part) => part.atTop);
  if (start < 0) return true;
  const head = recent
    .slice(start, start + 10)
    .map((part) => part.text.slice(0, MAX_LINE))
    .join(' ')
    .split('{')[0];
  return !head.trimEnd().endsWith(')') || head.includes('=');
}

function study(source: string): Outline {
  const joined = source.replaceAll('\\\n', '');
  const includes = [...joined.matchAll(/^[ \t]*#[ \t]*include[ \t]*("[^"\n]*"|<[^>\n]*>)?/gm)];
  let parts: Part[] | undefined | null = null;
  return {
    includes: includes.flatMap((match) => match[1] ?? []),
    impure:
      includes.some((match) => !match[1]) ||
      /__(DATE|TIME|TIMESTAMP)__|__has_(include|embed)|\.inc(bin|lude)|#[ \t]*(embed|import)\b/i.test(
        joined,
      ),
    pastes: /##|%:/.test(joined),
    get words() {
      return this.parts?.flatMap((part) => part.words) ?? wordsOf(joined);
    },
    get parts() {
      return parts === null ? (parts = cut(source)) : parts;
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
