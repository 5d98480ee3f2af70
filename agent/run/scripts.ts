// Runs `pre` and the cases in a workspace, and says what happened in each.
import { create } from '../../protocol/index.js';
import type { CaseResult, Repair, RunOptions, WrittenExpectations } from '../../protocol/index.js';
import { isOrdered, STREAMS, type Case } from '../../suite/index.js';
import type { BuildReport } from '../build/index.js';
import { cacheKey } from '../cache/index.js';
import { explainBuild } from '../explain/build-log.js';
import type { Outcome } from '../sandbox/index.js';
import { Boots, type BootsOptions, type Trouble } from './boots.js';
import { stampOf } from './checkpoint.js';
import { EarnedCheck } from './earned.js';
import { FRESH_STATE, type ShellState } from './shell-state.js';
import { Shell } from './shell.js';
import { hasShortCut } from './stand-ins.js';
import { Watchdog } from './watchdog.js';
import type { Workspace } from './workspace.js';

const DEFAULT_TIMEOUT_SECONDS = 60;
/** What is kept of the output of a case that was stopped. */
const STOPPED_OUTPUT_BYTES = 256 << 10;
/** SIGKILL, which is how a host that is out of memory ends a process. */
const KILLED_STATUS = 137;
/** What bash, make and gcc say of a child that ended so. */
const KILLED_TEXT = /\bKilled\b|\bError 137\b/;

export interface Ran {
  /** Absent if the script ended by itself, and its builds and guests did well. */
  trouble?: Trouble;
  log: Buffer;
  repairs: Repair[];
  /** Whether another run would give the same. */
  repeatable: boolean;
}

export interface RanCase {
  result: CaseResult;
  /** What its guests' records name, by digest. */
  blobs: Map<string, Uint8Array>;
  repeatable: boolean;
}

type Settings = Pick<BootsOptions, 'disks' | 'fromStart' | 'cacheScope' | 'onLaunch' | 'watch'>;

export class Scripts {
  /** As the last script left it, or in a split suite as `pre` did. */
  state: ShellState = FRESH_STATE;
  private readonly ordered: boolean;
  private readonly seconds: number;
  /**
   * A shell ends with its script, and takes with it all that a submission has started. It is kept
   * only for an ordered suite's background jobs, or where none of the submission's code has run:
   * starting a confined one takes 25 ms, which is most of a case.
   */
  private shell: Shell | undefined;
  /** Whether a script, and not just a driver's make, has had the folder since its checkpoint. */
  private disturbed = true;

  /** `version` covers our own code, for the keys of cached guests. */
  constructor(
    private readonly workspace: Workspace,
    private readonly options: RunOptions,
    private readonly version: string,
    private readonly signal: AbortSignal,
  ) {
    this.ordered = isOrdered(workspace.suite, options.exact);
    this.seconds = options.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS;
  }

