// The emulator as a Target. The host keeps its own loop around the guest, and calls run() here in
// place of Machine.run(). While gdb is attached, or is waited for, that call hands the machine to
// the debugger; otherwise it only keeps the history, for a gdb that may attach later.

import type { RunLimits, Stop } from '../../emulator/index.js';
import {
  debugArchitecture,
  type DebugArchitecture,
  type ObservableMachine,
} from '../arch/index.js';
import { Signal } from '../target.js';
import type { Breakpoints, Motion, StopEvent, Target, Thread, Watchpoints } from '../target.js';
import { Attachment } from './attachment.js';
import type { Direction } from './claims.js';
import { ConsoleLog } from './console-log.js';
import { CpuThread } from './cpu-view.js';
import { inert } from './format.js';
import { DEFAULT_HISTORY, type HistoryLimits } from './history.js';
import { RunHandoff } from './handoff.js';
import { runMonitor } from './monitor/table.js';
import { ExecutionController } from './controller.js';
import { Points } from './points.js';
import type { Programs } from './programs.js';
import { Timeline } from './timeline.js';

export interface MachineTargetOptions {
  programs?: Programs;
  history?: Partial<HistoryLimits>;
  /**
   * The machine replays a record, with nobody at its console. So gdb is shown the output, the
   * recorded input is still typed after an edit, and the guest waits where a gdb left it.
   */
  replay?: boolean;
  /** Called whenever gdb is told that the guest has stopped. */
  onStop?(event: StopEvent): void;
}

export class MachineTarget implements Target {
  readonly features: Target['features'];
  architecture?: string;
  readonly addressBits: 32 | 64;
  /** The guest time of gdb's latest change to the run, if it has made one. */
  editedAt?: number;
  /** Whether the last gdb asked that a replay begin anew once it has gone. */
  readonly wishes = { relaunch: false };

  private readonly handoff = new RunHandoff();
  private readonly arch: DebugArchitecture;
  private readonly timeline: Timeline;
  private readonly console: ConsoleLog;
  private readonly cpus: Thread[];
  private readonly parkedThreads: Thread[] = [];
  private attachment?: Attachment;
  private held = false;
  private killed = false;
  private unprinted = '';
  private print?: (text: string) => void;

  /** Takes over `machine.onConsole` and `machine.observer`, and passes on what is not a replay. */
  constructor(
    private readonly machine: ObservableMachine,
    private readonly options: MachineTargetOptions = {},
  ) {
    const timeline = new Timeline(machine, { ...DEFAULT_HISTORY, ...options.history });
    this.timeline = timeline;
    this.arch = debugArchitecture(machine);
    this.features = this.arch.features;
    this.architecture = this.arch.architecture;
    this.addressBits = this.arch.cpus[0].addressBits;
    this.console = new ConsoleLog(machine, () => timeline.inPast);
    const edit = (apply: () => void) => this.edit(apply);
    this.cpus = this.arch.cpus.map((cpu) => new CpuThread(cpu, edit, options.programs));
    const { observer } = machine;
    const host = () => (timeline.inPast ? undefined : observer);
    machine.observer = {
      trap: (trap) => {
        host()?.trap?.(trap);
        this.attachment?.controller.trap(this.arch.cpus[trap.cpu].trapOf(trap));
      },
      trapReturn: observer?.trapReturn && ((cpu) => host()?.trapReturn?.(cpu)),
      addressSpace: observer?.addressSpace && ((cpu) => host()?.addressSpace?.(cpu)),
      staleAccess: observer?.staleAccess && ((access) => host()?.staleAccess?.(access)),
    };
  }

  /** For the host: gdb is to be told even of i386, and so can no longer be set to i8086. */
  nameArchitecture(): void {
    this.architecture ??= 'i386';
  }

  /** For the host: the guest is not to move until a gdb says so. */
  hold(): void {
    this.held = true;
  }

  /**
   * For the host, which may touch the machine only between these calls. It can return early, with
   * 'step' or 'requested'; and it returns 'shutdown' once gdb has killed the guest.
   */
  async run(limits: RunLimits = {}): Promise<Stop> {
    if (this.killed) return { reason: 'shutdown' };
    return this.held ? this.handoff.offer(limits) : this.timeline.extend(limits);
  }

  /** For the host: the run ends here. Returns when gdb has changed it, or killed the guest. */
  async rest(): Promise<Stop> {
    return this.killed ? { reason: 'shutdown' } : this.handoff.offer('none');
  }

