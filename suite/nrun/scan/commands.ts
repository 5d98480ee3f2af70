// Cuts shell text into simple commands, well enough to see which paths it names. Nothing is run,
// and nothing here decides what a script does: bash does that.

export interface Command {
  /** Without quotes. An expansion stays as `$name`, or `$()` for a substitution. */
  words: string[];
  /** The targets of `>` and `>>`. */
  outputs: string[];
  inputs: string[];
}

/** A subshell's brackets are kept, since a `cd` ends with them. */
export type Step = Command | '(' | ')';

const KEYWORDS = new Set('if then elif else fi do done while until esac { } ! time'.split(' '));
const REDIRECTION = /^(?:&>>?|<<<|<<-?|[<>]&|>>|>\||[<>])/;

export function splitCommands(text: string): Step[] {
  const steps: Step[] = [];
  const hereDocuments: string[] = [];
  let command: Command = { words: [], outputs: [], inputs: [] };
  let word: string | undefined;
  let redirection = '';
  let quoted = false;

  const append = (part: string) => (word = (word ?? '') + part);
  const endWord = () => {
    if (word === undefined) return;
    if (redirection === '') {
      if (command.words.length > 0 || !KEYWORDS.has(word)) command.words.push(word);
    } else if (redirection === '<<' || redirection === '<<-') hereDocuments.push(word);
    else if (redirection === '<') command.inputs.push(word);
    else if (redirection.includes('>') && !(redirection === '>&' && /^[\d-]$/.test(word))) {
      command.outputs.push(word);
    }
    word = undefined;
    redirection = '';
  };
  const endCommand = () => {
    endWord();
    if (command.words.length + command.outputs.length + command.inputs.length > 0)
      steps.push(command);
    command = { words: [], outputs: [], inputs: [] };
  };
  const find = (wanted: string, from: number) => {
    const at = text.indexOf(wanted, from);
    return at < 0 ? text.length : at;
  };
  const substitute = (from: number, to: number) => {
    steps.push('(', ...splitCommands(text.slice(from, to)), ')');
    append(/^\s*pwd(\s+-[LP])?\s*$/.test(text.slice(from, to)) ? '${PWD}' : '$()');
    return to;
  };

  for (let i = 0; i < text.length; i++) {
    const c = text[i];
    if (c === '\\') {
      if (text[++i] !== '\n') append(text[i] ?? '');
    } else if (c === '"') {
      quoted = !quoted;
      append('');
    } else if (c === '`') i = substitute(i + 1, find('`', i + 1));
    else if (text.startsWith('$((', i)) {
      i = closingBracket(text, i + 1);
      append('$()');
    } else if (text[i + 1] === '(' && (c === '$' || (!quoted && '<>'.includes(c)))) {
      i = substitute(i + 2, closingBracket(text, i + 1));
    } else if (quoted) append(c);
    else if (c === "'") {
      const end = find("'", i + 1);
      append(text.slice(i + 1, end));
      i = end;
    } else if (c === '#' && word === undefined) i = find('\n', i) - 1;
    else if (c === ' ' || c === '\t') endWord();
    else if (c === '<' || c === '>' || text.startsWith('&>', i)) {
      if (word !== undefined && /^\d$/.test(word)) word = undefined;
      endWord();
      redirection = REDIRECTION.exec(text.slice(i, i + 3))![0];
      i += redirection.length - 1;
    } else if (';&|()\n'.includes(c)) {
      endCommand();
      if (c === '(' || c === ')') steps.push(c);
      while (c === '\n' && hereDocuments.length > 0 && i < text.length) {
        const end = find('\n', i + 1);
        if (text.slice(i + 1, end).trim() === hereDocuments[0]) hereDocuments.shift();
        i = end;
      }
    } else append(c);
  }
  endCommand();
  return steps;
}

function closingBracket(text: string, open: number): number {
  let depth = 0;
  for (let i = open; i < text.length; i++) {
    const c = text[i];
    if (c === '\\') i++;
    else if (c === "'" || c === '"') i = Math.max(i, text.indexOf(c, i + 1));
    else if (c === '(') depth++;
    else if (c === ')' && --depth === 0) return i;
  }
  return text.length;
}
