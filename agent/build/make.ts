// Answers the make wrapper: says how to start make, and what to do when it has failed.

import { posix } from 'node:path';
import { QEMU_NAMES } from '../arch/index.js';
import type { Build } from './build.js';
import { readsListings, withLargeBlocks, withoutListings } from './lean-makefile.js';
import { withProbesRemembered } from './lean-makefile.js';
import type { ToolRequest } from './tool-requests.js';
import { architecturesIn, overrides, standInFor, toolNamesIn } from './repairs/makefile.js';
import { programsToStrip } from './repairs/programs.js';
import { standInsNamed } from './repairs/stand-ins.js';
import { isXv6Makefile } from './repairs/tree.js';
import { standInForUnlinked } from './repairs/unlinked.js';
import { commandLine, quote, FarmError } from '../../protocol/index.js';
import { noCompilerFor } from './tools.js';

const MAX_MAKEFILE_BYTES = 2 ** 20;
const LOG_BYTES = 64 * 1024;
const MAX_RETRIES = 8;
const MAX_WATCHED = 100;
const FILE_SYSTEM = /(^|\/)fs[^/]*\.img$/;
/** What dash and bash say when a recipe's `>` leads into a folder that is not there. */
const NO_FOLDER =
  /^\S*sh: (?:line )?\d+: (?:cannot create (\S+): Directory nonexistent|(\S+\.(?:asm|sym|S|img)): No such file or directory)$/m;

export interface MakeRun {
  /** The real make, and its repaired arguments. */
  argv: string[];
  cwd: string;
  /** Where it works, after -C. */
  folder: string;
  /** As the script gave it. */
  command: string;
  /** The Makefile's name, and the path of the copy that make reads in its place. */
  copy?: { name: string; path: string };
  /** Whether a goal is such as `qemu-gdb`. */
  awaitsGdb: boolean;
  retries: number;
  /** How many of its compiles the cache has lacked. */
  misses: number;
}

function parse(args: string[], cwd: string) {
  const goals: string[] = [];
  let folder = cwd;
  let file: { at: number; flag: string; name: string } | undefined;
  for (let at = 0; at < args.length; at++) {
    const [, flag, joined] =
      /^(-[CfIoW]|--(?:directory|file|makefile)\b=?)(.*)$/s.exec(args[at]) ?? [];
    const value = flag && (joined || (args[++at] ?? ''));
    if (/^(-C|--d)/.test(flag)) folder = posix.resolve(folder, value);
    else if (/^(-f|--[fm])/.test(flag)) file ??= { at, flag: joined ? flag : '', name: value };
    else if (!flag && !/^-|=|^\d+$/.test(args[at])) goals.push(args[at]);
  }
  return { goals, folder, file };
}

const onlyAsks = (arg: string) =>
  /^(-[Bikrs]*[nq][a-z]*|--(dry-run|just-print|question))$/.test(arg);
const isCleaning = (target: string) => /clean$/.test(target);

export class Makes {
  /** By the file that their errors go to. */
  private readonly watched = new Map<string, MakeRun>();
  private count = 0;
  /** The last make that builds, until someone has looked ahead in it. */
  latest?: MakeRun;
  /** The commands of those that were asked to boot a guest, until they are reported. */
  readonly booting: string[] = [];

  constructor(private readonly build: Build) {}

