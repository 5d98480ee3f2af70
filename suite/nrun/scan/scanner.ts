// Reads a suite's scripts for the paths that they name: where the tree is, which testers they call,
// and what they read and write. It follows `cd` and plain assignments, and no more. All that it finds
// is a guess, which the agent checks against what the scripts really do.
import { posix } from 'node:path';
import { splitCommands, type Command } from './commands.js';
import { readDialogue } from '../dialogue.js';
import { isFilter, isKnownTool } from './filters.js';
import { keepsLines } from '../lines.js';
import { STOCK_DRIVER, type Tester } from '../model.js';
import type { Sign } from '../tree.js';

const STOCK_EDITOR = 'xv6-edit-makefile.sh';

const LAUNCHER =
  /^(timeout|env|nice|stdbuf|command|exec|source|\.|expect|(ba|da)?sh|python[\d.]*|perl)$/;
const QEMU = /\bqemu(-nox|-system|\b)/;
/** A program at such a path is the course's, not a submission's. */
const TESTER_PATH = /(test|grad)[^/]*\/|^\.\.\/\.\.\/|\.exp$/;
/** Stands for the home's absolute path in a variable's value. */
const HOME = '\0home/';

const inTests = (path: string) => /^tests(\/|$)/.test(path);

/** What one script, with the scripts that it calls, was seen to do. */
export interface Findings {
  boots: boolean;
  /** Whether it runs only well-known tools, and shell scripts from the folder of the cases. */
  trusted: boolean;
  /** Whether it only has the stock dialogue with guests, and filters what they print. */
  plain: boolean;
  /** Paths that it writes. */
  outputs: string[];
  /** Paths that it runs. */
  programs: string[];
  /** Paths that its filters have read since it last ran a program. */
  unclaimed: string[];
}

/** A simple command, with the programs that only launch it taken off its front. */
interface Invocation {
  launchers: string[];
  program: string;
  name: string;
  args: string[];
  /** The arguments that are no flags, and the files after `<`, as paths from the home. */
  operands: string[];
  cwd: string;
}

export class Scanner {
  readonly testers: Tester[] = [];
  /** Every word that may be a path, resolved. It may hold `*` and variables. */
  readonly paths = new Set<string>();
  /** Those that are created before anything reads them. */
  readonly made = new Set<string>();
  /** Those that are run, or are given to a compiler or to make. */
  readonly programs = new Set<string>();
  /** Those that are fed to a program which a script names by its path, or are copied. */
  readonly inputs = new Set<string>();
  /** Those that only filters read, after any program: its outputs, or a submission's answers. */
  readonly results = new Set<string>();
  readonly signs = new Map<Sign, string[]>();
  /** Whether anything may write into the folder of the cases. */
  writesTests = false;
  /** Where `pre` leaves the shell. */
  private start = '.';
  /** Whether the script under scan is `pre` or an N.pre. */
  private preparing = true;
  private readonly variables = new Map([['testdir', 'tests']]);
  private readonly removed = new Set<string>();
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

  /** Scans `pre`, which is sourced. Call it first. */
  scanPre(text: string): Findings {
    const { findings, end } = this.scanTop(text);
    this.start = end;
    return findings;
  }

  /** Scans N.pre, N.run or N.post. */
  scanCase(text: string, stem: string, kind: 'pre' | 'run' | 'post'): Findings {
    this.variables.set('testnum', stem);
    this.preparing = kind === 'pre';
    return this.scanTop(keepsLines(text, kind) ? text : text.replaceAll('\n', ' ')).findings;
  }