  /** For the host: it has restored an earlier snapshot, and gdb has seen nothing since that. */
  rewound(): void {
    this.timeline.history.dropAfter(this.machine.steps);
    this.console.forgetFuture();
  }

  /** For the host: the guest is over. A pending run() returns, and a waiting gdb is told. */
  close(exitCode: number): void {
    this.handoff.end(exitCode);
  }

  get wasKilled(): boolean {
    return this.killed;
  }

  get breakpoints(): Breakpoints {
    return this.attached.controller.points.breakpoints;
  }

  get watchpoints(): Watchpoints {
    return this.attached.controller.points.watchpoints;
  }

  threads(): Thread[] {
    const cpus = this.cpus.map((_, index) => this.cpus[this.attached.cpuOf(index + 1)]);
    return [...cpus, ...this.parkedThreads];
  }

  async attach(print: (text: string) => void): Promise<StopEvent> {
    if (this.attachment) throw new Error('a gdb is already attached');
    const { machine, handoff } = this;
    const points = new Points(machine, this.arch.cpus, this.options.programs);
    const controller = new ExecutionController(
      machine,
      this.arch.cpus,
      this.timeline,
      points,
      handoff,
      this.console,
    );
    this.print = print;
    this.attachment = new Attachment(controller, (text) => {
      if (this.unprinted) this.showConsole(0x0a);
      print(text);
    });
    if (this.options.replay) this.console.onByte = (byte) => this.showConsole(byte);
    this.hold();
    if ((await handoff.take()) === undefined) return { exit: handoff.exitCode! };
    const event = { thread: machine.currentCpu + 1, signal: Signal.trap };
    this.options.onStop?.(event);
    return event;
  }

  detach(): void {
    this.parkedThreads.length = 0;
    this.attachment?.controller.points.disarm();
    this.attachment = this.console.onByte = undefined;
    if (this.options.replay) return;
    this.timeline.returnToPresent();
    this.held = false;
    this.handoff.giveBack();
  }

  kill(): void {
    this.killed = true;
    this.timeline.returnToPresent();
    this.handoff.giveBack({ reason: 'shutdown' });
    this.detach();
  }

  resume(motion: Motion, interrupt: AbortSignal): Promise<StopEvent> {
    return this.move('forward', motion, interrupt);
  }

  reverse(motion: Motion, interrupt: AbortSignal): Promise<StopEvent> {
    return this.move('backward', motion, interrupt);
  }

  monitor(thread: number, line: string): string {
    const { machine, timeline, console, attached, parkedThreads } = this;
    const { programs } = this.options;
    const cpu = this.arch.cpus[attached.cpuOf(this.cpuThread(thread))];
    const { points } = attached.controller;
    const wishes = this.options.replay ? this.wishes : undefined;
    const context = { machine, cpu, points, timeline, console, programs, wishes, parkedThreads };
    return inert(runMonitor(line, this.arch.monitorCommands, context)) + '\n';
  }

  private get attached(): Attachment {
    if (!this.attachment) throw new Error('no gdb is attached');
    return this.attachment;
  }

  /** What is asked of a process that is switched out goes to the first CPU. */
  private cpuThread(thread: number): number {
    return thread > this.cpus.length ? 1 : thread;
  }

  private async move(direction: Direction, motion: Motion, interrupt: AbortSignal) {
    const thread = this.cpuThread(motion.thread);
    const alone = motion.alone && thread === motion.thread;
    this.parkedThreads.length = 0;
    const event = await this.attached.move(direction, { ...motion, thread, alone }, interrupt);
    this.flushConsole();
    this.options.onStop?.(event);
    return event;
  }

  private edit(apply: () => void): void {
    const { machine, timeline, handoff } = this;
    const { inPast } = timeline;
    timeline.edit(apply);
    // The host's limits, and what it was yet to be told, were about a future that is gone.
    handoff.pendingStop = inPast ? { reason: 'step' } : (handoff.pendingStop ?? { reason: 'step' });
    if (inPast && !this.options.replay) machine.dropFutureInput();
    this.console.forgetFuture();
    this.attached.edited();
    this.editedAt = machine.time;
  }

  private showConsole(byte: number): void {
    this.unprinted += String.fromCharCode(byte);
    if (byte === 0x0a || this.unprinted.length >= 1024) this.flushConsole();
  }

  private flushConsole(): void {
    this.print?.(inert(this.unprinted));
    this.unprinted = '';
  }
}