  start({ name, cwd, context: nested, args }: ToolRequest): string {
    const { sandbox, tools } = this.build;
    const make = tools.find(name) ?? tools.find('make');
    if (!make) throw new FarmError('make is not installed. Run xv6farm doctor');
    const { goals, folder, file } = parse(args, cwd);
    const [makefile] = (file ? [file.name] : ['GNUmakefile', 'makefile', 'Makefile'])
      .map((each) => sandbox.files.stat(posix.resolve(folder, each)))
      .filter((info) => info?.kind === 'file' && info.size <= MAX_MAKEFILE_BYTES);
    const text = (makefile && sandbox.files.read(makefile.path)?.toString('latin1')) ?? '';

    const argv = [...args];
    let copy: MakeRun['copy'];
    if (isXv6Makefile(text)) {
      argv.push(...this.prepareFor(text, args, folder));
      const better = this.improve(text, folder);
      if (better !== text) {
        const name = file?.name ?? posix.basename(makefile!.path);
        copy = { name, path: this.build.post('Makefile', Buffer.from(better, 'latin1')) };
        if (file) argv[file.at] = file.flag + copy.path;
        else argv.unshift('-f', copy.path);
      }
    }
    argv.unshift(make);
    const command = [name, ...args].join(' ');
    const boots = goals.some((goal) => /^(qemu|run)/.test(goal)) && !args.some(onlyAsks);
    if (boots && this.booting.length < MAX_WATCHED) this.booting.push(command);
    if (nested || (goals.length > 0 && goals.every(isCleaning))) {
      return `XV6FARM_IN_MAKE=1 exec ${commandLine(argv)}`;
    }
    const awaitsGdb = goals.some((goal) => /gdb|debug/.test(goal));
    this.latest = { argv, cwd, folder, command, copy, awaitsGdb, retries: 0, misses: 0 };
    return this.watch(this.latest);
  }

  /** Readies the toolchain for an xv6 Makefile, and gives more arguments for make. */
  private prepareFor(text: string, args: string[], folder: string): string[] {
    const { tools, options, notes } = this.build;
    const named = architecturesIn(text);
    const architecture = named.find((each) => tools.prefixFor(each) !== undefined);
    if (!architecture) throw new FarmError(noCompilerFor(named[0]));
    this.build.architecture = architecture;
    this.build.isXv6 = true;
    this.build.readsListings ||= readsListings(text, (path) =>
      this.textOf(posix.resolve(folder, path)),
    );
    for (const tool of toolNamesIn(text, args, tools)) {
      if (options.repairs || tools.find(tool)) this.build.addTool(tool);
    }
    // Our callers name x86's stand-in for every Makefile, before they have seen one.
    const isOurs = (arg: string) => !arg.startsWith('QEMU=') || arg === `QEMU=${QEMU_NAMES[0]}`;
    const [own] = architecture.qemuNames;
    const qemu =
      own !== QEMU_NAMES[0] && named.length === 1 && args.every(isOurs) ? [`QEMU=${own}`] : [];
    if (!options.repairs) return qemu;
    for (const name of standInsNamed(text)) if (!tools.find(name)) this.build.addTool(name);
    return [...qemu, ...overrides(text, args, tools, notes)];
  }

  /** Empty unless it is a file no larger than a Makefile may be. */
  private textOf(path: string): string {
    const { files } = this.build.sandbox;
    const info = files.stat(path);
    const fits = info?.kind === 'file' && info.size <= MAX_MAKEFILE_BYTES;
    return (fits && files.read(path)?.toString('latin1')) || '';
  }

  private improve(text: string, folder: string): string {
    const { sandbox, options, notes } = this.build;
    // One that looks at its own name, or remakes itself, would notice that it is a copy.
    if (/MAKEFILE_LIST|^(GNU)?[Mm]akefile[\w.]* *:/m.test(text)) return text;
    const repairs = options.repairs && sandbox.mode === 'in-place';
    const repaired = repairs ? standInFor(text, folder, sandbox.files, notes) : text;
    const lean = withLargeBlocks(withProbesRemembered(repaired));
    if (options.listings || this.build.readsListings) return lean;
    return withoutListings(lean, options.symbols ?? false);
  }

  /** Prints make's errors, then either runs it again or lets the wrapper exit as make did. */
  failed({ context: errors }: ToolRequest): string {
    const run = this.watched.get(errors);
    if (!run) return '';
    this.watched.delete(errors);
    let log = String(this.build.sandbox.files.read(errors)?.subarray(-LOG_BYTES) ?? '');
    if (run.copy) log = log.replaceAll(run.copy.path, () => run.copy!.name);
    return `printf %s ${quote(log.replaceAll('\0', ''))} >&2\n${this.afterFailure(run, log)}`;
  }

