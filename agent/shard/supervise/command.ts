// Supervises one command of a suite, such as a case's script: keeps it within its limits, boots the
// guests that it asks for, collects the report on its builds, and says how it went.
import type { Flag, Repair, RunOptions } from '../../../protocol/index.js';
import type { BuildReport } from '../../build/index.js';
import { explainBuild } from '../../explain/build-log.js';
import type { CommandResult, Running } from '../../sandbox/index.js';
import type { GuestBlobs } from '../guest-blobs.js';
import type { Workspace } from '../workspace/workspace.js';
import { CommandGuests, type Failure, type GuestSettings } from './guests.js';
import { Watchdog } from './watchdog.js';

export const DEFAULT_TIMEOUT_SECONDS = 60;
/** SIGKILL, which is how a host that is out of memory ends a process. */
export const KILLED_STATUS = 137;
/** What bash, make and gcc say of a child that ended so. */
const KILLED_TEXT = /\bKilled\b|\bError 137\b/;
export const REAL_QEMU: Flag = {
  kind: 'host-decided',
  text: 'a script started QEMU itself, by its path or with a PATH of its own, so the emulator did not run that guest',
};

/** What the commands of one shard share. */
export interface JobContext {
  options: RunOptions;
  /** Whether each case starts from what the one before has left. */
  inOrder: boolean;
  signal: AbortSignal;
  guestBlobs: GuestBlobs;
}

export interface SupervisedCommand {
  /** For messages, such as `3.run`. */
  name: string;
  running: Running;
  /** The files that take its output, and so count against the limit. */
  outputs: string[];
  guests: GuestSettings;
  /** Resolves when the command is over: to its process's result, unless that lives on. */
  finish(watchdog: Watchdog, guests: CommandGuests): Promise<CommandResult | undefined>;
  /** What it printed, apart from the output that is judged. */
  takeLog(): Buffer;
}

export interface CommandReport {
  /** Absent if it ended by itself, and its builds and guests did well. */
  failure?: Failure;
  log: Buffer;
  repairs: Repair[];
  flags: Flag[];
  guests: CommandGuests;
  /** Whether another run would give the same. */
  repeatable: boolean;
  /** Set by the format: why a failure may be the fault of the suite or the host. */
  doubt?: string;
}

export async function superviseCommand(
  workspace: Workspace,
  { options, signal, guestBlobs }: JobContext,
  command: SupervisedCommand,
): Promise<CommandReport> {
  const { sandbox, toolchain, suite } = workspace;
  const { running } = command;
  const seconds = options.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS;
  const watchdog = new Watchdog(sandbox, toolchain, seconds, () => running.kill());
  watchdog.outputs = command.outputs;
  if (suite.xv6 && options.engine === 'builtin') watchdog.watched = running.pid;
  const guests = new CommandGuests(workspace, watchdog, {
    ...command.guests,
    seed: options.seed,
    budgetSeconds: seconds,
    blobs: guestBlobs,
    pid: () => running.pid,
  });
  // The emulator loads while the script starts, or builds. Whoever needs it hears of any error.
  if (suite.xv6) setImmediate(() => void workspace.engine().catch(() => undefined));
  const abandon = () => guests.abandon();
  signal.addEventListener('abort', abandon);
  let exit: CommandResult | undefined;
  try {
    exit = await command.finish(watchdog, guests);
  } finally {
    watchdog.stop();
    await guests.close().finally(() => signal.removeEventListener('abort', abandon));
  }
  signal.throwIfAborted();

  const log = command.takeLog();
  const builds = toolchain.takeReport();
  guests.noteBuild(builds);
  const limit = exit?.limit?.message ?? watchdog.cause;
  let failure = firstFailure(guests, builds, limit && `${command.name} ${limit}`);
  const printed = Buffer.concat([log, failure?.log ?? Buffer.alloc(0)]);
  // Outside the sandbox the disk is the host's, and so is the fault.
  if (failure && sandbox.mode !== 'confined' && printed.includes('No space left on device')) {
    failure = { ending: 'farm-error', detail: 'the disk is full' };
  }
  const said = [printed, Buffer.from(builds.failure?.log ?? '')];
  const killed = exit?.status === KILLED_STATUS || said.some(tellsOfKill);
  const hostDecided = !!limit || killed || guests.hostDecided || watchdog.sawQemu;
  const repeatable = !hostDecided && failure?.ending !== 'farm-error';
  if (watchdog.sawQemu) builds.advice.push(REAL_QEMU.text);
  const flags = watchdog.sawQemu ? [REAL_QEMU] : [];
  return { failure, log, repairs: repairsOf(builds), flags, guests, repeatable };
}

/** Of a guest's bad ending, a limit and a failed make, the one that caused the others. */
function firstFailure(
  guests: CommandGuests,
  builds: BuildReport,
  limit?: string,
): Failure | undefined {
  const { failure } = guests;
  // A make that was killed has failed too, but the limit is the cause.
  if (limit && !failure) return { ending: 'timeout', detail: limit };
  // A make that got as far as booting has built its tree, however its driver then got rid of it.
  const make = builds.failure;
  const booted = guests.records.length > 0 && / qemu/.test(make?.command ?? '');
  if (make && !booted && failure?.ending !== 'farm-error') {
    const log = Buffer.from(make.log);
    return { ending: 'build-failed', detail: explainBuild(log) || `${make.command} failed`, log };
  }
  return failure?.log
    ? { ...failure, detail: explainBuild(failure.log) || failure.detail }
    : failure;
}

export function tellsOfKill(printed: Uint8Array): boolean {
  return KILLED_TEXT.test(Buffer.from(printed).toString('latin1'));
}

export function repairsOf({ repairs, advice }: BuildReport): Repair[] {
  return [
    ...repairs.map((repair) => ({ ...repair, advice: false })),
    ...advice.map((detail) => ({ name: 'advice', detail, advice: true })),
  ];
}
