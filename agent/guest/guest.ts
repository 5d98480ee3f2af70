// A machine with its console: runs it a slice at a time, types at it, and decides how it ended as
// soon as that is certain. Everything here depends on the guest alone, but for one backstop on the
// host's processor time, whose endings are marked.

import { createHash } from 'node:crypto';
import { INSTRUCTIONS_PER_SECOND } from '../../emulator/index.js';
import type { InputEvent, RunLimits, Snapshot, Stop } from '../../emulator/index.js';
import type { ObservableMachine } from '../../gdbstub/arch/index.js';
import { guestArchitecture } from '../arch/index.js';
import type { DiskWrites, GuestConfig } from './config.js';
import { consoleLimit, panicMessage, QUIT, type Ending } from './ending.js';
import { Transcript } from './transcript.js';

export interface GuestLimits {
  /** In guest time, from power-on. Infinity for none. */
  budgetSeconds: number;
  maxConsoleBytes?: number;
  /** Of the host's processor time. By default ten times the budget, and a minute at least. */
  maxHostSeconds?: number;
}

export interface GuestOutcome {
  config: GuestConfig;
  ending: Ending;
  /** Resets before the end. If there are any, a case that does not pass has crashed. */
  resets: number;
  /** The guest's own bytes, with bare LF. */
  console: Uint8Array;
  inputLog: InputEvent[];
  steps: number;
  instructions: number;
  /** Guest time. */
  seconds: number;
  /** In the order of `config.disks`. */
  diskWrites: DiskWrites[];
  /** A wall clock decided the ending, so it must not be cached. */
  hostDecided: boolean;
  /** Its driver left while it was still at work, and had fallen behind the wall clock. */
  cutShort?: boolean;
}

/** `quiet`: the place to type a byte. `running`: a slice is over, or the time asked for has come. */
export type Progress = 'running' | 'quiet' | 'ended';

interface GuestState {
  /** Nothing has run since a quiet stop. */
  quiet: boolean;
  resets: number;
  /** The disks and the count of typed bytes at the last reset. */
  lastReset?: string;
  /** A CPU that froze, and the time by which the others have finished printing. */
  frozen?: { cpu: number; decideAt: number; printed: number };
  /** Since when keys have waited for a guest that does not come to rest. */
  keysDueAt?: number;
  /** How many keys of the present line have been typed. */
  column: number;
  /** The last key, if its echo alone makes room for the next, and when to look for that echo. */
  echo?: { key: number; printed: number; dueAt: number };
}

/** A point to come back to. */
export interface Mark {
  readonly snapshot: Snapshot;
  readonly time: number;
  readonly printed: number;
  readonly inputLog: readonly InputEvent[];
  readonly state: Readonly<GuestState>;
}

/** A gdb that may hold a guest whose driver goes on typing at it. */
export interface Debugger {
  /** How often gdb has found the guest stopped. The guest is never rewound past such a stop. */
  readonly stops: number;
  /** Whether gdb has spoken since the guest last ran, and may be waiting for it. */
  readonly waiting: boolean;
  /** Called when either of those changes. */
  onChange: () => void;
  rewound(): void;
  /** The driver is leaving, so the guest is held no longer. */
  release(): void;
}

const SLICE_STEPS = 1_000_000;
const TICK = INSTRUCTIONS_PER_SECOND / 100;
const PANIC_OUTPUT_TIME = 5 * TICK;
const BUSY_GUEST_WAIT = 50 * TICK;
const PANIC_TAIL_BYTES = 4096;
/** About one byte's time on a serial line at 115200 baud. */
const ECHO_TIME = 20_000;
/** Further on in a line, the console's buffer may be full, and its reader must get a turn. */
const QUICK_COLUMNS = 100;

export class Guest {
  readonly transcript: Transcript;
  ending: Ending | undefined;
  /** At a quiet stop: only input can wake the guest. */
  stuck = false;
  /** Ends a slice at the next byte that is printed. */
  stopAtOutput = false;
  /** A debugger puts its own here. */
  run: (limits: RunLimits) => Stop | Promise<Stop> = (limits) => this.machine.run(limits);
  debugger: Debugger | undefined;
  private state: GuestState = { quiet: false, resets: 0, column: 0 };
  private readonly deadline: number;
  private readonly maxBytes: number;
  private readonly maxHostSeconds: number;
  private hostSeconds = 0;

