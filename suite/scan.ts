// Reads a suite's scripts for the paths that they name: where the tree is, which testers they
// call, and what they read and write. It follows `cd` and plain assignments, and guesses no more.
import { posix } from 'node:path';
import { splitCommands, type Command } from './commands.js';
import { keepsLines } from './lines.js';
import type { Tester } from './model.js';

export const STOCK_DRIVER = 'run-xv6-command.exp';
const STOCK_EDITOR = 'xv6-edit-makefile.sh';

/** Signs of where the tree is, the surest first. */
const CLUES = ['copied', 'make', 'makefile', 'driver', 'source', 'mention', 'program'] as const;
type Clue = (typeof CLUES)[number];

const LAUNCHER =
  /^(timeout|env|nice|stdbuf|command|exec|source|\.|expect|(ba|da)?sh|python[\d.]*|perl)$/;
const QEMU = /\bqemu(-nox|-system|\b)/;
/** Commands that write to their standard output only. `sed -i` and `sort -o` are checked apart. */
const FILTERS = new Set(
  `cd pushd popd set grep egrep fgrep awk gawk mawk tr sed head tail cut sort uniq wc cat echo printf
   diff cmp true false : test [ [[ rev tac paste strings dos2unix`.split(/\s+/),
);

/** Other commands that start no program of their operands' choosing. */
const FILE_TOOLS = new Set('cp mv ln rm ls mkdir touch tee chmod seq date for read'.split(' '));

const inTests = (path: string) => /^tests(\/|$)/.test(path);

/** What one script, with the scripts that it calls, was seen to do. */
export interface Findings {
  boots: boolean;
  /** Whether it runs only well-known tools, and shell scripts from the folder of the cases. */
  trusted: boolean;
  plain: boolean;
  /** Paths that it writes. */
  outputs: string[];
}

export class Scanner {
  readonly testers: Tester[] = [];
  /** Every word that may be a path, resolved. It may hold `*`. */
  readonly paths = new Set<string>();
  /** Whether anything may write into the folder of the cases. */
  writesTests = false;
  /** Where `pre` leaves the shell. */
  private start = '.';
  private readonly clues = new Map<Clue, string>();
  private readonly variables = new Map([['testdir', 'tests']]);
  private readonly recreated = new Set<string>();
  private readonly visiting = new Set<string>();

  /**
   * @param readScript gives the text of the script at a path, if there is one
   * @param folder the folder of the cases, which is taken for `tests`
   * @param homeNames the last names of the home's path, as far as they are known
   */
  constructor(
    private readonly readScript: (path: string) => string | undefined,
    private readonly folder: string,
    public homeNames: string[] = [],
  ) {}

  get tree(): string {
    return CLUES.map((clue) => this.clues.get(clue)).find((path) => path !== undefined) ?? '.';
  }

  /** Scans `pre`, which is sourced. Call it first. */
  scanPre(text: string): Findings {
    const { findings, end } = this.scanTop(text);
    this.start = end;
    return findings;
  }

  /** Scans N.pre, N.run or N.post. */
  scanCase(text: string, stem: string, kind: 'pre' | 'run' | 'post'): Findings {
    this.variables.set('testnum', stem);
    return this.scanTop(keepsLines(text, kind) ? text : text.replaceAll('\n', ' ')).findings;
  }

  private scanTop(text: string): { findings: Findings; end: string } {
    const findings: Findings = { boots: false, trusted: true, plain: true, outputs: [] };
    const visited = this.walk(text, this.start, findings);
    let end = visited.at(-1) ?? this.start;
    // A script ends where it began, so one that goes away and then to ../NAME tells its home's name.
    const [, ups, names] = /^((?:\.\.\/)+)(.+)$/.exec(end) ?? [];
    const cameBack = visited.length > 1 && end !== this.tree;
    if (cameBack && names && !names.includes('..') && names.split('/').length === ups.length / 3) {
      [this.homeNames, end] = [names.split('/'), '.'];
    }
    this.writesTests ||= findings.outputs.some(inTests);
    return { findings, end };
  }