  private scanTop(text: string): { findings: Findings; end: string } {
    const lists = { outputs: [], programs: [], unclaimed: [] };
    const findings: Findings = { boots: false, trusted: true, plain: true, ...lists };
    const visited = this.walk(text, this.start, findings);
    let end = visited.at(-1) ?? this.start;
    // A script ends where it began, so one that goes away and then to ../NAME tells its home's name.
    const [, ups, names] = /^((?:\.\.\/)+)(.+)$/.exec(end) ?? [];
    const cameBack = visited.length > 1 && ![...this.signs.values()].flat().includes(end);
    if (cameBack && names && !names.includes('..') && names.split('/').length === ups.length / 3) {
      [this.homeNames, end] = [names.split('/'), '.'];
    }
    this.writesTests ||= findings.outputs.some((path) => inTests(path) || path.startsWith('$'));
    for (const path of findings.unclaimed) this.results.add(path);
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
        const command = this.expand(step, cwd, findings);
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
  private expand(command: Command, cwd: string, findings: Findings): Command {
    const fill = (word: string) =>
      word.replace(/\$(?:\{(\w+)\}|(\w+))/g, (all, braced?: string, bare?: string) => {
        const name = braced ?? bare!;
        return name === 'PWD' ? HOME + cwd : (this.variables.get(name) ?? all);
      });
    const fromHere = (word: string) => {
      const [before, path] = word.split(HOME);
      if (path === undefined) return word;
      const deep = `/${'home/'.repeat(16)}`;
      return `${before}./${posix.relative(posix.join(deep, cwd), posix.join(deep, path))}`;
    };
    const words = command.words.map(fill);
    const declares = ['export', 'readonly', 'local', 'declare'].includes(words[0]);
    if (declares) words.shift();
    while (/^\w+=/.test(words[0] ?? '')) {
      const [name, value] = words.shift()!.split(/=(.*)/s);
      this.variables.set(name, value);
      if (value.includes('/')) this.paths.add(this.resolve(cwd, fromHere(value)));
    }
    // The shell keeps such a variable for the next case.
    if (declares || words.length === 0) findings.plain = false;
    const expandAll = (list: string[]) => list.map(fill).map(fromHere);
    return {
      words: words.map(fromHere),
      outputs: expandAll(command.outputs),
      inputs: expandAll(command.inputs),
    };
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

  private sign(sign: Sign, path: string): void {
    const known = this.signs.get(sign) ?? [];
    if (/^[/~]|[$*]|^tests(-out)?(\/|$)/.test(path) || known.includes(path)) return;
    this.signs.set(sign, [...known, path]);
  }

  private create(path: string): void {
    if (!this.paths.has(path) || this.removed.has(path)) this.made.add(path);
  }

  private note({ words, outputs, inputs }: Command, cwd: string, findings: Findings): void {
    const at = (word: string) => this.resolve(cwd, word);
    for (const path of outputs.filter((word) => !word.startsWith('/dev/')).map(at)) {
      this.create(path);
      findings.outputs.push(path);
      findings.plain = false;
    }
    const launchers: string[] = [];
    let first = 0;
    while (first < words.length && LAUNCHER.test(posix.basename(words[first]))) {
      launchers.push(words[first++]);
      while (/^(-|\w+=|[\d.]+[smh]?$)/.test(words[first] ?? '')) first++;
    }
    const [program, ...args] = words.slice(first);
    // `--input=data/1.txt` and `if=data/1.txt` name a file too.
    const named = [...args.map((word) => word.replace(/^-*[\w-]+=(?=.*[./])/, '')), ...inputs];
    const operands = named.filter((word) => /^[^-\s][^\n]*$/.test(word)).map(at);

    if (program === undefined) {
      // An interpreter that reads its program from its input.
      if (launchers.length > 0) this.noteUnknown(findings);
    } else if (/^-\w*c$/.test(words[first - 1] ?? '') && /sh$/.test(launchers.at(-1) ?? '')) {
      this.walk(program, cwd, findings);
    } else {
      const name = posix.basename(program);
      this.noteInvocation({ launchers, program, name, args, operands, cwd }, findings);
      if (/^[^\n]+$/.test(program)) this.paths.add(at(program));
    }
    for (const path of [...operands, ...outputs.map(at)]) this.paths.add(path);
  }

  private noteInvocation(call: Invocation, findings: Findings): void {
    const { launchers, program, name, args, operands, cwd } = call;
    for (const path of operands) {
      if (/^[Mm]akefile[\w.-]*$/.test(posix.basename(path))) {
        this.sign('makefile', posix.dirname(path));
      }
    }
    const isScript = program.includes('/') || launchers.length > 0 || name === STOCK_DRIVER;
    if (/^(g?make|cmake|gcc|cc|clang|g\+\+)$/.test(name)) this.noteBuild(call, findings);
    else if (name.startsWith('qemu') || (launchers.length > 0 && /spawn.*qemu/.test(program))) {
      this.sign('driver', cwd);
      findings.boots = true;
      findings.plain = findings.trusted = false;
    } else if (isScript) this.noteScript(call, findings);
    else if (isFilter(name, args)) findings.unclaimed.push(...operands);
    else if (isKnownTool(name, args)) this.noteFileTool(call, findings);
    else this.noteUnknown(findings);
  }

  private noteBuild({ name, args, operands, cwd }: Invocation, findings: Findings): void {
    findings.plain = findings.trusted = false;
    const valueOf = (flag: string): string | undefined => {
      const at = args.findIndex((word) => word.startsWith(flag));
      return at < 0
        ? undefined
        : this.resolve(cwd, args[at].slice(flag.length) || args[at + 1] || '.');
    };
    const product = valueOf(name === 'cmake' ? '-B' : '-o');
    if (product !== undefined && !/^g?make$/.test(name)) this.made.add(product);
    for (const path of operands) this.programs.add(path);
    this.writesTests ||= inTests(cwd) || inTests(product ?? '') || inTests(valueOf('-C') ?? '');

    if (name === 'cmake') {
      if (args.some((word) => /^(--build|--install|-E)$/.test(word))) return;
      const source = valueOf('-S') ?? operands.find((path) => path !== product) ?? cwd;
      if (product === undefined && source !== cwd) this.made.add(cwd);
      // A project that takes in the tree from beside it is the course's.
      this.sign(source === '.' ? 'source' : 'make', source);
      this.paths.add(posix.join(source, 'CMakeLists.txt'));
    } else if (/^g?make$/.test(name)) {
      const boots = args.some((word) => word.startsWith('qemu'));
      this.sign(boots ? 'boot' : 'make', valueOf('-C') ?? cwd);
      findings.boots ||= boots;
    } else {
      const source = operands.find((path) => /\.c(c|pp)?$/.test(path));
      if (source) this.sign('source', posix.dirname(source));
    }
  }

  private noteFileTool({ name, args, operands, cwd }: Invocation, findings: Findings): void {
    findings.plain = false;
    const touchesTests = inTests(cwd) || operands.some(inTests);
    if (name !== 'cp' && name !== 'for' && touchesTests) this.writesTests = true;
    // What an awk program writes is not among its operands.
    if (/awk$/.test(name) && /\btests\/|"tests"/.test(args.join(' '))) this.writesTests = true;

    if (name === 'mkdir') operands.forEach((path) => this.create(path));
    else if (name === 'rm') operands.forEach((path) => this.removed.add(path));
    else if (name === 'for') findings.unclaimed.push(...operands);
    else if (/^(cp|mv|tee|touch|ln)$/.test(name) && operands.length > 0) {
      const target = operands.at(-1)!;
      const source = operands[0].replace(/\/[*.]$/, '');
      findings.outputs.push(target);
      if (name === 'cp') operands.slice(0, -1).forEach((path) => this.inputs.add(path));
      if (/\.\w+$/.test(target) || name === 'tee') this.create(target);
      if (this.removed.has(target) && !/\.\w+$/.test(source)) this.sign('copied', source);
      if (source.endsWith('.c')) {
        this.sign('source', target.endsWith('.c') ? posix.dirname(target) : target);
      }
    }
  }

  /** A program that may do anything. */
  private noteUnknown(findings: Findings): void {
    findings.plain = findings.trusted = false;
    this.writesTests ||= this.preparing;
  }

  private noteScript(call: Invocation, findings: Findings): void {
    const { program, name, launchers, operands, cwd } = call;
    const path = this.resolve(cwd, program);
    const text = this.readScript(path);
    this.programs.add(path);
    if (program.includes('/') && !/[$*\s]/.test(program)) findings.programs.push(path);
    findings.trusted &&= inTests(path) && text !== undefined;

    const isSourced = launchers.some((launcher) => /^(source|\.)$/.test(launcher));
    const isShell =
      text !== undefined &&
      !/\.(exp|py|pl)$/.test(name) &&
      (isSourced || /^(#!.*\b(ba|da)?sh\b|(?!#!))/.test(text));
    let role: Tester['role'] = name === STOCK_EDITOR ? 'editor' : 'other';
    if (name === STOCK_DRIVER || (!isShell && QEMU.test(text ?? ''))) role = 'driver';
    if (text !== undefined || role !== 'other') this.addTester(call, path, role);
    if (role === 'driver') return this.noteDriver(call, text, findings);

    findings.plain = false;
    if (role === 'editor') return;
    for (const input of [...findings.unclaimed.splice(0), ...operands]) this.inputs.add(input);
    const isTester = (text === undefined ? TESTER_PATH : /test/).test(path);
    if (isTester && text === undefined && cwd !== '.') this.sign('driver', cwd);
    if (!isTester && (text !== undefined || program.includes('/'))) {
      this.sign('program', posix.dirname(path));
    }
    if (!isShell) this.noteUnknown(findings);
    else if (!this.visiting.has(path)) {
      this.visiting.add(path);
      this.walk(text, cwd, findings);
      this.visiting.delete(path);
    }
  }

  private noteDriver(
    { name, cwd }: Invocation,
    text: string | undefined,
    findings: Findings,
  ): void {
    const isStock = text === undefined || readDialogue(text, []) !== undefined;
    findings.boots = true;
    findings.trusted = false;
    findings.plain &&= isStock;
    const mention = /["'\s](?:\.\/)?((?:\.\.\/)*(?:src|solution))["'/\s]/.exec(text ?? '');
    if (mention && cwd === '.') this.sign('mention', this.resolve(cwd, mention[1]));
    else if (name === STOCK_DRIVER) this.sign('boot', cwd);
    else if (cwd !== '.') this.sign('driver', cwd);
  }

  private addTester({ program: word, launchers }: Invocation, path: string, role: Tester['role']) {
    let tester = this.testers.find((known) => known.word === word);
    if (!tester) this.testers.push((tester = { word, path, role, launchers: [], nested: false }));
    tester.launchers = [...new Set([...tester.launchers, ...launchers])];
    tester.nested ||= this.visiting.size > 0;
  }
}
