// Answers the calls of one command's stand-ins: boots its guests, and notes how each one ended.
import { FAULT_OF_ENDING, type CaseEnding, type GuestRecord } from '../../../protocol/index.js';
import type { BuildReport } from '../../build/index.js';
import { TooLargeError } from '../../sandbox/index.js';
import type { Call } from './calls.js';
import {
  EngineError,
  NoImageError,
  type BootResult,
  type GuestEngine,
  type Launch,
  type BootOptions,
} from '../engines/engine.js';
import type { GuestBlobs } from '../guest-blobs.js';
import type { Watchdog } from './watchdog.js';
import type { Workspace } from '../workspace/workspace.js';

const MAX_GUESTS = 64;
const MAX_SEPARATE_GUESTS = 1000;
/** For a script to end in, once its guest has ended badly. */
const GRACE_SECONDS = 5;

export interface Failure {
  ending: CaseEnding;
  detail: string;
  /** For a failed build, what it printed. */
  log?: Uint8Array;
}

/** A driver whose part a suite format plays itself, inside the agent. */
export interface DriverStandIn {
  /** The name by which scripts call it, if they do. */
  readonly name?: string;
  answer?(call: Call, guests: CommandGuests): Promise<void>;
  /** Takes a call to QEMU that comes from a make of its own, and so is to boot nothing. */
  takeQemuCall(call: Call, engine: GuestEngine): boolean;
}

export interface GuestSettings extends Pick<BootOptions, 'disks' | 'cacheScope' | 'watch'> {
  driver?: DriverStandIn;
  /** The command runs many cases. Each guest has the whole budget, and a bad end stops it alone. */
  separate?: boolean;
  onBoot?: () => void;
}

interface GuestsOptions extends GuestSettings, Pick<BootOptions, 'seed' | 'budgetSeconds'> {
  blobs: GuestBlobs;
  /** The command's root process. */
  pid(): number | undefined;
}

export class CommandGuests {
  readonly records: GuestRecord[] = [];
  /** The first thing that settled the verdict. */
  failure: Failure | undefined;
  hostDecided = false;
  /** Whether a driver's own clock ran ahead of its guest. */
  cutShort = false;
  /** How many of the guests were answered from the cache. */
  private cached = 0;
  /** What its guests had to do without. */
  private readonly lacking = new Set<string>();
  /** The command's makes that were to boot a guest. */
  qemuMakes: string[] = [];
  private seconds = 0;
  private started = 0;
  private readonly open = new Map<Call, Promise<void>>();
  private readonly over = new AbortController();
  private fault: Error | undefined;

  constructor(
    private readonly workspace: Workspace,
    readonly watchdog: Watchdog,
    private readonly options: GuestsOptions,
  ) {
    workspace.calls.handler = (call) => {
      const answered = this.answer(call).catch((error) => this.refuse(call, error as Error));
      this.open.set(call, answered);
      void answered.then(() => this.open.delete(call));
    };
  }

  /** Call with the report on the command's builds, which gains advice on what its guests lacked. */
  noteBuild(report: BuildReport): void {
    this.workspace.provenance.follow(report.steps);
    this.qemuMakes = report.qemuMakes;
    report.advice.push(...this.lacking);
  }

  get allCached(): boolean {
    return this.cached > 0 && this.cached === this.records.length;
  }

  /** Why a failure may not be the submission's. */
  get doubt(): string | undefined {
    const [lacking] = this.lacking;
    return lacking && `It did not pass, but ${lacking}. Try --engine qemu.`;
  }

  /** Stops every guest at once. */
  abandon(): void {
    this.over.abort();
  }

  /** Call when the script has ended. Throws what went wrong with the agent itself. */
  async close(): Promise<void> {
    this.workspace.calls.handler = undefined;
    // A guest whose driver has gone ends at its next rest, and still has a record to give.
    for (const call of this.open.keys()) call.close();
    await Promise.all(this.open.values());
    if (this.fault) throw this.fault;
  }