  /** Returns the folders that the script changed to. */
  private walk(text: string, start: string, findings: Findings): string[] {
    const visited: string[] = [];
    const subshells: string[] = [];
    const pushed: string[] = [];
    let [cwd, previous] = [start, start];
    for (const step of splitCommands(text)) {
      if (step === '(') subshells.push(cwd);
      else if (step === ')') cwd = subshells.pop() ?? cwd;
      else {
        const command = this.expand(step, cwd);
        const [name, ...rest] = command.words;
        if (name !== 'cd' && name !== 'pushd' && name !== 'popd') {
          this.note(command, cwd, findings);
          continue;
        }
        const target = rest.find((word) => !/^-./.test(word));
        if (name === 'pushd') pushed.push(cwd);
        let next = name === 'popd' ? (pushed.pop() ?? cwd) : previous;
        if (target !== undefined && target !== '-') next = this.resolve(cwd, target);
        [previous, cwd] = [cwd, next];
        if (subshells.length === 0) visited.push(cwd);
      }
    }
    return visited;
  }

  /** Takes the assignments off the front of a command, and fills in the variables that we know. */
  private expand(command: Command, cwd: string): Command {
    const fill = (word: string) =>
      word.replace(/\$(?:\{(\w+)\}|(\w+))/g, (all, braced?: string, bare?: string) => {
        const name = braced ?? bare!;
        return name === 'PWD' ? '.' : (this.variables.get(name) ?? all);
      });
    const words = command.words.map(fill);
    if (['export', 'readonly', 'local', 'declare'].includes(words[0])) words.shift();
    while (/^\w+=/.test(words[0] ?? '')) {
      const [name, value] = words.shift()!.split(/=(.*)/s);
      this.variables.set(name, value);
      if (value.includes('/')) this.paths.add(this.resolve(cwd, value));
    }
    return { words, outputs: command.outputs.map(fill), inputs: command.inputs.map(fill) };
  }

  private resolve(cwd: string, word: string): string {
    const path = posix.normalize(/^[/~$]/.test(word) ? word : `${cwd}/${word}`);
    const parts = path.replace(/(.)\/$/, '$1').split('/');
    let ups = parts.lastIndexOf('..') + 1;
    for (; ups > 0 && ups < parts.length && parts[ups] === this.homeNames.at(-ups); ups--) {
      parts.splice(ups - 1, 2);
    }
    const own = `${parts.join('/')}/`.startsWith(`${this.folder}/`);
    return own ? `tests${parts.join('/').slice(this.folder.length)}` : parts.join('/') || '.';
  }

  private clue(clue: Clue, path: string): void {
    if (/^[/~]|[$*]|^tests(-out)?(\/|$)/.test(path) || this.clues.has(clue)) return;
    this.clues.set(clue, path);
  }

