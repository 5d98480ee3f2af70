// What kind of program a command runs, and for builds and file tools, what they do with their paths.
import { posix } from 'node:path';
import { STOCK_DRIVER } from '../model.js';
import type { Command } from './commands.js';
import { inTests, type ScriptEffects, type SuiteFacts } from './facts.js';
import { isFilter, isKnownTool } from './filters.js';

const LAUNCHER =
  /^(timeout|env|nice|stdbuf|command|exec|source|\.|expect|(ba|da)?sh|python[\d.]*|perl)$/;

/** A simple command, with the programs that only launch it taken off its front. */
export interface Invocation {
  kind: 'nothing' | 'shell-text' | 'build' | 'qemu' | 'script' | 'filter' | 'file-tool' | 'unknown';
  launchers: string[];
  /** For `shell-text`, the text that `sh -c` is given. */
  program: string;
  name: string;
  args: string[];
  /** The arguments that are no flags, and the files after `<`, as paths from the home. */
  operands: string[];
  cwd: string;
}

export function invocationOf(
  { words, inputs }: Command,
  cwd: string,
  facts: SuiteFacts,
): Invocation {
  const launchers: string[] = [];
  let first = 0;
  while (first < words.length && LAUNCHER.test(posix.basename(words[first]))) {
    launchers.push(words[first++]);
    while (/^(-|\w+=|[\d.]+[smh]?$)/.test(words[first] ?? '')) first++;
  }
  const [program = '', ...args] = words.slice(first);
  // `--input=data/1.txt` and `if=data/1.txt` name a file too.
  const named = [...args.map((word) => word.replace(/^-*[\w-]+=(?=.*[./])/, '')), ...inputs];
  const operands = named
    .filter((word) => /^[^-\s][^\n]*$/.test(word))
    .map((word) => facts.resolve(cwd, word));
  const name = posix.basename(program);
  const isLaunched = launchers.length > 0;

  const kindOf = (): Invocation['kind'] => {
    // A launcher with no program is an interpreter that reads one from its input.
    if (first >= words.length) return isLaunched ? 'unknown' : 'nothing';
    if (/^-\w*c$/.test(words[first - 1] ?? '') && /sh$/.test(launchers.at(-1) ?? ''))
      return 'shell-text';
    if (/^(g?make|cmake|gcc|cc|clang|g\+\+)$/.test(name)) return 'build';
    if (name.startsWith('qemu') || (isLaunched && /spawn.*qemu/.test(program))) return 'qemu';
    if (program.includes('/') || isLaunched || name === STOCK_DRIVER) return 'script';
    if (isFilter(name, args)) return 'filter';
    return isKnownTool(name, args) ? 'file-tool' : 'unknown';
  };
  return { kind: kindOf(), launchers, program, name, args, operands, cwd };
}

export function noteBuild(
  { name, args, operands, cwd }: Invocation,
  facts: SuiteFacts,
  effects: ScriptEffects,
): void {
  effects.plain = effects.trusted = false;
  const valueOf = (flag: string): string | undefined => {
    const at = args.findIndex((word) => word.startsWith(flag));
    return at < 0
      ? undefined
      : facts.resolve(cwd, args[at].slice(flag.length) || args[at + 1] || '.');
  };
  const product = valueOf(name === 'cmake' ? '-B' : '-o');
  if (product !== undefined && !/^g?make$/.test(name)) facts.made.add(product);
  for (const path of operands) facts.programs.add(path);
  facts.writesTests ||= inTests(cwd) || inTests(product ?? '') || inTests(valueOf('-C') ?? '');

  if (name === 'cmake') {
    if (args.some((word) => /^(--build|--install|-E)$/.test(word))) return;
    const source = valueOf('-S') ?? operands.find((path) => path !== product) ?? cwd;
    if (product === undefined && source !== cwd) facts.made.add(cwd);
    // A project that takes in the tree from beside it is the course's.
    facts.sign(source === '.' ? 'source' : 'make', source);
    facts.paths.add(posix.join(source, 'CMakeLists.txt'));
  } else if (/^g?make$/.test(name)) {
    const boots = args.some((word) => word.startsWith('qemu'));
    facts.sign(boots ? 'boot' : 'make', valueOf('-C') ?? cwd);
    effects.boots ||= boots;
  } else {
    const sources = operands.filter((path) => /\.c(c|pp)?$/.test(path));
    for (const source of sources) facts.sign('source', posix.dirname(source));
  }
}

export function noteFileTool(
  { name, args, operands, cwd }: Invocation,
  facts: SuiteFacts,
  effects: ScriptEffects,
): void {
  effects.plain = false;
  const touchesTests = inTests(cwd) || operands.some(inTests);
  if (name !== 'cp' && name !== 'for' && touchesTests) facts.writesTests = true;
  // What an awk program writes is not among its operands.
  if (/awk$/.test(name) && /\btests\/|"tests"/.test(args.join(' '))) facts.writesTests = true;

  if (name === 'mkdir') operands.forEach((path) => facts.create(path));
  else if (name === 'rm') operands.forEach((path) => facts.removed.add(path));
  else if (name === 'for') effects.unclaimed.push(...operands);
  else if (/^(cp|mv|tee|touch|ln)$/.test(name) && operands.length > 0) {
    const target = operands.at(-1)!;
    const source = operands[0].replace(/\/[*.]$/, '');
    effects.outputs.push(target);
    if (name === 'cp') operands.slice(0, -1).forEach((path) => facts.inputs.add(path));
    if (/\.\w+$/.test(target) || name === 'tee') facts.create(target);
    if (facts.removed.has(target) && !/\.\w+$/.test(source)) facts.sign('copied', source);
    if (source.endsWith('.c')) {
      facts.sign('source', target.endsWith('.c') ? posix.dirname(target) : target);
    }
  }
}