  /** `printed` is what the guest had printed at the mark that it will be rewound to, if any. */
  constructor(
    readonly machine: ObservableMachine,
    readonly config: GuestConfig,
    readonly limits: GuestLimits,
    printed?: Uint8Array,
  ) {
    this.transcript = new Transcript(printed);
    this.deadline = Math.ceil(limits.budgetSeconds * INSTRUCTIONS_PER_SECOND);
    this.maxBytes = limits.maxConsoleBytes ?? consoleLimit(limits.budgetSeconds);
    this.maxHostSeconds = limits.maxHostSeconds ?? Math.max(60, 10 * limits.budgetSeconds);
    machine.onConsole = (byte) => {
      this.transcript.push(byte);
      if (this.stopAtOutput || this.transcript.length >= this.maxBytes) machine.requestStop();
    };
  }

  get quiet(): boolean {
    return this.state.quiet;
  }

  /** Says that the guest, though it has run since its last quiet stop, is still quiet. */
  markQuiet(): void {
    this.state.quiet = true;
  }

  /** Runs one slice at most. */
  async advance(untilTime = Infinity): Promise<Progress> {
    if (this.ending) return 'ended';
    const { machine, state } = this;
    state.quiet = false;
    const { frozen, echo } = state;
    const until = Math.min(
      untilTime,
      this.deadline,
      frozen?.decideAt ?? Infinity,
      echo?.dueAt ?? Infinity,
    );
    const before = process.cpuUsage();
    const stop = await this.run({
      untilStep: machine.steps + SLICE_STEPS,
      untilTime: Number.isFinite(until) ? until : undefined,
      stopWhenQuiet: true,
    });
    this.hostSeconds += process.cpuUsage(before).user / 1e6;
    this.ending ??= this.endingAt(stop) ?? this.hostTimeout();
    if (this.ending) return 'ended';
    if (stop.reason !== 'quiet' && stop.reason !== 'stuck' && !this.echoed()) return 'running';
    state.quiet = true;
    state.echo = undefined;
    state.keysDueAt = undefined;
    this.stuck = stop.reason === 'stuck';
    return 'quiet';
  }

  /** Runs a slice with nothing to type, so a guest that waits for input spends its budget. */
  async advanceAlone(): Promise<Progress> {
    const progress = await this.advance();
    if (progress !== 'quiet' || !this.stuck) return progress;
    this.ending = this.finalPanic() ?? this.timeout();
    return 'ended';
  }

  /**
   * Takes the first key if the guest is quiet, and else runs a slice towards that. A guest that
   * never stops printing gets its keys anyway, one a tick, after half a second.
   */
  async feed(keys: (number | 'quit')[], untilTime = Infinity): Promise<void> {
    const { machine, state } = this;
    state.keysDueAt ??= machine.time + BUSY_GUEST_WAIT;
    if (!state.quiet && machine.time < state.keysDueAt) {
      await this.advance(Math.min(untilTime, state.keysDueAt));
      return;
    }
    const key = keys.shift();
    state.keysDueAt = state.quiet || keys.length === 0 ? undefined : machine.time + TICK;
    const wasQuiet = state.quiet;
    state.quiet = false;
    if (key === 'quit') this.ending = this.frozenPanic() ?? QUIT;
    else if (key !== undefined) this.type(key, wasQuiet);
  }

  mark(): Mark {
    const { machine } = this;
    return {
      snapshot: machine.snapshot(),
      time: machine.time,
      printed: this.transcript.length,
      inputLog: [...machine.inputLog],
      state: structuredClone(this.state),
    };
  }

  rewind(mark: Mark): void {
    if (mark.printed > this.transcript.length) throw new Error('the mark lies in the future');
    this.machine.restore(mark.snapshot);
    this.machine.inputLog = [...mark.inputLog];
    this.transcript.length = mark.printed;
    this.state = structuredClone(mark.state);
    this.ending = undefined;
    this.debugger?.rewound();
  }

  outcome(hostDecided = false): GuestOutcome {
    const { machine, config } = this;
    return {
      config,
      ending: this.ending ?? QUIT,
      resets: this.state.resets,
      console: this.transcript.copy(),
      inputLog: [...machine.inputLog],
      steps: machine.steps,
      instructions: machine.instructions,
      seconds: machine.time / INSTRUCTIONS_PER_SECOND,
      diskWrites: this.diskWrites(),
      hostDecided: hostDecided || this.hostSeconds > this.maxHostSeconds,
    };
  }

  diskWrites(): DiskWrites[] {
    const { firstDrive } = guestArchitecture(this.config.arch);
    return this.config.disks.map((disk, index) =>
      disk && index >= firstDrive ? this.machine.diskWrites(index - firstDrive) : [],
    );
  }

