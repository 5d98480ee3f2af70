// Plans the steps of as, ld, objcopy and objdump.

import { posix } from 'node:path';
import { plainPath, readAll, refuse, type Read, type Step } from './step.js';

interface Grammar {
  /** Flags that stand alone and name no file. */
  plain: RegExp;
  /** Flags whose value is the next argument, and is no file. */
  valued: RegExp;
  /** Flags whose value, next or after `=`, is a file. */
  input?: RegExp;
  output?: RegExp;
}

function parse(args: string[], grammar: Grammar) {
  const [operands, inputs, outputs]: string[][] = [[], [], []];
  for (let at = 0; at < args.length; at++) {
    const [flag, ...joined] = args[at].split('=');
    const value = () => (joined.length > 0 ? joined.join('=') : args[++at]);
    if (!flag.startsWith('-')) operands.push(plainPath(args[at]));
    else if (grammar.plain.test(args[at])) continue;
    else if (grammar.input?.test(flag)) inputs.push(plainPath(value()));
    else if (grammar.output?.test(flag)) outputs.push(plainPath(value()));
    else if (!grammar.valued.test(flag) || !/^[\w.=*,+-]+$/.test(value() ?? '')) refuse(flag);
  }
  return { operands, inputs, outputs };
}

const LD: Grammar = {
  plain:
    /^(-[NnsSrVvx]|-melf_\w+|--?(omagic|nmagic|static|nostdlib|no-pie|gc-sections|version|no-warn-[\w-]+|build-id=none))$/,
  valued: /^(-[mebzu]|-T(text|data|bss)|--(entry|oformat|format|section-start|defsym))$/,
  input: /^(-T|--script)$/,
  output: /^(-o|--?Map|--output)$/,
};

export function planLink(args: string[], read: Read): Step {
  const { operands, inputs: scripts, outputs } = parse(args, LD);
  if (operands.length > 0 && !args.includes('-o')) refuse('no output');
  const inputs = readAll([...operands, ...scripts], read);
  const raw = args.includes('binary') ? args.slice(args.indexOf('binary')) : [];
  for (const [path, bytes] of inputs) {
    // ld takes any other file for a script, and a script can name more files.
    if (/^(\x7fELF|!<arch>)/.test(bytes.toString('latin1', 0, 7)) || raw.includes(path)) continue;
    if (!scripts.includes(path)) refuse(path);
    const more = /\b(INCLUDE|INPUT|GROUP|STARTUP|SEARCH_DIR)\b|\bOUTPUT\s*\(/;
    if (more.test(bytes.toString('latin1'))) refuse(path);
  }
  return { args, inputs, outputs };
}

const AS: Grammar = {
  plain: /^(--32|--?divide|-g|--gdwarf-?\d?|--gstabs|--noexecstack)$/,
  valued: /^--defsym$/,
  output: /^-o$/,
};

export function planAssemble(args: string[], read: Read): Step {
  const { operands, outputs } = parse(args, AS);
  if (operands.length === 0 || outputs.length !== 1) refuse('standard input, or no output');
  const inputs = readAll(operands, read);
  for (const bytes of inputs.values()) {
    if (/\.inc(bin|lude)/i.test(bytes.toString('latin1'))) refuse('an included file');
  }
  return { args, inputs, outputs, relocate: (stepRoot) => [`--debug-prefix-map=${stepRoot}/=/`] };
}

const OBJCOPY: Grammar = {
  plain: /^(-[Sg]|--strip-(all|debug|unneeded)|--only-keep-debug)$/,
  valued: /^(-[OIBjR]|--(only|remove)-section|--(output|input)-target)$/,
};

export function planCopy(args: string[], read: Read): Step {
  const { operands } = parse(args, OBJCOPY);
  if (operands.length === 0 || operands.length > 2) refuse('the files');
  return { args, inputs: readAll([operands[0]], read), outputs: operands.slice(-1) };
}

const OBJDUMP: Grammar = {
  plain: /^(-[SdDthrilw]+|--(source|disassemble|syms|no-show-raw-insn))$/,
  valued: /^-[Mjm]$/,
};

export const showsSource = (args: string[]): boolean =>
  args.some((arg) => /^(-[a-zA-Z]*S[a-zA-Z]*|--source)$/.test(arg));

/** `sources` lists the files that a listing might quote. */
export function planDump(args: string[], read: Read, sources: () => string[]): Step {
  const { operands } = parse(args, OBJDUMP);
  if (operands.length === 0 && args.join() !== '-i') refuse('no file');
  const inputs = readAll(operands, read);
  if (!showsSource(args)) return { args, inputs, outputs: [] };
  if (args.some((arg) => /^-\w*l/.test(arg))) refuse('paths in the listing');
  const programs = [...inputs.values()];
  const quoted = sources().filter((path) =>
    programs.some((bytes) => bytes.includes(`${posix.basename(path)}\0`)),
  );
  return {
    args,
    inputs: new Map([...readAll(quoted, read), ...inputs]),
    outputs: [],
    relocate: (stepRoot) => [`--prefix=${stepRoot}`],
  };
}
