// Reads a suite's scripts for the paths that they name: where the tree is, which testers they call,
// and what they read and write. It follows `cd` and plain assignments, and no more. All that it finds
// is a guess, which the agent checks against what the scripts really do.
import { posix } from 'node:path';
import { splitCommands, type Command } from './commands.js';
import { readDialogue } from '../dialogue.js';
import { inTests, type ScriptEffects, type SuiteFacts } from './facts.js';
import { invocationOf, noteBuild, noteFileTool, type Invocation } from './invocation.js';
import { keepsLines } from '../lines.js';
import { STOCK_DRIVER, type Tester } from '../model.js';

const STOCK_EDITOR = 'xv6-edit-makefile.sh';

const QEMU = /\bqemu(-nox|-system|\b)/;
/** A program at such a path is the course's, not a submission's. */
const TESTER_PATH = /(test|grad)[^/]*\/|^\.\.\/\.\.\/|\.exp$/;
/** Stands for the home's absolute path in a variable's value. */
const HOME = '\0home/';

export class Scanner {
  /** Where `pre` leaves the shell. */
  private start = '.';
  /** Whether the script under scan is `pre` or an N.pre. */
  private preparing = true;
  private readonly variables = new Map([['testdir', 'tests']]);
  private readonly visiting = new Set<string>();

  /** `readScript` gives the text of the script at a path, if there is one. */
  constructor(
    private readonly readScript: (path: string) => string | undefined,
    private readonly facts: SuiteFacts,
  ) {}

  /** Scans `pre`, which is sourced. Call it first. */
  scanPre(text: string): ScriptEffects {
    const { effects, end } = this.scanTop(text);
    this.start = end;
    return effects;
  }

  /** Scans N.pre, N.run or N.post. */
  scanCase(text: string, stem: string, kind: 'pre' | 'run' | 'post'): ScriptEffects {
    this.variables.set('testnum', stem);
    this.preparing = kind === 'pre';
    return this.scanTop(keepsLines(text, kind) ? text : text.replaceAll('\n', ' ')).effects;
  }

  private scanTop(text: string): { effects: ScriptEffects; end: string } {
    const lists = { outputs: [], programs: [], unclaimed: [] };
    const effects: ScriptEffects = { boots: false, trusted: true, plain: true, ...lists };
    const visited = this.walk(text, this.start, effects);
    let end = visited.at(-1) ?? this.start;
    // A script ends where it began, so one that goes away and then to ../NAME tells its home's name.
    const [, ups, names] = /^((?:\.\.\/)+)(.+)$/.exec(end) ?? [];
    const cameBack = visited.length > 1 && ![...this.facts.signs.values()].flat().includes(end);
    if (cameBack && names && !names.includes('..') && names.split('/').length === ups.length / 3) {
      [this.facts.homeNames, end] = [names.split('/'), '.'];
    }
    this.facts.writesTests ||= effects.outputs.some(
      (path) => inTests(path) || path.startsWith('$'),
    );
    for (const path of effects.unclaimed) this.facts.results.add(path);
    return { effects, end };
  }

  /** Returns the folders that the script changed to. */
  private walk(text: string, start: string, effects: ScriptEffects): string[] {
    const visited: string[] = [];
    const subshells: string[] = [];
    const pushed: string[] = [];
    let [cwd, previous] = [start, start];
    for (const step of splitCommands(text)) {
      if (step === '(') subshells.push(cwd);
      else if (step === ')') cwd = subshells.pop() ?? cwd;
      else {
        const command = this.expand(step, cwd, effects);
        const [name, ...rest] = command.words;
        if (name !== 'cd' && name !== 'pushd' && name !== 'popd') {
          this.note(command, cwd, effects);
          continue;
        }
        const target = rest.find((word) => !/^-./.test(word));
        if (name === 'pushd') pushed.push(cwd);
        let next = name === 'popd' ? (pushed.pop() ?? cwd) : previous;
        if (target !== undefined && target !== '-') next = this.facts.resolve(cwd, target);
        [previous, cwd] = [cwd, next];
        this.facts.entered.add(cwd);
        if (subshells.length === 0) visited.push(cwd);
      }
    }
    return visited;
  }