  async runPre(): Promise<Ran> {
    const unlock = await this.workspace.lock(this.signal);
    try {
      const settings = { disks: { kind: 'files' } as const, fromStart: false, onLaunch() {} };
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
      ran.repeatable &&= value !== KILLED_STATUS;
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
    const { workspace, options, ordered } = this;
    const { sandbox, suite, home, inPlace } = workspace;
    const started = performance.now();
    // Such a case changes no file, unless its driver's make does, which MakeStep sees to.
    const quick =
      each.plain &&
      each.boots &&
      !ordered &&
      suite.testers.every((tester) => tester.role !== 'driver' || hasShortCut(suite, tester)) &&
      !`${each.pre} ${each.run} ${each.post}`.includes('tests-out');
    if (!ordered && !quick) await this.close();
    if (!ordered && (this.disturbed || !quick)) workspace.restore();
    this.disturbed = !quick;
    workspace.changed ||= !quick;

    // In place, workers under other seeds may be running this very case.
    const shared = inPlace && each.plain && !each.pre && !each.post;
    const [out, err, other] = ['out', 'err', 'other'].map((kind) =>
      shared && kind !== 'other'
        ? workspace.privateFile(kind)
        : `${home}/tests-out/${each.stem}.${kind}`,
    );
    sandbox.files.remove(other);

    const unlock = each.boots && !quick ? await workspace.lock(this.signal) : () => undefined;
    const ownsDisks = options.exact || !(inPlace || quick);
    const earned = inPlace ? undefined : new EarnedCheck(workspace, each);
    const settings: Settings = {
      watch: earned?.watch,
      disks: ownsDisks ? { kind: 'files' } : { kind: 'overlay', copies: new Map() },
      fromStart: quick && !inPlace,
      // In place, scripts can see anything, so only their guests are cached.
      cacheScope:
        inPlace && quick ? cacheKey(this.version, each.run, this.state.script) : undefined,
      onLaunch: unlock,
    };
    const readExpected = this.watchExpected(each);
    let expected: WrittenExpectations | undefined;
    const { ran, boots, value } = await this.supervise(
      `${each.stem}.run`,
      settings,
      [out, err],
      ordered ? 'remember' : quick ? 'reuse' : 'discard',
      async (shell) => {
        const ran = await shell.runCase(
          each,
          { out, err },
          () => (expected = readExpected()),
          quick,
        );
        const after = ran.finished && ordered ? await shell.state() : undefined;
        // Where a case left the shell would only derail the next one.
        if (after) this.state = { ...after, folder: this.state.folder };
        return { rc: ran.rc ?? (await shell.end()).status, skippedPost: ran.rc === undefined };
      },
    ).finally(unlock);

    const logs = [ran.log, ran.trouble?.log ?? Buffer.alloc(0)];
    if (value.skippedPost && each.post) {
      const post = { stem: each.stem, run: '', post: each.post };
      const nowhere = { out: '/dev/null', err: '/dev/null' };
      const late = await this.supervise(`${each.stem}.post`, settings, [], 'discard', (shell) =>
        shell.runCase(post, nowhere, () => undefined),
      );
      logs.push(late.ran.log);
    }

    const read = (path: string) =>
      workspace.readOutput(path)?.subarray(0, ran.trouble ? STOPPED_OUTPUT_BYTES : undefined);
    const log = Buffer.concat(logs);
    const result = create('CaseResult', {
      number: each.number,
      ending: ran.trouble?.ending ?? 'exited',
      detail: ran.trouble?.detail ?? '',
      rc: value.rc,
      out: read(out) ?? Buffer.alloc(0),
      err: read(err) ?? Buffer.alloc(0),
      other: read(other),
      expected,
      guests: boots.records,
      cached: boots.cached > 0 && boots.cached === boots.records.length,
      repairs: ran.repairs,
      log: log.length > 0 ? log : undefined,
      flags: [...boots.lacking].map((text) => ({ kind: 'missing-device', text })),
    });
    earned?.apply(result, boots);
    if (shared || (!inPlace && !ordered)) {
      for (const path of shared ? [out, err] : [out, err, other]) sandbox.files.remove(path);
    }
    result.durationMs = performance.now() - started;
    const killed = value.rc === KILLED_STATUS || tellsOfKill(result.err);
    return { result, blobs: boots.blobs, repeatable: ran.repeatable && !killed };
  }

  async close(): Promise<void> {
    const { shell } = this;
    this.shell = undefined;
    // Idle between scripts, it leaves when asked. Killed, its processor time would go uncounted.
    const timer = setTimeout(() => shell?.running.kill(), 1000);
    await shell?.end().finally(() => shell.takeLog());
    clearTimeout(timer);
  }

  /** Returns the function that, after N.pre, reads the expected files that the suite has written. */
  private watchExpected(each: Case): () => WrittenExpectations | undefined {
    const { sandbox, home, casesFolder, inPlace } = this.workspace;
    const pathOf = (stream: string) => `${home}/${casesFolder}/${each.stem}.${stream}`;
    const stamp = (stream: string) => stampOf(sandbox.files.stat(pathOf(stream)));
    // A change that no script accounts for may be the submission's work.
    const trusted = inPlace ? each.pre !== undefined : each.preTrusted;
    // And in an ordered suite it has had the folder since `pre`.
    for (const stream of this.ordered ? (trusted ? STREAMS : each.writes) : []) {
      this.workspace.restoreFile(pathOf(stream));
    }
    const before = trusted ? STREAMS.map(stamp) : undefined;
    return () => {
      const written = STREAMS.filter(
        (stream, at) => each.writes.includes(stream) || (before && before[at] !== stamp(stream)),
      );
      const contents = written.map((stream) => [stream, this.workspace.readOutput(pathOf(stream))]);
      return written.length > 0 ? Object.fromEntries(contents) : undefined;
    };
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
    shell.hasJobs = false;
    const watchdog = new Watchdog(sandbox, toolchain, seconds, () => shell.running.kill());
    watchdog.outputs = [...outputs, shell.logFile];
    const boots = new Boots(workspace, watchdog, {
      ...settings,
      seed: this.options.seed,
      budgetSeconds: seconds,
      pid: () => shell.running.pid,
    });
    const abandon = () => boots.abandon();
    signal.addEventListener('abort', abandon);
    const makes = workspace.makeStep.runs;
    let value: T;
    let outcome: Outcome | undefined;
    try {
      value = await work(shell);
      const wanted =
        fate === 'reuse' ? workspace.makeStep.runs === makes : this.ordered && shell.hasJobs;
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
    const repeatable = !limit && !killed && !boots.hostDecided && trouble?.ending !== 'farm-error';
    return { ran: { trouble, log, repairs: repairsOf(report), repeatable }, boots, value };
  }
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
