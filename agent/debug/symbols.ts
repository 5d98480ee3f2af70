// Lays out a recorded guest's ELF files and sources, and the gdb commands that load them.
//
// Those files, and their names, are a submission's. So no name of theirs goes into a command
// unless it is plainly harmless, and gdb is told to run none of the scripts that it may find.

import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import {
  FarmError,
  sourceFile,
  writeFolder,
  type BundleEntry,
  type GuestRecord,
} from '../../protocol/index.js';
import { loadPrograms, type Elf, type ReadBlob } from '../guest/index.js';
import { isBootLoader } from './programs.js';
import { trapTables } from './trap-tables.js';

export interface Symbols {
  /** Commands for gdb, one a line. */
  commands: string[];
  /** The user program whose symbols they load. */
  program?: string;
  warnings: string[];
}

export interface Sources {
  tree: readonly BundleEntry[];
  /** The suite's files. Its scripts copy its programs into the tree, over any of the same name. */
  suite: readonly { path: string; bytes: Uint8Array }[];
}

export interface SymbolsRequest {
  record: GuestRecord;
  read: ReadBlob;
  /** Absolute. */
  folder: string;
  /** Absent where the sources are still in the place where they were built. */
  sources?: Sources;
  /** The user program to load. By default the one in `running`, else the one last typed. */
  program?: string;
  running: string[];
}

const HARMLESS = /^\w[\w.+-]*$/;
const SUITE_FOLDER = 'tests/';
const SOURCE_FILE = /\.[chSs]$/;
const MOST_SOURCE_FOLDERS = 64;

const quoted = (path: string) => `"${path.replace(/["\\]/g, '\\$&')}"`;

export async function writeSymbols(request: SymbolsRequest): Promise<Symbols> {
  const { record, folder, sources } = request;
  if (/[\p{Cc}:]/u.test(folder)) throw new FarmError(`gdb cannot use the folder ${folder}.`);
  const { kernel, user } = await loadPrograms(record, request.read);
  const commands = ['set auto-load off'];
  const warnings: string[] = [];
  mkdirSync(join(folder, 'programs'), { recursive: true });
  const save = (path: string, elf: Pick<Elf, 'bytes'>) => {
    writeFileSync(join(folder, path), elf.bytes);
    return quoted(join(folder, path));
  };

  if (sources) commands.push(...writeSources(join(folder, 'sources'), sources));
  const traps = kernel && trapTables(kernel);
  // Before the kernel, since gdb takes the first file that has a table for an address.
  if (traps)
    commands.push(`with confirm off -- add-symbol-file ${save('traps', { bytes: traps })}`);
  if (kernel) commands.push(`file ${save('kernel', kernel)}`);
  else warnings.push("the run has no ELF file of the kernel, so gdb lacks the kernel's symbols");

  const nameable = user.filter((elf) => HARMLESS.test(elf.command));
  const chosen = chooseProgram(
    nameable.filter((elf) => !isBootLoader(elf)),
    request,
  );
  for (const elf of nameable) {
    const path = save(`programs/${elf.command}`, elf);
    if (elf === chosen) commands.push(`with confirm off -- add-symbol-file ${path}`);
  }
  // The stub says so too, but in XML, which not every gdb is built to read.
  commands.push('set osabi none');
  // The stub has no signals to deliver, and gdb warns of each that it cannot pass backwards.
  commands.push('handle SIGSEGV SIGABRT SIGILL SIGFPE nopass');
  return { commands, program: chosen?.command, warnings };
}

export function attachScript({ commands, program }: Symbols, address: string): string[] {
  // An agent may be far away, and busy.
  const attach = ['set remotetimeout 60', `target remote ${address}`];
  return [...commands, ...attach, ...(program ? [`monitor program ${program}`] : [])];
}

/** For an editor, which connects by itself afterwards, and whose Stop button says `kill`. */
export function launchScript({ commands, program }: Symbols): string[] {
  const hook = [...(program ? [`monitor program ${program}`] : []), 'monitor relaunch'];
  return [...commands, 'set remotetimeout 60', 'define target hookpost-remote', ...hook, 'end'];
}

function chooseProgram(user: Elf[], { record, program, running }: SymbolsRequest): Elf | undefined {
  const named = (name: string) => user.findLast((elf) => elf.command === name);
  if (program !== undefined) {
    const elf = named(program) ?? named(program.replace(/^_/, ''));
    if (elf) return elf;
    const names = user.map((each) => each.command).join(' ');
    throw new FarmError(`the guest has no program "${program}". It has: ${names || 'none'}`);
  }
  const typed = Buffer.from(record.input.map(({ byte }) => byte))
    .toString('latin1')
    .split(/[\r\n;|&(]+/)
    .map((command) =>
      command
        .trim()
        .split(/[\s<>)]/)[0]
        .replace(/^.*\//, ''),
    )
    .reverse();
  const candidates = [...typed.filter((name) => running.includes(name)), ...running, ...typed];
  return candidates.map(named).find((elf) => elf !== undefined);
}

function writeSources(folder: string, { tree, suite }: Sources): string[] {
  rmSync(folder, { recursive: true, force: true });
  const suiteFiles = suite
    .filter(({ path }) => path.startsWith(SUITE_FOLDER) && SOURCE_FILE.test(path))
    .map(({ path, bytes }) => sourceFile(path.slice(SUITE_FOLDER.length), bytes));
  const path = [
    ...writeFiles(join(folder, 'suite'), suiteFiles),
    ...writeFiles(
      join(folder, 'tree'),
      tree.filter(({ kind }) => kind === 'file'),
    ),
  ];
  // The ELF files name the folder where they were built. Should it exist here, it may have changed
  // since, so every absolute name is led to where gdb finds nothing, and falls back on the path.
  return [`set substitute-path / ${quoted(folder)}`, `directory ${path.map(quoted).join(' ')}`];
}

/** Returns the folders in which gdb is to look for them. */
function writeFiles(folder: string, files: BundleEntry[]): string[] {
  writeFolder(folder, files);
  const subfolders = [...new Set(files.map(({ path }) => dirname(path)))]
    .filter((path) => path.split('/').every((part) => HARMLESS.test(part)))
    .slice(0, MOST_SOURCE_FOLDERS);
  return ['', ...subfolders].map((each) => join(folder, each));
}
