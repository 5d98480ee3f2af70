// What callers see of a sandbox: a folder, and commands run in it. The same interface stands for
// bubblewrap, for another user's rights where there are no namespaces, for an unconfined scratch
// folder (`--no-sandbox`) and for a folder used in place.
//
// Paths are the ones that commands see, absolute or relative to `root`. Reach files only through
// `files`: under bubblewrap the folder is not on the host's file system, and any name in it may be
// a link that a submission made to trick its agent.

import type { Duplex, Readable, Writable } from 'node:stream';
import { FarmError } from '../../protocol/index.js';

export interface Limits {
  /** All of a command's processes together. */
  memoryBytes: number;
  /** Processes and threads of one command. */
  processes: number;
  /** The folder and /tmp together. */
  diskBytes: number;
  files: number;
  /** A command's stdout and stderr together. */
  outputBytes: number;
}

export type LimitName = 'time' | 'memory' | 'processes' | 'disk' | 'output';

export interface SandboxOptions {
  /** `confined` is bubblewrap, or another user: see open.ts. The rest have only the limits on time and output. */
  mode: 'confined' | 'scratch' | 'in-place';
  /** The folder, for `in-place`. It is never removed. */
  folder?: string;
  limits?: Partial<Limits>;
}

export interface Command {
  argv: string[];
  cwd?: string;
  /** Added to `Sandbox.env`. */
  env?: Record<string, string>;
  /** Wall-clock limit. None by default. */
  seconds?: number;
  /** Bytes to feed it, or the word `pipe` to write to `Running.stdin`. By default it reads /dev/null. */
  stdin?: Uint8Array | string;
  /** How many two-way channels to open, as descriptors 3 and up. */
  channels?: number;
  /** Receives output as it comes, which is then not kept in the outcome. It is still limited. */
  onOutput?: (stream: 'stdout' | 'stderr', bytes: Buffer) => void;
  /** Files and folders under `root` that it can neither change nor move. Only when confined. */
  readOnly?: string[];
  /** Kills the command. */
  signal?: AbortSignal;
}

export interface CommandResult {
  /** As a shell gives it: 128 + N after signal N. */
  status: number;
  stdout: Buffer;
  stderr: Buffer;
  /** The limit that it hit, if any. `message` states it, with its size. */
  limit?: { name: LimitName; message: string };
}

export interface Running {
  /** On the host: the process above all of the command's. */
  readonly pid: number | undefined;
  readonly stdin: Writable | null;
  readonly channels: (Duplex & Readable)[];
  /** Settles once it and every process that it started are gone. Rejects only for our faults. */
  readonly done: Promise<CommandResult>;
  kill(): void;
  /** Starts the time and output limits afresh, for a shell that runs one case after another. */
  renew(seconds?: number): void;
}

/** What a stand-in for a program asks of the agent. A submission can forge it. */
export interface ProgramCall {
  /** The name by which it was run. */
  name: string;
  cwd: string;
  args: string[];
}

export interface FileInfo {
  /** Relative to the folder that was listed, with `/`. */
  path: string;
  kind: 'file' | 'folder' | 'link';
  /** Permission bits. */
  mode: number;
  mtimeMs: number;
  /** Unlike `mtimeMs`, a command cannot set this back. */
  ctimeMs: number;
  size: number;
}

export interface FileEntry {
  path: string;
  kind: FileInfo['kind'];
  /** A file's content, or a link's target. */
  bytes: Uint8Array;
  /** `bytes` is as `Files.readImage` gives it. */
  packed?: boolean;
  mode?: number;
  /** Now, if left out. */
  mtimeMs?: number;
}

export type WriteOptions = Pick<FileEntry, 'mode' | 'mtimeMs' | 'packed'>;

/** When confined, links are followed only within the sandbox; a path that leaves it is missing. */
export interface Files {
  /** Undefined unless it is a regular file. Throws `TooLargeError` past `maxBytes`. */
  read(path: string, maxBytes?: number): Buffer | undefined;
  /** As `read`, but a large file comes without its empty pages: see emulator/disk-image.ts. */
  readImage(path: string): Uint8Array | undefined;
  /** Follows links. */
  stat(path: string): FileInfo | undefined;
  /** Makes the folders above it, and replaces what is there. */
  write(path: string, bytes: Uint8Array | string, as?: WriteOptions): void;
  /** A file, a link or a whole folder. Missing is fine. */
  remove(path: string): void;
  /** Sorted, a folder before its content. Links are not followed, and `skip` prunes. */
  list(folder: string, skip?: (info: FileInfo) => boolean): FileInfo[];
  /** `list` with the content, packed if it is large. Throws `TooLargeError` past the disk limit. */
  capture(folder: string, skip?: (info: FileInfo) => boolean): Required<FileEntry>[];
  /** Creates the folder and the entries in it, over any of the same name. */
  place(folder: string, entries: Iterable<FileEntry>): void;
}

export interface Sandbox {
  readonly mode: SandboxOptions['mode'];
  readonly limits: Limits;
  /** The writable folder. Under bubblewrap it is always `/sandbox`. */
  readonly root: string;
  /** A private temporary folder, which `files` reaches too. */
  readonly tmp: string;
  readonly files: Files;
  /** For what the agent does at a command's request: cannot write where one was `readOnly`. */
  readonly commandFiles: Files;
  /**
   * A folder for the agent's scripts, FIFOs and sockets, which confined commands can use but not
   * change. They see it at `path`; the agent uses plain `fs` and `net` at `hostPath`. Commands may
   * run as another user, so set modes that let everyone in.
   */
  readonly control: { path: string; hostPath: string };
  /** Where commands find Node, and our compiled code: `${code}/cli/main.js`. */
  readonly node: string;
  readonly code: string;
  /** What each command starts with: the user's in place, else PATH, HOME, TMPDIR and a locale. */
  readonly env: Record<string, string>;
  /** When confined: how a command's error message says that a path was `readOnly`. */
  readonly readOnlyError?: string;
  /** Where making paths `readOnly` changes their `ctimeMs`, this does so ahead of any command. */
  protect?(paths: string[]): void;
  /** Commands may run side by side. */
  start(command: Command): Running;
  run(command: Command): Promise<CommandResult>;
  /** Makes FIFOs in the control folder. */
  makeFifos(names: string[]): Promise<void>;
  /** Calls back each time the last running command has ended. */
  onIdle(listener: () => void): void;
  /** Kills what still runs and removes the scratch space. Should the agent die, so does this. */
  close(): Promise<void>;
}

/** The sandbox cannot be had on this machine. The message names the cause and the fix. */
export class SandboxError extends FarmError {}

/** A submission's files are larger than their reader allows. */
export class TooLargeError extends Error {}