  private async answer(call: Call): Promise<void> {
    if (this.failure) return call.exit(1);
    const { driver } = this.options;
    if (driver?.answer && call.name === driver.name) return driver.answer(call, this);
    const engine = await this.workspace.engine();
    this.workspace.images.note(call.args, call.cwd);
    const command = engine.delegate(call.args, call.name);
    if (command) {
      this.hostDecided ||= !call.args.some((flag) => /^--?(h|help|version)$/.test(flag));
      return call.become(command);
    }
    if (driver?.takeQemuCall(call, engine)) return;
    await this.attach(call, engine.prepare(call.args, call.cwd, call.name));
  }

  private refuse(call: Call, error: Error): void {
    if (error instanceof NoImageError) {
      if (!this.options.separate) this.fail('build-failed', error.message);
    } else if (error instanceof EngineError) this.fail('farm-error', error.message);
    else if (error instanceof TooLargeError) this.fail('timeout', error.message);
    else if (error.name === 'AbortError') this.hostDecided = true;
    else {
      this.fault ??= error;
      this.watchdog.stopWithin(0);
    }
    call.exit(1, `xv6farm: ${error.message}`);
  }

  /** Only the first failure counts. */
  fail(ending: CaseEnding, detail: string, log?: Uint8Array): void {
    this.failure ??= { ending, detail, log };
    this.watchdog.stopWithin(GRACE_SECONDS);
  }

  /** Gives the guest's console to a driver that we know nothing of. */
  private async attach(call: Call, launch: Launch): Promise<void> {
    if (launch.pidFile) call.writePid(launch.pidFile);
    const driver = { ...call.console(launch.consoleFile), pid: this.options.pid() };
    const { record, status } = await this.boot(call, launch, this.over.signal, (bootOptions) =>
      launch.attach(driver, bootOptions),
    );
    // A driver that looks out for a panic, and leaves, has ended by itself.
    const left = call.saidQuit || call.signal.aborted;
    if (!(record.ending === 'panic' && left)) this.noteEnding(record);
    // If it left before the prompt came back, a timer of its own may have told it to.
    const atPrompt = Buffer.from(record.console.subarray(-2)).toString() === '$ ';
    this.hostDecided ||= (left && !atPrompt) || call.echoedKeys;
    this.cutShort ||= call.echoedKeys;
    call.exit(status);
  }

  /** Runs one guest on what is left of the budget, and records it. */
  async boot(
    call: Call,
    launch: Launch,
    signal: AbortSignal,
    run: (bootOptions: BootOptions) => Promise<BootResult>,
  ): Promise<BootResult> {
    const { separate, onBoot } = this.options;
    const most = separate ? MAX_SEPARATE_GUESTS : MAX_GUESTS;
    if (++this.started > most)
      throw new TooLargeError(`the script started more than ${most} guests`);
    onBoot?.();
    if (launch.lacking) this.lacking.add(launch.lacking);
    const budgetSeconds = Math.max(0, this.options.budgetSeconds - this.seconds);
    const bootOptions = { ...this.options, budgetSeconds, signal, listen: call.listen.bind(call) };
    this.options.blobs.offer(launch.blobs);
    const boot = await this.watchdog.pauseFor(() => run(bootOptions));
    this.records.push(boot.record);
    // It may have started from a disk that an earlier guest wrote.
    this.options.blobs.offer(launch.blobs);
    if (!separate) this.seconds += boot.seconds;
    this.hostDecided ||= boot.hostDecided || boot.cutShort === true;
    this.cutShort ||= boot.cutShort === true;
    this.cached += Number(boot.cached);
    return boot;
  }

  noteEnding({ ending, endingDetail }: GuestRecord): void {
    const fault = FAULT_OF_ENDING[ending];
    if (fault && (fault === 'farm-error' || !this.options.separate)) this.fail(fault, endingDetail);
  }
}
