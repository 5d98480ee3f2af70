// Runs `pre` and the cases in a workspace, and says what happened in each.
import { create } from '../../../protocol/index.js';
import type {
  CaseResult,
  Flag,
  Repair,
  RunOptions,
  WrittenExpectations,
} from '../../../protocol/index.js';
import { isOrdered, type Case, type Suite } from '../../../suite/index.js';
import type { BuildReport } from '../../build/index.js';
import { cacheKey } from '../../cache/index.js';
import { explainBuild } from '../../explain/build-log.js';
import type { Outcome } from '../../sandbox/index.js';
import { Boots, type BootsOptions, type Trouble } from '../../shard/supervise/boots.js';
import { EarnedCheck } from '../../shard/earned/earned.js';
import { ExpectedFiles } from './expected-files.js';
import { findLack } from './lacks.js';
import { FRESH_STATE, type ShellState } from './shell-state.js';
import { Shell } from './shell.js';
import { runnerVersion } from '../../shard/version.js';
import { Watchdog } from '../../shard/supervise/watchdog.js';
import { Workspace } from '../../shard/workspace/workspace.js';

const DEFAULT_TIMEOUT_SECONDS = 60;
/** What is kept of the output of a case that was stopped. */
const STOPPED_OUTPUT_BYTES = 256 << 10;
/** SIGKILL, which is how a host that is out of memory ends a process. */
const KILLED_STATUS = 137;
/** What bash, make and gcc say of a child that ended so. */
const KILLED_TEXT = /\bKilled\b|\bError 137\b/;

const REHEARSAL_SECONDS = 10;
const NOTHING = Buffer.alloc(0);
const BLOCKED_WRITE =
  /(?<=Read-only file system: .{0,99})tests\/[\w./-]+|tests\/[\w./-]+(?=.{0,30}Read-only file system)/;
const REAL_QEMU: Flag = {
  kind: 'host-decided',
  text: 'a script started QEMU itself, by its path or with a PATH of its own, so the emulator did not run that guest',
};

export interface Ran {
  /** Absent if the script ended by itself, and its builds and guests did well. */
  trouble?: Trouble;
  log: Buffer;
  repairs: Repair[];
  flags: Flag[];
  /** The commands that its shell did not find. */
  notFound: string[];
  /** Whether another run would give the same. */
  repeatable: boolean;
}

export interface RanCase {
  result: CaseResult;
  /** What its guests' records name, by digest. */
  blobs: Map<string, Uint8Array>;
  repeatable: boolean;
}

type Settings = Pick<BootsOptions, 'disks' | 'cacheScope' | 'watch'>;

const rehearsals = new WeakMap<Suite, Map<number, WrittenExpectations>>();

export class Scripts {
  /** As the last script left it, or as `pre` did if the cases do not run in order. */
  state: ShellState = FRESH_STATE;
  private readonly ordered: boolean;
  private readonly seconds: number;
  /**
   * A shell ends with its script, and takes with it all that a submission has started. It is kept
   * only for an ordered suite's background jobs, or where none of the submission's code has run:
   * starting a confined one takes 25 ms, which is most of a case.
   */
  private shell: Shell | undefined;

  /** With `inOrder`, each case starts from what the one before has left. */
  constructor(
    private readonly workspace: Workspace,
    private readonly options: RunOptions,
    private readonly inOrder: boolean,
    private readonly signal: AbortSignal,
  ) {
    this.ordered = isOrdered(workspace.suite, options.exact);
    this.seconds = options.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS;
  }

  /** Whether the scripts have left jobs running in the background. */
  get hasJobs(): boolean {
    return this.shell?.hasJobs ?? false;
  }

