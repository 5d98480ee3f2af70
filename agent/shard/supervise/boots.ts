// Answers the calls of one script's stand-ins: boots its guests, and notes how each one ended.
import { posix } from 'node:path';
import type { CaseEnding, GuestEnding, GuestRecord } from '../../../protocol/index.js';
import { findFile, scriptText, STOCK_DRIVER } from '../../../suite/index.js';
import { readDialogue, stockDialogue, type DialogueScript } from '../../../suite/index.js';
import type { BuildReport } from '../../build/index.js';
import { FAREWELL, throughTerminal } from '../../guest/escapes.js';
import { findProgram, TooLargeError } from '../../sandbox/index.js';
import type { Call } from './calls.js';
import { EngineError, NoImageError, type Boot, type Launch, type Terms } from '../engines/engine.js';
import type { Watchdog } from './watchdog.js';
import type { Workspace } from '../workspace/workspace.js';

const MAX_GUESTS = 64;
const MAX_DRIVER_BYTES = 1 << 20;
/** For a script to end in, once its guest has ended badly. */
const GRACE_SECONDS = 5;

const FATAL: Partial<Record<GuestEnding, CaseEnding>> = {
  panic: 'crashed',
  reset: 'crashed',
  timeout: 'timeout',
  'output-limit': 'timeout',
  unsupported: 'farm-error',
};

export interface Trouble {
  ending: CaseEnding;
  detail: string;
  /** For a failed build, what it printed. */
  log?: Uint8Array;
}

export interface BootsOptions extends Omit<Terms, 'signal' | 'listen'> {
  /** The script's root process. */
  pid(): number | undefined;
}

export class Boots {
  readonly records: GuestRecord[] = [];
  /** What the records name, by digest. */
  readonly blobs = new Map<string, Uint8Array>();
  /** The first thing that settled the verdict. */
  trouble: Trouble | undefined;
  hostDecided = false;
  /** How many of the guests were answered from the cache. */
  cached = 0;
  /** What its guests had to do without. */
  private readonly lacking = new Set<string>();
  /** What the makes of the stock driver printed, apart from their guests. */
  readonly makeOutput: Buffer[] = [];
  /** Whether such a make played the guest's part: it succeeded or prompted, with no QEMU. */
  imitated = false;
  usedExpect = false;
  /** The script's makes that were to boot a guest. */
  qemuMakes: string[] = [];
  private seconds = 0;
  private started = 0;
  private readonly open = new Map<Call, Promise<void>>();
  private readonly over = new AbortController();
  private fault: unknown;

  constructor(
    private readonly workspace: Workspace,
    private readonly watchdog: Watchdog,
    private readonly options: BootsOptions,
  ) {
    workspace.calls.handler = (call) => {
      const answered = this.answer(call).catch((error) => this.refuse(call, error));
      this.open.set(call, answered);
      void answered.then(() => this.open.delete(call));
    };
  }

  /** Call with the report on the script's builds, which gains advice on what its guests lacked. */
  noteBuild(report: BuildReport): void {
    this.workspace.provenance.follow(report.steps);
    this.qemuMakes = report.qemuMakes;
    report.advice.push(...this.lacking);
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
    if (this.trouble) return call.exit(1);
    if (call.verb === 'expect') return this.expect(call);
    const engine = await this.workspace.engine();
    this.workspace.images.note(call.args, call.cwd);
    const command = engine.delegate(call.args);
    if (command) {
      this.hostDecided ||= !call.args.some((flag) => /^--?(h|help|version)$/.test(flag));
      return call.become(command);
    }
    if (this.workspace.makeStep.takeProbe(call, engine)) return;
    await this.attach(call, engine.prepare(call.args, call.cwd, call.verb));
  }

  private refuse(call: Call, error: unknown): void {
    if (error instanceof NoImageError) this.settle('build-failed', error.message);
    else if (error instanceof EngineError) this.settle('farm-error', error.message);
    else if (error instanceof TooLargeError) this.settle('timeout', error.message);
    else if ((error as Error).name === 'AbortError') this.hostDecided = true;
    else {
      this.fault ??= error;
      this.watchdog.hurry(0);
    }
    call.exit(1, `xv6farm: ${(error as Error).message}`);
  }

  private settle(ending: CaseEnding, detail: string, log?: Uint8Array): void {
    this.trouble ??= { ending, detail, log };
    this.watchdog.hurry(GRACE_SECONDS);
  }

