// Repairs what a Makefile assumes of its author's machine, without editing it.

import fs from 'node:fs';
import { posix } from 'node:path';
import { ARCHITECTURES, type GuestArchitecture } from '../../arch/index.js';
import type { FileInfo, Files } from '../../sandbox/index.js';
import { architectureOfTool, OTHER_NAMES, TOOL_NAMES, type Tools } from '../tools.js';
import type { Notes } from './notes.js';
import { lostInterpreter, plainLines } from './tree.js';

const MAX_ALIASES = 200;
const TOOL_VARIABLES = ['CC', 'AS', 'LD', 'OBJCOPY', 'OBJDUMP', 'HOSTCC', 'HOST_CC'];
const TOOL = /^([\w.-]+-)?(g?cc|g?as|ld|objcopy|objdump)(-[\d.]+)?$/;
/** A script at the start of a recipe's line, by a path that may begin with a variable. */
const SCRIPT_RUN = /(?<=^\t@?)(?:\.\.?\/|\w+\/|\$[({]\w+[)}]|\$\w\/)[\w./-]+\.(?:pl|sh|py)\b/gm;

/** The values, as plain words, that the Makefile or make's arguments give to a variable. */
function valuesOf(variable: string, lines: string): string[] {
  const assignment = `^[ \\t]*(?:export |override )?${variable}[ \\t]*[:?]?=[ \\t]*([^\\s#]+)`;
  return [...lines.matchAll(new RegExp(assignment, 'gm'))].map((match) => match[1]);
}

/** Those whose QEMU or tools it names. With none named, it is for the first, which is x86. */
export function architecturesIn(text: string): GuestArchitecture[] {
  const rules = text.replace(/#.*/g, '');
  const named = ARCHITECTURES.filter(({ qemuNames, toolPrefixes }) =>
    [...qemuNames, ...toolPrefixes].some((name) => name.includes('-') && rules.includes(name)),
  );
  return named.length > 0 ? named : ARCHITECTURES.slice(0, 1);
}

/**
 * The prefixes that it tries in turn, as xv6-riscv's does. Those that are installed, or if none is,
 * the first, which this machine's tools then stand in for.
 */
function probedPrefixes(lines: string, tools: Tools): string[] {
  const tried = [...lines.matchAll(/\b(\w+(?:-\w+)*-)(?:objdump|gcc)\b/g)].map((match) => match[1]);
  const known = ARCHITECTURES.slice(1).flatMap(({ toolPrefixes }) => toolPrefixes);
  const cross = [...tried, ...known.filter((prefix) => lines.includes(prefix))].filter(
    (prefix) => architectureOfTool(prefix) !== ARCHITECTURES[0],
  );
  const installed = cross.filter((prefix) => tools.find(`${prefix}gcc`));
  return installed.length > 0 ? [...new Set(installed)] : cross.slice(0, 1);
}

/** The names of tools that it may run, beyond the plain ones. */
export function toolNamesIn(text: string, args: string[], tools: Tools): string[] {
  const lines = [text.replace(/#.*/g, ''), ...args].join('\n');
  const assigned = valuesOf('(?:TOOLPREFIX|CROSS_COMPILE|GCCPREFIX)', lines);
  const prefixes = [...probedPrefixes(lines, tools), ...assigned];
  const spelled = valuesOf(`(?:${TOOL_VARIABLES.join('|')})`, lines);
  return [
    ...prefixes.flatMap((prefix) => [...TOOL_NAMES, ...OTHER_NAMES].map((name) => prefix + name)),
    ...spelled
      .slice(0, MAX_ALIASES)
      .flatMap((name) =>
        ['', ...prefixes.slice(-4)].map((prefix) => name.replace(/^\$[({]\w+[)}]/, () => prefix)),
      )
      .map((name) => posix.basename(name))
      .filter((name) => TOOL.test(name)),
  ]
    .filter((name) => /^\w[\w.-]{0,60}$/.test(name))
    .slice(0, MAX_ALIASES);
}

/** Arguments for make that replace absolute paths, which no name on PATH can stand in for. */
export function overrides(text: string, args: string[], tools: Tools, notes: Notes): string[] {
  const absolute = (variable: string) =>
    args.some((arg) => arg.startsWith(`${variable}=`))
      ? undefined
      : valuesOf(variable, text).findLast((value) => /^(\/|~|\$[({]HOME)/.test(value));
  const more: string[] = [];
  const prefix = absolute('TOOLPREFIX');
  if (prefix && !tools.has(`${prefix}gcc`)) {
    const own = architectureOfTool(prefix);
    more.push(`TOOLPREFIX=${own === ARCHITECTURES[0] ? '' : tools.prefixFor(own)}`);
    notes.repaired('toolprefix', prefix);
  }
  for (const variable of TOOL_VARIABLES) {
    const path = absolute(variable);
    if (!path || tools.has(path) || !TOOL.test(posix.basename(path))) continue;
    // Keep any flags that follow the program.
    const flags = text.slice(text.lastIndexOf(path) + path.length).split(/[#\n]/, 1)[0];
    more.push(`${variable}=${posix.basename(path)}${flags}`);
    notes.repaired('toolprefix', path);
  }
  // Even one that exists: it would not be the emulator that the agent has put on PATH.
  const qemu = absolute('QEMU');
  if (qemu) {
    more.push(`QEMU=${architecturesIn(text)[0].qemuNames[0]}`);
    notes.repaired('qemu-path', qemu);
  }
  return more;
}

/** In place: the Makefile as it would have to be, to run with its scripts as they are. */
export function standInFor(text: string, folder: string, files: Files, notes: Notes): string {
  if (plainLines(text) !== text) notes.repaired('line-ends', 'a copy of the Makefile');
  let all: FileInfo[] | undefined;
  /** Where a variable names the folder, any script of that name will do to go by. */
  const locate = (script: string) => {
    if (!script.includes('$')) return script;
    all ??= files.list(folder, ({ path }) => /(^|\/)\./.test(path) || path.split('/').length > 4);
    return all.find(({ path }) => posix.basename(path) === /[\w.-]+$/.exec(script)![0])?.path;
  };
  return plainLines(text).replace(SCRIPT_RUN, (script) => {
    const found = locate(script);
    const path = found && posix.resolve(folder, found);
    const info = path ? files.stat(path) : undefined;
    const source = path && files.read(path)?.toString('latin1');
    if (!info || source === undefined) return script;
    if (!(info.mode & 0o100)) notes.repaired('run-bit', found!);
    else if (/^.*\r\n/.test(source) || lostInterpreter(source, fs.existsSync)) {
      notes.repaired('interpreter', found!);
    } else return script;
    const interpreter = /^#!.*\b(perl|python3?|bash|sh)\b/.exec(source)?.[1];
    return `${interpreter ?? (script.endsWith('.pl') ? 'perl' : 'sh')} ${script}`;
  });
}