  async runPre(): Promise<Ran> {
    const unlock = await this.workspace.lock(this.signal);
    try {
      const settings = { disks: { kind: 'files' } as const };
      const { ran, value } = await this.supervise(
        'pre',
        settings,
        [],
        'remember',
        async (shell) => {
          const status = await shell.source(this.workspace.prePath);
          this.state = (await shell.state()) ?? this.state;
          return status ?? (await shell.end()).status;
        },
      );
      const { suite } = this.workspace;
      const seen = { notFound: ran.notFound, printed: ran.log, paths: suite.preLacks };
      const doubt = findLack(this.workspace, 'pre', seen);
      this.state = { ...this.state, doubt };
      ran.repeatable &&= value !== KILLED_STATUS && doubt === undefined;
      if (value !== 0 && !ran.trouble) {
        const detail = explainBuild(ran.log);
        ran.trouble = {
          ending: 'build-failed',
          detail: `pre returned ${value}.\n${detail}`.trim(),
        };
      }
      return ran;
    } finally {
      unlock();
    }
  }

  async runCase(each: Case): Promise<RanCase> {
    const { workspace, options } = this;
    const started = performance.now();
    // Such a case should change nothing, so it needs no shell and no disks of its own.
    const quick = each.plain && each.boots && !this.ordered && !options.noShortcuts;
    if (!quick && !this.hasJobs) await this.close();
    if (!this.inOrder) workspace.restore();

    const expectedFiles = new ExpectedFiles(workspace, each);
    const earned = workspace.inPlace ? undefined : new EarnedCheck(workspace, each);
    const before = this.state;
    const { ran, boots, rc, ...outputs } = await this.runScripts(
      each,
      quick,
      expectedFiles,
      earned?.watch,
    );
    const written = await expectedFiles.confirm(outputs.out.length === 0, async () => {
      const { suite } = workspace;
      if (!rehearsals.has(suite)) rehearsals.set(suite, await this.rehearse());
      return rehearsals.get(suite)!.get(each.number)!;
    });
    const printed = Buffer.concat([ran.log, outputs.err]);
    const seen = { notFound: ran.notFound, printed, paths: each.lacks };
    const doubt = findLack(workspace, `${each.stem}.run`, seen) ?? before.doubt ?? written.doubt;

    const leftChanges = this.ordered || this.hasLeftChanges(before);
    if (!this.inOrder) this.state = before;
    const result = create('CaseResult', {
      number: each.number,
      ending: ran.trouble?.ending ?? 'exited',
      detail: ran.trouble?.detail ?? '',
      rc,
      ...outputs,
      expected: written.expected,
      unconfirmed: written.unconfirmed,
      guests: boots.records,
      cached: boots.cached > 0 && boots.cached === boots.records.length,
      repairs: ran.repairs,
      flags: [...ran.flags, ...written.flags],
      log: ran.log.length > 0 ? ran.log : undefined,
      leftChanges,
      doubt: doubt ?? boots.doubt,
      durationMs: performance.now() - started,
    });
    if (!ran.flags.includes(REAL_QEMU)) earned?.apply(result, boots);
    const killed = rc === KILLED_STATUS || tellsOfKill(result.err);
    const repeatable = ran.repeatable && !killed && doubt === undefined;
    return { result, blobs: boots.blobs, repeatable };
  }

  private hasLeftChanges(before: ShellState): boolean {
    const { workspace, state } = this;
    const inShell = state.script !== before.script || this.hasJobs;
    return workspace.hasChanges() || inShell || workspace.suite.sharesOutputs === true;
  }