  private afterFailure(run: MakeRun, log: string): string {
    // `make: *** [Makefile:186: fs.img] Error 1`, or one with no target, as for a missing rule.
    const targets = [...log.matchAll(/^g?make(?:\[\d+\])?: \*\*\* (?:\[(?:\S+: )?(.+?)\] )?/gm)]
      .filter((match) => !/^(Waiting|Deleting)/.test(log.substr(match.index + match[0].length, 8)))
      .map((match) => match[1] ?? '');
    if (targets.length === 0 && run.argv.some((arg) => /^(-q|--question)$/.test(arg))) return '';
    if (targets.length > 0 && targets.every(isCleaning)) return '';
    if (targets.length > 0 && targets.every((name) => name.startsWith('qemu'))) {
      this.build.launchFailure ??= { command: run.command, log };
      return '';
    }

    const { partialBuilds } = this.build.options;
    if (partialBuilds && standInForUnlinked(this.build, log, run.folder, targets))
      return this.watch(run);
    const mayRetry = this.build.options.repairs && run.retries++ < MAX_RETRIES;
    const onlyMkfs = targets.length > 0 && targets.every((name) => FILE_SYSTEM.test(name));
    const images = targets.map((name) => posix.resolve(run.folder, name));
    const repair = mayRetry && this.build.isXv6 ? this.repairFor(log, run, images) : undefined;
    if (repair !== undefined) return `${repair}\n${this.watch(run)}`;
    if (onlyMkfs && images.every((path) => this.build.sandbox.files.stat(path)?.size)) {
      if (!mayRetry) return '';
      targets.forEach((name) => this.build.notes.repaired('mkfs-overflow', name));
      // The image is now up to date, and make goes on to whatever else it was asked for.
      return this.watch(run);
    }
    this.build.failure ??= { command: run.command, log };
    return '';
  }

  /** Shell commands after which make is worth running again. */
  private repairFor(log: string, { folder }: MakeRun, targets: string[]): string | undefined {
    const { sandbox, notes } = this.build;
    const forget = commandLine(['rm', '-f', '--', ...targets]);
    if (log.includes('boot block too large') && !this.build.smallBootBlock) {
      this.build.smallBootBlock = true;
      notes.repaired('boot-block', 'bootmain.c');
      return forget;
    }
    const [, dash, bash] = NO_FOLDER.exec(log) ?? [];
    const missing = posix.dirname(dash ?? bash ?? '.');
    // With one target the recipe was this make's own, and so ran in its folder.
    if (
      targets.length === 1 &&
      !/^\/|\.\./.test(missing) &&
      !sandbox.files.stat(`${folder}/${missing}`)
    ) {
      notes.repaired('missing-folder', missing);
      return `${commandLine(['mkdir', '-p', `${folder}/${missing}`])}\n${forget}`;
    }
    const noImage = targets.some((path) => FILE_SYSTEM.test(path) && !sandbox.files.stat(path));
    const tooLong = /Assertion.*\bMAXFILE/.test(log);
    const large = noImage || tooLong ? programsToStrip(sandbox.files, folder, tooLong) : [];
    if (large.length === 0) return undefined;
    large.forEach((path) => notes.repaired('large-program', path));
    const { tools, architecture } = this.build;
    const objcopy = `${architecture.name === 'x86' ? '' : tools.prefixFor(architecture)}objcopy`;
    const strip = (path: string) =>
      `(cd ${quote(folder)} && ${commandLine([objcopy, '--strip-debug', path])})`;
    return [...large.map(strip), forget].join('\n');
  }

  private watch(run: MakeRun): string {
    const errors = `${this.build.sandbox.tmp}/.make-errors-${this.build.id}-${this.count++}`;
    this.watched.set(errors, run);
    if (this.watched.size > MAX_WATCHED) this.watched.delete(this.watched.keys().next().value!);
    return `awaits_gdb=${run.awaitsGdb ? 1 : ''}\nwatch_make ${quote(errors)} ${commandLine(run.argv)}`;
  }
}
