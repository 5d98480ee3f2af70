// Recognises the plainest C declarations: those that are valid wherever the types that they name
// are declared. It is no parser. Whatever is in any way unusual is not recognised.

export interface Declaration {
  /** The function, variable or struct tag. It is of use only to code that mentions this. */
  name: string;
  /** The typedef names that must have been declared before it. */
  needs: string[];
  /** The struct tags that it points to. */
  tags: string[];
  /** The struct tag that it brings into the file's scope. */
  opens?: string;
  /** It is `struct name;`, which may be said any number of times. */
  forward?: boolean;
}

const MAX_TOKENS = 1000;
const MAX_NESTING = 4;

const BASIC =
  /^((unsigned |signed )?(char|short( int)?|int|long( long)?( int)?)|unsigned|void|float|double)$/;
const BASIC_WORD = /^(unsigned|signed|char|short|int|long|void|float|double)$/;

/** Keywords of any C standard, and names that a compiler may define for itself. */
const RESERVED = new Set(
  `alignas alignof asm auto bool break case char const constexpr continue default defined do double
  else enum extern false float for goto i386 if inline int linux long nullptr register restrict
  return short signed sizeof static static_assert struct switch thread_local true typedef typeof
  typeof_unqual union unix unsigned void volatile while`.split(/\s+/),
);

export const isPlainName = (word = ''): boolean =>
  /^[A-Za-z]\w*$/.test(word) && !RESERVED.has(word);

class Reader {
  readonly needs: string[] = [];
  readonly tags: string[] = [];
  private at = 0;

  constructor(private readonly tokens: string[]) {}

  take(...expected: string[]): boolean {
    if (!expected.every((token, ahead) => this.tokens[this.at + ahead] === token)) return false;
    this.at += expected.length;
    return true;
  }

  ends(): boolean {
    return this.take(';') && this.at === this.tokens.length;
  }

  name(): string | undefined {
    return isPlainName(this.tokens[this.at]) ? this.tokens[this.at++] : undefined;
  }

  /** `void` alone, or a type that is complete whatever else the file says. */
  type(): 'void' | 'complete' | undefined {
    if (!this.take('const')) this.take('volatile');
    const words = [];
    while (BASIC_WORD.test(this.tokens[this.at])) words.push(this.tokens[this.at++]);
    if (words.length > 0 && !BASIC.test(words.join(' '))) return undefined;
    const isStruct = words.length === 0 && this.take('struct');
    if (words.length === 0) {
      const name = this.name();
      if (!name) return undefined;
      (isStruct ? this.tags : this.needs).push(name);
    }
    let pointer = false;
    while (this.take('*')) pointer = true;
    if (pointer) return 'complete';
    return isStruct ? undefined : words[0] === 'void' ? 'void' : 'complete';
  }

  /** A parameter or a member. Gives its name, or '' if it has none. */
  item(depth: number): string | undefined {
    const type = this.type();
    if (type && depth < MAX_NESTING && this.take('(', '*')) {
      const name = this.name() ?? '';
      return this.take(')', '(') && this.parameters(depth + 1) ? name : undefined;
    }
    if (type !== 'complete') return undefined;
    const name = this.name() ?? '';
    if (!this.take('[')) return name;
    return /^[1-9]\d{0,4}$/.test(this.tokens[this.at++]) && this.take(']') ? name : undefined;
  }

  /** From after the opening bracket. */
  parameters(depth: number): boolean {
    if (this.take(')') || this.take('void', ')')) return true;
    const names = [];
    do {
      names.push(this.item(depth));
      if (this.take(')') || this.take(',', '...', ')')) return this.areSound(names);
    } while (this.take(','));
    return false;
  }

  areSound(names: (string | undefined)[]): boolean {
    const given = names.filter((name) => name !== '');
    return (
      given.every((name) => name && !this.needs.includes(name)) &&
      new Set(given).size === given.length
    );
  }
}

function structure(tokens: string[]): Declaration | undefined {
  const reader = new Reader(tokens);
  const name = reader.take('struct') && reader.name();
  if (!name) return undefined;
  const found = { name, needs: reader.needs, tags: reader.tags, opens: name };
  if (tokens.length === 3 && reader.ends()) return { ...found, forward: true };
  if (!reader.take('{')) return undefined;
  const members = [];
  while (!reader.take('}')) {
    const member = reader.item(0);
    if (!member || !reader.take(';')) return undefined;
    members.push(member);
  }
  // A member's tag would come into the file's scope too.
  const closed = reader.tags.every((tag) => tag === name);
  return closed && reader.areSound(members) && reader.ends() ? found : undefined;
}

function functionOrVariable(tokens: string[]): Declaration | undefined {
  const reader = new Reader(tokens);
  const isExtern = reader.take('extern');
  const type = reader.type();
  const [opens] = reader.tags;
  const name = type && reader.name();
  if (!name) return undefined;
  if (reader.take('(')) {
    if (!reader.parameters(0)) return undefined;
    reader.take('__attribute__', '(', '(', 'noreturn', ')', ')');
  } else if (!isExtern || type === 'void') return undefined;
  return reader.ends() ? { name, needs: reader.needs, tags: reader.tags, opens } : undefined;
}

const tokensOf = (text: string) => text.match(/\w+|\.\.\.|\S/g) ?? [];

export function recognise(statement: string): Declaration | undefined {
  const tokens = tokensOf(statement);
  if (tokens.length > MAX_TOKENS) return undefined;
  return structure(tokens) ?? functionOrVariable(tokens);
}

/** The name that a statement such as `typedef uint pte_t;` declares. */
export function simpleTypedef(statement: string): string | undefined {
  const reader = new Reader(tokensOf(statement));
  const name = reader.take('typedef') && reader.type() === 'complete' && reader.name();
  return name && reader.ends() ? name : undefined;
}