  /** Runs N.pre, N.run and N.post, and reads what they gave. */
  private async runScripts(
    each: Case,
    quick: boolean,
    expectedFiles: ExpectedFiles,
    watch?: Settings['watch'],
  ) {
    const { workspace } = this;
    const { sandbox, suite, home, inPlace } = workspace;
    // In place, workers under other seeds may be running this very case.
    const shared = inPlace && each.plain && !each.pre && !each.post && !suite.sharesOutputs;
    const [out, err, other] = ['out', 'err', 'other'].map((kind) =>
      shared && kind !== 'other'
        ? workspace.privateFile(kind)
        : `${home}/tests-out/${each.stem}.${kind}`,
    );
    sandbox.files.remove(other);

    const settings: Settings = {
      watch,
      disks: quick ? { kind: 'overlay', copies: new Map() } : { kind: 'files' },
      // In place, scripts can see anything, so only their guests are cached.
      cacheScope:
        inPlace && quick ? cacheKey(runnerVersion(), each.run, this.state.script) : undefined,
    };
    const work = async (shell: Shell) => {
      const ran = await shell.runCase(each, { out, err }, () => expectedFiles.prepared(), quick);
      const after = ran.finished && !quick ? await shell.state() : undefined;
      // Where a case left the shell would only derail the next one.
      if (after) this.state = { ...this.state, script: after.script };
      return { rc: ran.rc ?? (await shell.end()).status, skippedPost: ran.rc === undefined };
    };
    const unlock = each.boots && !quick ? await workspace.lock(this.signal) : () => undefined;
    // Unless the suite is ordered, a guest's disk writes last for one case.
    if (!quick && !this.ordered) workspace.images.watch();
    try {
      const name = `${each.stem}.run`;
      const fate = quick ? 'reuse' : 'remember';
      const { ran, boots, value } = await this.supervise(name, settings, [out, err], fate, work);
      const late = value.skippedPost && each.post ? await this.runPost(each, settings) : undefined;
      ran.log = Buffer.concat([ran.log, ran.trouble?.log ?? NOTHING, late?.log ?? NOTHING]);

      const read = (path: string) =>
        workspace.readOutput(path)?.subarray(0, ran.trouble ? STOPPED_OUTPUT_BYTES : undefined);
      const outputs = { out: read(out) ?? NOTHING, err: read(err) ?? NOTHING, other: read(other) };
      if (shared || !(inPlace || this.ordered || suite.sharesOutputs)) {
        for (const path of shared ? [out, err] : [out, err, other]) sandbox.files.remove(path);
      }
      return { ran, boots, rc: value.rc, ...outputs };
    } finally {
      workspace.images.undo();
      unlock();
    }
  }

  /** For a case that took its shell with it. */
  private async runPost({ stem, post }: Case, settings: Settings): Promise<Ran> {
    const nowhere = { out: '/dev/null', err: '/dev/null' };
    const work = (shell: Shell) => shell.runCase({ stem, run: '', post }, nowhere, () => undefined);
    return (await this.supervise(`${stem}.post`, settings, [], 'discard', work)).ran;
  }

  /** Runs the suite with no submission and a make that does nothing, for the files that it writes. */
  private async rehearse(): Promise<Map<number, WrittenExpectations>> {
    const workspace = await Workspace.open(this.workspace.given);
    const options = { ...this.options, timeoutSeconds: Math.min(this.seconds, REHEARSAL_SECONDS) };
    const scripts = new Scripts(workspace, options, true, this.signal);
    try {
      workspace.placeTree([]);
      workspace.placeSuite();
      workspace.standIns.provide('bin/make', '#!/bin/sh\n');
      if (workspace.suite.pre !== undefined) await scripts.runPre();
      const written = new Map<number, WrittenExpectations>();
      for (const each of workspace.suite.cases) {
        const expectedFiles = new ExpectedFiles(workspace, each);
        await scripts.runScripts(each, false, expectedFiles);
        written.set(each.number, expectedFiles.read());
      }
      return written;
    } finally {
      await scripts.close();
      await workspace.close();
    }
  }

  async close(): Promise<void> {
    const { shell } = this;
    this.shell = undefined;
    // Idle between scripts, it leaves when asked. Killed, its processor time would go uncounted.
    const timer = setTimeout(() => shell?.running.kill(), 1000);
    await shell?.end().finally(() => shell.takeLog());
    clearTimeout(timer);
  }

