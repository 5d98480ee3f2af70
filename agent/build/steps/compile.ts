// Plans a compiler's step: reads its flags, and follows `#include` to find what it may read.

import { posix } from 'node:path';
import { stamp } from '../tools.js';
import { plainPath, refuse, type Read, type Step } from './step.js';

const MAX_FILES = 200;

const PLAIN = [
  /^-(c|w|pipe|ansi|pedantic(-errors)?|static|no-?pie|nostdinc|nostdlib|pthread|MM?D?|M[GP]|dumpspecs)$/,
  /^-(O\w*|g(gdb|stabs|dwarf-)?\d?|std=\w+|W[\w=+-]*|[fm][\w-]+(=[\w-]+)?)$/,
  /^-Wa,(--?divide|--32|--noexecstack|-m[\w-]+=(yes|no))$/,
];

/** Flags that load code, read or write more files, or give something new each time. */
export const IMPURE =
  /^-f(plugin|dump|(auto-)?profile|test-cov|branch-prob|stack-usage|save|lto|opt-info|callgraph|compare|syntax|use-ld|module|sanitize|\w+-report)|=native$/;

/** Source that reads the clock, or files that we cannot name. */
const IMPURE_TEXT =
  /__(DATE|TIME|TIMESTAMP)__|__has_(include|embed)|\.inc(bin|lude)|#\s{0,9}(embed|import)\b/i;

/** Each name with its quotes or angle brackets. One that is missed fails the step, as not found. */
function includesIn(bytes: Buffer): string[] {
  const text = bytes
    .toString('latin1')
    .replace(/^\xef\xbb\xbf/, '')
    .replace(/\\\r?\n/g, '');
  if (IMPURE_TEXT.test(text)) refuse('the source');
  const includes = text.matchAll(/^[ \t]*#[ \t]*include[ \t]*("[^"\n]*"|<[^>\n]*>)?/gm);
  return [...includes].map((match) => match[1] ?? refuse('an include by a macro'));
}

function parse(args: string[]) {
  const [sources, objects, folders, defines]: string[][] = [[], [], [], []];
  const quoted: string[] = [];
  let output: string | undefined;
  let dependencies: string | undefined;
  for (let at = 0; at < args.length; at++) {
    const arg = args[at];
    const [, flag, joined] = /^(-[oIDU]|-M[FT]|-iquote)(.*)$/s.exec(arg) ?? [];
    const value = flag && (joined || args[++at]);
    if (flag === '-o') output = plainPath(value);
    else if (flag === '-MF') dependencies = plainPath(value);
    else if (flag === '-I') folders.push(plainPath(value));
    else if (flag === '-iquote') quoted.push(plainPath(value));
    else if (flag) defines.push(value && !value.startsWith('-') ? value : refuse(flag));
    else if (/^[^-].*\.[cS]$/.test(arg)) sources.push(plainPath(arg));
    else if (/^[^-].*\.o$/.test(arg)) objects.push(plainPath(arg));
    else if (IMPURE.test(arg) || !PLAIN.some((pattern) => pattern.test(arg))) refuse(arg);
  }
  const links = !args.includes('-c');
  const tracks = args.some((arg) => /^-MM?D$/.test(arg));
  const named = { sources, objects, folders, quoted, defines };
  if (args.join() === '-dumpspecs') return { ...named, outputs: [] };
  // Older Makefiles list each file's headers in a step of its own.
  if (args.some((arg) => /^-MM?$/.test(arg))) {
    if (!dependencies || output || tracks || sources.length !== 1) refuse('the files');
    return { ...named, outputs: [dependencies] };
  }
  if (links ? !output || tracks : sources.length !== 1 || objects.length > 0) refuse('the files');
  output ??= `${posix.parse(sources[0]).name}.o`;
  dependencies ??= `${output.replace(/\.[^./]*$/, '')}.d`;
  return { ...named, outputs: tracks ? [output, dependencies] : [output] };
}

/** Takes every `#include`, whatever `#if` is around it: a file too many does no harm. */
function gather({ sources, folders, quoted }: ReturnType<typeof parse>, read: Read) {
  const inputs = new Map<string, Buffer>();
  const system = new Set<string>();
  const add = (path: string): boolean => {
    if (inputs.has(path)) return true;
    const bytes = read(path);
    if (!bytes) return false;
    if (inputs.size >= MAX_FILES) refuse(path);
    inputs.set(path, bytes);
    for (const include of includesIn(bytes)) {
      const name = plainPath(include.slice(1, -1));
      const places = include.startsWith('"')
        ? [posix.dirname(path), ...quoted, ...folders]
        : folders;
      if (places.some((folder) => add(posix.join(folder, name)))) continue;
      if (name.startsWith('..')) refuse(name);
      system.add(name);
    }
    return true;
  };
  for (const source of sources) if (!add(source)) refuse(`no ${source}`);
  return { inputs, system: [...system] };
}

export function planCompile(args: string[], read: Read): Step {
  // xv6's Makefile asks this about a flag again for each file that it compiles.
  if (args.slice(-4).join(' ') === '-E -x c /dev/null') {
    if (!args.slice(0, -4).every((arg) => /^-[fm][\w-]+$/.test(arg) && !IMPURE.test(arg))) {
      refuse('the probe');
    }
    return { args, inputs: new Map(), outputs: [] };
  }
  const parsed = parse(args);
  const { objects, defines, outputs } = parsed;
  const { inputs, system } = gather(parsed, read);
  for (const path of objects) {
    const bytes = read(path);
    inputs.set(path, bytes?.toString('latin1', 1, 4) === 'ELF' ? bytes : refuse(path));
  }
  if (defines.some((text) => IMPURE_TEXT.test(text))) refuse('a macro');
  return {
    args,
    inputs,
    outputs,
    ...(outputs.length > 0 && { relocate: (stepRoot) => [`-fdebug-prefix-map=${stepRoot}/=/`] }),
    salt: system.flatMap((name) =>
      ['/usr/local/include', '/usr/include'].map((folder) => stamp(`${folder}/${name}`)),
    ),
  };
}