  private type(key: number, atRest: boolean): void {
    const { machine, state } = this;
    machine.type(Uint8Array.of(key));
    state.column = key === 0x0a || key === 0x0d ? 0 : state.column + 1;
    const quick = atRest && key >= 0x20 && key < 0x7f && state.column < QUICK_COLUMNS;
    const printed = this.transcript.length;
    state.echo = quick ? { key, printed, dueAt: machine.time + ECHO_TIME } : undefined;
  }

  /**
   * Whether the guest has answered the last key with that key and nothing else. Proving after each
   * key of a command that the guest is idle again would cost more than most commands do.
   */
  private echoed(): boolean {
    const { machine, state, transcript } = this;
    const { echo } = state;
    if (!echo || machine.time < echo.dueAt) return false;
    state.echo = undefined;
    return transcript.length === echo.printed + 1 && transcript.tail(1).charCodeAt(0) === echo.key;
  }

  private endingAt(stop: Stop): Ending | undefined {
    const { machine, state } = this;
    if (stop.reason === 'unsupported') {
      const known = guestArchitecture(this.config.arch).explainUnsupported?.(
        stop.what,
        this.config,
      );
      const message = known ?? `the emulator lacks ${stop.what}`;
      return { kind: 'unsupported', message, cpu: stop.cpu };
    }
    if (stop.reason === 'shutdown') {
      const message = 'the guest turned the machine off';
      return this.finalPanic() ?? { kind: 'shutdown', message, exitCode: stop.exitCode };
    }
    if (stop.reason === 'reset') return this.afterReset(stop.cpu, stop.cause);
    if (this.transcript.length >= this.maxBytes) {
      return {
        kind: 'output-limit',
        message: `the guest printed more than ${this.maxBytes} bytes`,
      };
    }
    const printed = this.transcript.length;
    if (stop.reason === 'frozen') {
      state.frozen ??= { cpu: stop.cpu, decideAt: machine.time + PANIC_OUTPUT_TIME, printed };
    }
    if (state.frozen && (machine.time >= state.frozen.decideAt || stop.reason === 'stuck')) {
      // While other CPUs still print, they may yet bring the prompt back.
      const silent = printed === state.frozen.printed || stop.reason === 'stuck';
      const panic = this.frozenPanic();
      if (panic && silent) return panic;
      state.frozen = panic && {
        ...state.frozen,
        decideAt: machine.time + PANIC_OUTPUT_TIME,
        printed,
      };
    }
    return machine.time >= this.deadline ? (this.finalPanic() ?? this.timeout()) : undefined;
  }

  private afterReset(cpu: number, cause: 'triple-fault' | 'requested'): Ending | undefined {
    const why = cause === 'triple-fault' ? 'a triple fault' : 'at its own request';
    const hash = createHash('sha256').update(`${this.machine.inputLog.length}`);
    for (const writes of this.diskWrites()) {
      for (const { offset, bytes } of writes) hash.update(`@${offset}:`).update(bytes);
    }
    const previous = this.state.lastReset;
    const resets = this.state.resets + 1;
    this.state = { quiet: false, resets, column: 0, lastReset: hash.digest('hex') };
    if (this.config.noReboot) return { kind: 'reset', message: `the machine reset (${why})`, cpu };
    // The same disks and no new input: the next boot starts as this one did.
    if (previous !== this.state.lastReset) return undefined;
    return { kind: 'reset', message: `the machine resets at every boot (${why})`, cpu };
  }

  private frozenPanic(): Ending | undefined {
    const cpu = this.state.frozen?.cpu;
    const message = panicMessage(this.transcript.tail(PANIC_TAIL_BYTES));
    return cpu === undefined || !message ? undefined : { kind: 'panic', message, cpu };
  }

  /** Some kernels power off after a panic, or spin with interrupts on. */
  private finalPanic(): Ending | undefined {
    const lastLines = this.transcript.tail(PANIC_TAIL_BYTES).trimEnd().split('\n').slice(-2);
    const message = panicMessage(lastLines.join('\n'));
    return this.frozenPanic() ?? (message ? { kind: 'panic', message } : undefined);
  }

  /** Code that is only interpreted, such as x87's, would take hours to spend a budget. */
  private hostTimeout(): Ending | undefined {
    if (this.hostSeconds <= this.maxHostSeconds) return undefined;
    const reached = (this.machine.time / INSTRUCTIONS_PER_SECOND).toFixed(2);
    const message = `the guest took ${this.maxHostSeconds} s of the host's processor for ${reached} s of guest time`;
    return { kind: 'timeout', message };
  }

  private timeout(): Ending {
    const { budgetSeconds } = this.limits;
    const message = Number.isFinite(budgetSeconds)
      ? `the guest used up its ${budgetSeconds} s of guest time`
      : 'the guest has stopped, and nothing can wake it';
    return { kind: 'timeout', message };
  }
}