  /** Runs one script under the limits, with its calls answered. */
  private async supervise<T>(
    name: string,
    settings: Settings,
    outputs: string[],
    fate: 'remember' | 'reuse' | 'discard',
    work: (shell: Shell) => Promise<T>,
  ): Promise<{ ran: Ran; boots: Boots; value: T }> {
    const { workspace, signal, seconds } = this;
    const { sandbox, toolchain } = workspace;
    signal.throwIfAborted();
    const shell = this.shell ?? new Shell(workspace, this.state, fate === 'remember', signal);
    this.shell = shell;
    const watchdog = new Watchdog(sandbox, toolchain, seconds, () => shell.running.kill());
    watchdog.outputs = [...outputs, shell.logFile];
    const boots = new Boots(workspace, watchdog, {
      ...settings,
      seed: this.options.seed,
      budgetSeconds: seconds,
      pid: () => shell.running.pid,
    });
    const engine = this.options.engine;
    watchdog.watched =
      workspace.suite.xv6 && engine === 'builtin'
        ? shell.running.pid
        : undefined;
    const abandon = () => boots.abandon();
    signal.addEventListener('abort', abandon);
    const makes = workspace.makeStep.runs;
    let value: T;
    let outcome: Outcome | undefined;
    try {
      value = await work(shell);
      const wanted = shell.hasJobs || (fate === 'reuse' && workspace.makeStep.runs === makes);
      if (!wanted || shell.ended || watchdog.cause) {
        [this.shell, outcome] = [undefined, await shell.end()];
      }
    } finally {
      watchdog.stop();
      await boots.close().finally(() => signal.removeEventListener('abort', abandon));
    }
    signal.throwIfAborted();

    const log = shell.takeLog();
    const report = toolchain.takeReport();
    boots.noteBuild(report);
    const limit = outcome?.limit?.message ?? watchdog.cause;
    // A make that got as far as booting has built its tree, however its driver then got rid of it.
    const booted = boots.records.length > 0 && / qemu/.test(report.failure?.command ?? '');
    const failure = booted ? undefined : report.failure;
    let { trouble } = boots;
    // A make that was killed has failed too, but the limit is the cause.
    if (limit && !trouble) trouble = { ending: 'timeout', detail: `${name} ${limit}` };
    else if (failure && trouble?.ending !== 'farm-error') {
      const printed = Buffer.from(failure.log);
      const detail = `${failure.command} failed`;
      trouble = { ending: 'build-failed', detail, log: name === 'pre' ? undefined : printed };
      trouble.detail = explainBuild(printed) || detail;
    } else if (trouble?.log) trouble.detail = explainBuild(trouble.log) || trouble.detail;

    const printed = Buffer.concat([log, trouble?.log ?? Buffer.alloc(0)]);
    if (trouble && sandbox.mode !== 'confined' && printed.includes('No space left on device')) {
      trouble = { ending: 'farm-error', detail: 'the disk is full' };
    }
    const said = [printed, Buffer.from(report.failure?.log ?? '')];
    const killed = outcome?.status === KILLED_STATUS || said.some(tellsOfKill);
    const repeatable =
      !limit &&
      !killed &&
      !boots.hostDecided &&
      !watchdog.sawQemu &&
      trouble?.ending !== 'farm-error';
    const [repairs, notFound] = [repairsOf(report), shell.takeNotFound()];
    const flags = watchdog.sawQemu ? [REAL_QEMU] : [];
    if (watchdog.sawQemu) repairs.push({ name: 'advice', detail: REAL_QEMU.text, advice: true });
    const blocked = sandbox.mode === 'confined' && BLOCKED_WRITE.exec(log.toString('latin1'));
    if (blocked) flags.push(blockedWrite(name, blocked[0]));
    return { ran: { trouble, log, repairs, flags, notFound, repeatable }, boots, value };
  }
}

/** The scan took it that nothing writes there, and the sandbox was set up so. */
function blockedWrite(script: string, path: string): Flag {
  const advice = `If that is the suite's doing, list the file under "writes" in xv6farm.yaml`;
  return { kind: 'test-replaced', text: `${script} was kept from writing ${path}. ${advice}` };
}

function tellsOfKill(printed: Uint8Array): boolean {
  return KILLED_TEXT.test(Buffer.from(printed).toString('latin1'));
}

export function repairsOf({ repairs, advice }: BuildReport): Repair[] {
  return [
    ...repairs.map((repair) => ({ ...repair, advice: false })),
    ...advice.map((detail) => ({ name: 'advice', detail, advice: true })),
  ];
}