  /** Takes the assignments off the front of a command, and fills in the variables that we know. */
  private expand(command: Command, cwd: string, effects: ScriptEffects): Command {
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
      if (value.includes('/')) this.facts.paths.add(this.facts.resolve(cwd, fromHere(value)));
    }
    // The shell keeps such a variable for the next case.
    if (declares || words.length === 0) effects.plain = false;
    const expandAll = (list: string[]) => list.map(fill).map(fromHere);
    return {
      words: words.map(fromHere),
      outputs: expandAll(command.outputs),
      inputs: expandAll(command.inputs),
    };
  }

  private note(command: Command, cwd: string, effects: ScriptEffects): void {
    const { facts } = this;
    const at = (word: string) => facts.resolve(cwd, word);
    for (const path of command.outputs.filter((word) => !word.startsWith('/dev/')).map(at)) {
      facts.create(path);
      effects.outputs.push(path);
      effects.plain = false;
    }
    const call = invocationOf(command, cwd, facts);
    if (call.kind === 'shell-text') this.walk(call.program, cwd, effects);
    else if (call.kind !== 'nothing') this.noteProgram(call, effects);
    for (const path of [...call.operands, ...command.outputs.map(at)]) facts.paths.add(path);
  }

  private noteProgram(call: Invocation, effects: ScriptEffects): void {
    const { facts } = this;
    const { kind, program, operands, cwd } = call;
    const makefiles = operands.filter((path) => /^[Mm]akefile[\w.-]*$/.test(posix.basename(path)));
    if (program !== '') for (const path of makefiles) facts.sign('makefile', posix.dirname(path));
    if (kind === 'build') noteBuild(call, facts, effects);
    else if (kind === 'file-tool') noteFileTool(call, facts, effects);
    else if (kind === 'filter') effects.unclaimed.push(...operands);
    else if (kind === 'script') this.noteScript(call, effects);
    else if (kind === 'qemu') {
      facts.sign('driver', cwd);
      effects.boots = true;
      effects.plain = effects.trusted = false;
    } else this.noteUnknown(effects);
    if (/^[^\n]+$/.test(program)) facts.paths.add(facts.resolve(cwd, program));
  }

  /** A program that may do anything. */
  private noteUnknown(effects: ScriptEffects): void {
    effects.plain = effects.trusted = false;
    this.facts.writesTests ||= this.preparing;
  }

  private noteScript(call: Invocation, effects: ScriptEffects): void {
    const { program, name, operands, cwd } = call;
    const path = this.facts.resolve(cwd, program);
    const text = this.readScript(path);
    this.facts.programs.add(path);
    if (program.includes('/') && !/[$*\s]/.test(program)) effects.programs.push(path);
    effects.trusted &&= inTests(path) && text !== undefined;

    const isShell = text !== undefined && isShellScript(call, text);
    const role = roleOf(name, isShell ? undefined : text);
    if (text !== undefined || role !== 'other') this.addTester(call, path, role);
    if (role === 'driver') return this.noteDriver(call, text, effects);

    effects.plain = false;
    if (role === 'editor') return;
    for (const input of [...effects.unclaimed.splice(0), ...operands]) this.facts.inputs.add(input);
    const isTester = (text === undefined ? TESTER_PATH : /test/).test(path);
    if (isTester && text === undefined && cwd !== '.') this.facts.sign('driver', cwd);
    if (!isTester && (text !== undefined || /\/|^[\w-]+\.\w+$/.test(program))) {
      this.facts.sign('program', posix.dirname(path));
    }
    if (!isShell) this.noteUnknown(effects);
    else if (!this.visiting.has(path)) {
      this.visiting.add(path);
      this.walk(text, cwd, effects);
      this.visiting.delete(path);
    }
  }

  private noteDriver(
    { name, cwd }: Invocation,
    text: string | undefined,
    effects: ScriptEffects,
  ): void {
    const isStock = text === undefined || readDialogue(text, []) !== undefined;
    effects.boots = true;
    effects.trusted = false;
    effects.plain &&= isStock;
    const mention = /["'\s](?:\.\/)?((?:\.\.\/)*(?:src|solution))["'/\s]/.exec(text ?? '');
    if (mention && cwd === '.') this.facts.sign('mention', this.facts.resolve(cwd, mention[1]));
    else if (name === STOCK_DRIVER) this.facts.sign('boot', cwd);
    else if (cwd !== '.') this.facts.sign('driver', cwd);
  }

  private addTester({ program: word, launchers }: Invocation, path: string, role: Tester['role']) {
    let tester = this.facts.testers.find((known) => known.word === word);
    if (!tester)
      this.facts.testers.push((tester = { word, path, role, launchers: [], nested: false }));
    tester.launchers = [...new Set([...tester.launchers, ...launchers])];
    tester.nested ||= this.visiting.size > 0;
  }
}

function isShellScript({ name, launchers }: Invocation, text: string): boolean {
  if (/\.(exp|py|pl)$/.test(name)) return false;
  const isSourced = launchers.some((launcher) => /^(source|\.)$/.test(launcher));
  return isSourced || /^(#!.*\b(ba|da)?sh\b|(?!#!))/.test(text);
}

/** `text` is that of a script in another language. A shell script is scanned instead. */
function roleOf(name: string, text = ''): Tester['role'] {
  if (name === STOCK_DRIVER || QEMU.test(text)) return 'driver';
  return name === STOCK_EDITOR ? 'editor' : 'other';
}