  private async expect(call: Call): Promise<void> {
    const { suite, sandbox } = this.workspace;
    this.usedExpect = true;
    const [word = '-', ...args] = call.args[0] === '-f' ? call.args.slice(1) : call.args;
    const tester = suite.testers.find((each) => each.word === word);
    const bytes =
      (tester && findFile(suite, tester.path)?.bytes) ??
      (tester ? undefined : sandbox.files.read(posix.resolve(call.cwd, word), MAX_DRIVER_BYTES));
    const isStock = !bytes && posix.basename(word) === STOCK_DRIVER;
    const script =
      bytes && !this.workspace.given.options.noShortcuts
        ? readDialogue(Buffer.from(scriptText(bytes), 'latin1').toString(), args)
        : undefined;
    if (script || isStock) return this.shortCut(call, script ?? stockDialogue(args));

    const program = findProgram('expect', sandbox.env.PATH);
    if (!program)
      throw new EngineError(`${word} needs expect, which is not installed. Install it.`);
    // The suite's copy is the one without CRs, and is there even if the path is the author's own.
    const copy = tester && this.workspace.standIns.copies.get(tester.path);
    call.become(copy ? [program, copy, ...args] : [program, ...call.args]);
  }

  /** Prints what the stock driver would: its whole terminal. */
  private async shortCut(call: Call, { makeArguments, commands }: DialogueScript): Promise<void> {
    const made = await this.workspace.makeStep.run(call, makeArguments, this.watchdog);
    const spawned = Buffer.from(`spawn make ${makeArguments.join(' ')}\n`);
    const show = (...parts: Uint8Array[]) => call.print(throughTerminal(Buffer.concat(parts)));
    this.makeOutput.push(made.before, made.after);
    if (!made.launch) {
      this.imitated = made.status === 0 || made.before.includes('init: starting sh');
      this.settle(
        'build-failed',
        `make ${makeArguments.join(' ')} did not start QEMU`,
        made.before,
      );
      show(spawned, made.before);
      return call.exit(1);
    }
    const { launch } = made;
    if (launch.consoleFile !== undefined) {
      this.settle('timeout', "QEMU's -serial leads away from the driver, which waits for a prompt");
      show(spawned, made.before);
      return call.exit(1);
    }
    const { record } = await this.boot(call, launch, call.signal, (terms) =>
      launch.converse(commands, terms),
    );
    const quit = record.ending === 'quit';
    show(spawned, made.before, record.console, Buffer.from(quit ? FAREWELL : ''), made.after);
    this.judge(record);
    // When QEMU goes first, expect fails at its next `send`.
    call.exit(quit ? 0 : 1);
  }

  /** Gives the guest's console to a driver that we know nothing of. */
  private async attach(call: Call, launch: Launch): Promise<void> {
    if (launch.pidFile) call.writePid(launch.pidFile);
    const driver = { ...call.console(launch.consoleFile), pid: this.options.pid() };
    const { record, status } = await this.boot(call, launch, this.over.signal, (terms) =>
      launch.attach(driver, terms),
    );
    // A driver that looks out for a panic, and leaves, has ended by itself.
    const left = call.saidQuit || call.signal.aborted;
    if (!(record.ending === 'panic' && left)) this.judge(record);
    // If it left before the prompt came back, a timer of its own may have told it to.
    const atPrompt = Buffer.from(record.console.subarray(-2)).toString() === '$ ';
    this.hostDecided ||= left && !atPrompt;
    call.exit(status);
  }

  private async boot(
    call: Call,
    launch: Launch,
    signal: AbortSignal,
    run: (terms: Terms) => Promise<Boot>,
  ) {
    if (++this.started > MAX_GUESTS) {
      throw new TooLargeError(`the script started more than ${MAX_GUESTS} guests`);
    }
    if (launch.lacking) this.lacking.add(launch.lacking);
    const budgetSeconds = Math.max(0, this.options.budgetSeconds - this.seconds);
    const terms = { ...this.options, budgetSeconds, signal, listen: call.listen.bind(call) };
    const boot = await this.watchdog.excuse(() => run(terms));
    this.records.push(boot.record);
    for (const [digest, bytes] of launch.blobs) this.blobs.set(digest, bytes);
    this.seconds += boot.seconds;
    this.hostDecided ||= boot.hostDecided;
    this.cached += Number(boot.cached);
    return boot;
  }

  private judge({ ending, endingDetail }: GuestRecord): void {
    if (FATAL[ending]) this.settle(FATAL[ending], endingDetail);
  }
}