  private note({ words, outputs, inputs }: Command, cwd: string, findings: Findings): void {
    const at = (word: string) => this.resolve(cwd, word);
    for (const word of [...words, ...inputs, ...outputs]) {
      if (/^[^-\s][^\n]*$/.test(word)) this.paths.add(at(word));
    }
    const written = outputs.filter((word) => !word.startsWith('/dev/')).map(at);
    findings.outputs.push(...written);
    if (written.length > 0) findings.plain = false;

    const launchers: string[] = [];
    let first = 0;
    while (first < words.length && LAUNCHER.test(posix.basename(words[first]))) {
      launchers.push(words[first++]);
      while (/^(-|\w+=|[\d.]+[smh]?$)/.test(words[first] ?? '')) first++;
    }
    const [program, ...rest] = words.slice(first);
    if (program === undefined) return;
    if (words[first - 1] === '-c' && /sh$/.test(launchers.at(-1) ?? '')) {
      this.walk(program, cwd, findings);
      return;
    }
    const name = posix.basename(program);
    const operands = rest.filter((word) => !word.startsWith('-'));
    const isScript = program.includes('/') || launchers.length > 0;
    findings.trusted &&= isScript
      ? inTests(at(program)) && this.readScript(at(program)) !== undefined
      : FILTERS.has(name) || FILE_TOOLS.has(name);
    for (const operand of operands) {
      if (/^[Mm]akefile[\w.-]*$/.test(posix.basename(operand))) {
        this.clue('makefile', posix.dirname(at(operand)));
      }
    }
    if (name === 'make' || name === 'gmake') {
      const folder = rest.includes('-C') ? rest[rest.indexOf('-C') + 1] : undefined;
      this.clue('make', at(folder ?? rest.find((word) => /^-C./.test(word))?.slice(2) ?? '.'));
      findings.boots ||= operands.some((word) => word.startsWith('qemu'));
    } else if (/^(cp|mv|tee|touch|ln|rsync)$/.test(name) && operands.length > 0) {
      const target = at(operands.at(-1)!);
      const source = at(operands[0].replace(/\/[*.]$/, ''));
      findings.outputs.push(target);
      if (this.recreated.has(target) && !/\.\w+$/.test(source)) this.clue('copied', source);
      if (source.endsWith('.c')) {
        this.clue('source', target.endsWith('.c') ? posix.dirname(target) : target);
      }
    } else if (name === 'rm' && rest.some((word) => /^-\w*r/i.test(word))) {
      for (const operand of operands) this.recreated.add(at(operand));
    } else if (/^(gcc|cc|clang|g\+\+)$/.test(name)) {
      const source = operands.find((word) => /\.c(c|pp)?$/.test(word));
      if (source) this.clue('source', posix.dirname(at(source)));
    } else if (name.startsWith('qemu') || (launchers.length > 0 && /spawn.*qemu/.test(program))) {
      findings.boots = true;
      this.clue('driver', cwd);
    } else if (isScript || name === STOCK_DRIVER) {
      if (this.noteScript(program, launchers, cwd, findings)) return;
    }
    const edits = /^(sed|sort)$/.test(name) && rest.some((word) => /^-(\w*[io]$|i|-in)/.test(word));
    if (FILTERS.has(name) && !edits) return;
    findings.plain = false;
    this.writesTests ||= inTests(cwd) || (name !== 'cp' && operands.map(at).some(inTests));
  }

  /** Returns whether the script is a driver. */
  private noteScript(word: string, launchers: string[], cwd: string, findings: Findings): boolean {
    const path = this.resolve(cwd, word);
    const name = posix.basename(path);
    const text = this.readScript(path);
    if (text === undefined && name !== STOCK_DRIVER && name !== STOCK_EDITOR) {
      if (word.includes('/')) this.clue('program', posix.dirname(path));
      return false;
    }
    const sourced = launchers.some((launcher) => /^(source|\.)$/.test(launcher));
    const shell = text !== undefined && (sourced || /^(#!.*\b(ba|da)?sh\b|(?!#!))/.test(text));
    const other = /\.(exp|py|pl)$/.test(name);
    let role: Tester['role'] = name === STOCK_EDITOR ? 'editor' : 'other';
    if (name === STOCK_DRIVER || ((other || !shell) && QEMU.test(text ?? ''))) role = 'driver';
    findings.trusted &&= shell && !other;

    let tester = this.testers.find((known) => known.word === word);
    if (!tester) this.testers.push((tester = { word, path, role, launchers: [], nested: false }));
    tester.launchers = [...new Set([...tester.launchers, ...launchers])];
    tester.nested ||= this.visiting.size > 0;

    if (role === 'driver') {
      findings.boots = true;
      const mention = /["'\s](?:\.\/)?((?:\.\.\/)*(?:src|solution))["'/\s]/.exec(text ?? '');
      if (mention && cwd === '.') this.clue('mention', this.resolve(cwd, mention[1]));
      else if (cwd !== '.' || name === STOCK_DRIVER) this.clue('driver', cwd);
      return true;
    }
    if (!/test/.test(path)) this.clue('program', posix.dirname(path));
    if (!shell || other || role === 'editor' || this.visiting.has(path)) return false;
    this.visiting.add(path);
    this.walk(text, cwd, findings);
    this.visiting.delete(path);
    return false;
  }
}
