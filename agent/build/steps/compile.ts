// Plans a compiler's step: reads its flags, and follows `#include` to find what it may read.

import { posix } from 'node:path';
import { stamp } from '../tools.js';
import { trimHeaders, type Unit } from './trim.js';
import { usualFlags } from './usual-flags.js';
import { outline } from './outline.js';
import { plainPath, refuse, type Read, type Step } from './step.js';

const MAX_FILES = 200;

const PLAIN = [
  /^-(c|w|pipe|ansi|pedantic(-errors)?|static|no-?pie|nostdinc|nostdlib|pthread|MM?D?|M[GP]|dumpspecs)$/,
  /^-(O\w*|g(gdb|stabs|dwarf-)?\d?|std=\w+|W[\w=+-]*|[fm][\w-]+(=[\w-]+)?)$/,
  /^-Wa,(--?divide|--32|--noexecstack|-m[\w-]+=(yes|no))$/,
];

/** Flags that load code, read or write more files, or give something new each time. */
const IMPURE =
  /^-f(plugin|dump|(auto-)?profile|test-cov|branch-prob|stack-usage|save|lto|opt-info|callgraph|compare|syntax|use-ld|module|sanitize|\w+-report)|=native$/;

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
  const unit: Unit = new Map();
  const inputs = new Map<string, Buffer>();
  const system = new Set<string>();
  const add = (path: string): boolean => {
    if (unit.has(path)) return true;
    const bytes = read(path);
    if (!bytes) return false;
    const file = { outline: outline(bytes), targets: new Map<string, string>() };
    if (file.outline.impure || unit.size >= MAX_FILES) refuse(path);
    unit.set(path, file);
    inputs.set(path, bytes);
    for (const include of file.outline.includes) {
      const name = plainPath(include.slice(1, -1));
      const places = include.startsWith('"')
        ? [posix.dirname(path), ...quoted, ...folders]
        : folders;
      const target = places.map((folder) => posix.join(folder, name)).find(add);
      if (target !== undefined) file.targets.set(include, target);
      else if (name.startsWith('..')) refuse(name);
      else system.add(name);
    }
    return true;
  };
  for (const source of sources) if (!add(source)) refuse(`no ${source}`);
  return { unit, inputs, system: [...system] };
}

export interface CompilePlan {
  exact: Step;
  /** The same with trimmed headers and the usual flags, which many more submissions share. */
  shared?: {
    step: Step;
    /** What to print for its messages, or undefined if they cannot stand for the exact step's. */
    messages(stderr: Buffer): Buffer | undefined;
  };
}

export function planCompile(args: string[], read: Read, share: boolean): CompilePlan {
  // xv6's Makefile asks this about a flag again for each file that it compiles.
  if (args.slice(-4).join(' ') === '-E -x c /dev/null') {
    if (!args.slice(0, -4).every((arg) => /^-[fm][\w-]+$/.test(arg) && !IMPURE.test(arg))) {
      refuse('the probe');
    }
    return { exact: { args, inputs: new Map(), outputs: [] } };
  }
  const parsed = parse(args);
  const { sources, objects, defines, outputs } = parsed;
  const { unit, inputs, system } = gather(parsed, read);
  for (const path of objects) {
    const bytes = read(path);
    inputs.set(path, bytes?.toString('latin1', 1, 4) === 'ELF' ? bytes : refuse(path));
  }
  if (defines.some((text) => outline(Buffer.from(text)).impure)) refuse('a macro');
  const exact: Step = {
    args,
    inputs,
    outputs,
    ...(outputs.length > 0 && { relocate: (room) => [`-fdebug-prefix-map=${room}/=/`] }),
    salt: system.flatMap((name) =>
      ['/usr/local/include', '/usr/include'].map((folder) => stamp(`${folder}/${name}`)),
    ),
  };
  // With these flags, even a declaration that nothing uses can show in the result.
  const showsAll =
    /^-(Werror|g(gdb)?3|gstabs|fno-eliminate|fkeep|ansi|pedantic|Wpedantic|std=c|std=iso)/;
  if (!share || sources.length !== 1 || system.length > 0) return { exact };
  if (args.some((arg) => showsAll.test(arg))) return { exact };
  const headers = trimHeaders(unit, sources[0], defines);
  const usual = usualFlags(args);
  const step = { ...exact, args: usual.args, inputs: new Map([...inputs, ...headers]) };
  const messages = (stderr: Buffer) => {
    if (usual.wanted === 'none' || stderr.length === 0) return Buffer.alloc(0);
    // A message about a header has to quote the header as the student wrote it.
    const quotes = [...headers.keys()].some((path) => stderr.includes(`${posix.basename(path)}:`));
    return usual.wanted === 'all' && !quotes ? stderr : undefined;
  };
  return { exact, shared: { step, messages } };
}
