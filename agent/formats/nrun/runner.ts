// Runs an N.run suite's `pre` and cases in a workspace, and says what happened in each.
import { codeVersion, create } from '../../../protocol/index.js';
import type { CaseResult, WrittenExpectations } from '../../../protocol/index.js';
import {
  complaintsIn,
  findFile,
  isOrdered,
  isPlainScript,
  type NRunCase,
  type NRunSuite,
} from '../../../suite/index.js';
import { cacheKey } from '../../cache/index.js';
import { explainBuild } from '../../explain/build-log.js';
import { EarnedCheck } from '../../shard/earned/earned.js';
import type { CaseRunner } from '../../shard/format.js';
import { DEFAULT_TIMEOUT_SECONDS, KILLED_STATUS } from '../../shard/supervise/command.js';
import { tellsOfKill, type CommandReport, type JobContext } from '../../shard/supervise/command.js';
import type { GuestSettings } from '../../shard/supervise/guests.js';
import { OUTPUT_FOLDER } from '../../shard/workspace/folder.js';
import { Workspace } from '../../shard/workspace/workspace.js';
import { watchExpectedFiles, whyUnwritten, type ExpectedFiles } from './expected-files.js';
import { layOutSuite } from './layout.js';
import { findMissing } from './missing-programs.js';
import { ShellSession } from './session.js';
import { loadState, saveState, type ShellState } from './shell-state.js';
import { factsOf } from './sources.js';
import { installStandIns, type StandIns } from './stand-ins.js';

/** What is kept of the output of a case that was stopped. */
const STOPPED_OUTPUT_BYTES = 256 << 10;
const REHEARSAL_SECONDS = 10;
const NOTHING = Buffer.alloc(0);
/** Commands with which `pre` might bring the tree, or its Makefile, itself. */
const MAKES_TREE = /\b(mkdir|git|tar|unzip|rsync|ln)\b|\bcp +-\w*[raR]/;

/** A `dialogue` only talks to a guest, so it needs no shell and no disks of its own. */
type CaseKind = 'dialogue' | 'script';

const rehearsals = new WeakMap<NRunSuite, Map<number, WrittenExpectations>>();

export class NRunRunner implements CaseRunner {
  readonly mayBringTree: boolean;
  private readonly ordered: boolean;
  private readonly session: ShellSession;

  constructor(
    private readonly workspace: Workspace<NRunSuite>,
    private readonly standIns: StandIns,
    private readonly job: JobContext,
  ) {
    this.mayBringTree = !job.options.skipPre && MAKES_TREE.test(workspace.suite.pre ?? '');
    this.ordered = isOrdered(workspace.suite, job.options.exact);
    this.session = new ShellSession(workspace, standIns, job);
  }

  get hasJobs(): boolean {
    return this.session.hasJobs;
  }

  saveState(): Uint8Array {
    return saveState(this.session.state, this.workspace.sandbox);
  }

  loadState(saved: Uint8Array): void {
    this.session.state = loadState(saved, this.workspace.sandbox);
  }

  close(): Promise<void> {
    return this.session.close();
  }

  async prepare(): Promise<CommandReport | undefined> {
    const { workspace, session, job } = this;
    if (workspace.suite.pre === undefined || job.options.skipPre) return undefined;
    const unlock = await workspace.folder.lock(job.signal);
    const report = await session
      .run({
        name: 'pre',
        shell: 'remember',
        outputs: [],
        guests: { disks: { kind: 'files' } },
        run: async (shell) => {
          const status = await shell.source(this.prePath());
          session.state = (await shell.state()) ?? session.state;
          return status;
        },
      })
      .finally(unlock);
    const { status, log, notFound } = report;
    const paths = workspace.suite.preLacks;
    const doubt = findMissing(workspace, 'pre', { notFound, printed: log, paths });
    session.state = { ...session.state, doubt, complaint: complaintsIn(String(log))[0] };
    if (status !== 0 && !report.failure) {
      const detail = `pre returned ${status}.\n${explainBuild(log)}`.trim();
      report.failure = { ending: 'build-failed', detail };
    }
    const repeatable = report.repeatable && status !== KILLED_STATUS && doubt === undefined;
    return { ...report, doubt, repeatable };
  }

  async runCase(each: NRunCase): Promise<CaseResult> {
    const { workspace, session, job } = this;
    const started = performance.now();
    const isDialogue = each.plain && each.boots && !this.ordered && !job.options.noShortcuts;
    if (!isDialogue && !session.hasJobs) await session.close();
    if (!job.inOrder) workspace.folder.restore();

    const before = session.state;
    const expectedFiles = watchExpectedFiles(workspace, each);
    const earned = EarnedCheck.start(workspace, factsOf(workspace.suite, each));
    const kind = isDialogue ? 'dialogue' : 'script';
    const { report, outputs } = await this.runScripts(each, kind, expectedFiles, earned?.watch);
    const written = await expectedFiles.confirm(outputs.out.length === 0, () =>
      this.rehearsal(each),
    );

    const { failure, guests, log, notFound } = report;
    const seen = { notFound, printed: Buffer.concat([log, outputs.err]), paths: each.lacks };
    const complaint = complaintsIn(String(log))[0] ?? before.complaint;
    const doubt =
      findMissing(workspace, `${each.stem}.run`, seen) ??
      before.doubt ??
      written.doubt ??
      whyUnwritten(each, written, complaint);
    const leftChanges = this.hasLeftChanges(before);
    if (!job.inOrder) session.state = before;

    const result = create('CaseResult', {
      number: each.number,
      ending: failure?.ending ?? 'exited',
      detail: failure?.detail ?? '',
      rc: report.status,
      ...outputs,
      expected: written.expected,
      unconfirmed: written.unconfirmed,
      guests: guests.records,
      cached: guests.allCached,
      repairs: report.repairs,
      flags: [...report.flags, ...written.flags],
      log: log.length > 0 ? log : undefined,
      leftChanges,
      doubt: doubt ?? guests.doubt,
      durationMs: performance.now() - started,
    });
    earned?.apply(result, report, report.driver);
    const killed = report.status === KILLED_STATUS || tellsOfKill(result.err);
    if (guests.cutShort) result.cutShort = true;
    if (!report.repeatable || killed || doubt !== undefined) result.hostDecided = true;
    return result;
  }

  /** Runs N.pre, N.run and N.post, and reads what they gave. */
  private async runScripts(
    each: NRunCase,
    kind: CaseKind,
    expectedFiles: ExpectedFiles,
    watch?: GuestSettings['watch'],
  ) {
    const { workspace, session } = this;
    const { files } = workspace.sandbox;
    const { out, err, other, temporary } = this.outputFiles(each);
    files.remove(other);
    const isDialogue = kind === 'dialogue';
    const guests = { watch, ...this.guestSettings(each, kind) };
    const mayBuild = each.boots && !isDialogue;
    const unlock = mayBuild ? await workspace.folder.lock(this.job.signal) : undefined;
    // Unless the suite is ordered, a guest's disk writes last for one case.
    if (!isDialogue && !this.ordered) workspace.images.watch();
    try {
      const report = await session.run({
        name: `${each.stem}.run`,
        shell: isDialogue ? 'reuse' : 'remember',
        outputs: [out, err],
        guests,
        run: async (shell) => {
          const ran = await shell.runCase(
            each,
            { out, err },
            () => expectedFiles.prepared(),
            isDialogue,
          );
          const after = ran.finished && !isDialogue ? await shell.state() : undefined;
          // The folder is not taken over: the next case must start in the same one.
          if (after) session.state = { ...session.state, script: after.script };
          return ran.rc;
        },
      });
      const postLog = report.endedShell && each.post ? await this.runPost(each, guests) : NOTHING;
      report.log = Buffer.concat([report.log, report.failure?.log ?? NOTHING, postLog]);

      const read = (path: string) =>
        workspace.readOutput(path)?.subarray(0, report.failure ? STOPPED_OUTPUT_BYTES : undefined);
      const outputs = { out: read(out) ?? NOTHING, err: read(err) ?? NOTHING, other: read(other) };
      for (const path of temporary) files.remove(path);
      return { report, outputs };
    } finally {
      workspace.images.undo();
      unlock?.();
    }
  }

  /** Where a case's output goes, and which of those files are removed once they are read. */
  private outputFiles(each: NRunCase) {
    const { workspace } = this;
    const { home, suite, inPlace } = workspace;
    const [out, err, other] = ['out', 'err', 'other'].map(
      (stream) => `${home}/${OUTPUT_FOLDER}/${each.stem}.${stream}`,
    );
    // In place, workers under other seeds may be running this very case.
    if (inPlace && each.plain && !each.pre && !each.post && !suite.sharesOutputs) {
      const own = [workspace.privateFile('out'), workspace.privateFile('err')];
      return { out: own[0], err: own[1], other, temporary: own };
    }
    const stay = inPlace || this.ordered || suite.sharesOutputs;
    return { out, err, other, temporary: stay ? [] : [out, err, other] };
  }

  private guestSettings(each: NRunCase, kind: CaseKind): GuestSettings {
    if (kind === 'script') return { disks: { kind: 'files' } };
    // In place, scripts can see anything, so only their guests are cached.
    const cacheScope = this.workspace.inPlace
      ? cacheKey(codeVersion(), each.run, this.session.state.script)
      : undefined;
    return { disks: { kind: 'overlay', copies: new Map() }, cacheScope };
  }

  /** For a case that took its shell with it. Returns what N.post printed. */
  private async runPost({ stem, post }: NRunCase, guests: GuestSettings): Promise<Buffer> {
    const nowhere = { out: '/dev/null', err: '/dev/null' };
    const { log } = await this.session.run({
      name: `${stem}.post`,
      shell: 'discard',
      outputs: [],
      guests,
      run: async (shell) => (await shell.runCase({ stem, run: '', post }, nowhere, () => {})).rc,
    });
    return log;
  }

  private hasLeftChanges(before: ShellState): boolean {
    const { folder, suite } = this.workspace;
    const inShell = this.session.state.script !== before.script || this.hasJobs;
    return this.ordered || folder.hasChanges() || inShell || suite.sharesOutputs === true;
  }

  /** Where `pre` can be sourced from. */
  private prePath(): string {
    const { suite, sandbox, home, inPlace } = this.workspace;
    const stored = findFile(suite, 'tests/pre')?.bytes;
    if (inPlace && stored && !isPlainScript(stored)) {
      return this.workspace.provide('pre', Buffer.from(suite.pre ?? '', 'latin1'));
    }
    const own = `${this.standIns.casesFolder}/pre`;
    return sandbox.files.stat(`${home}/${own}`) ? own : 'tests/pre';
  }

  /** The expected files that the suite writes for a case when there is no submission. */
  private async rehearsal(each: NRunCase): Promise<WrittenExpectations> {
    const { suite } = this.workspace;
    if (!rehearsals.has(suite)) rehearsals.set(suite, await this.rehearse());
    return rehearsals.get(suite)!.get(each.number)!;
  }

  /** Runs the whole suite on an empty tree, with a make that does nothing. */
  private async rehearse(): Promise<Map<number, WrittenExpectations>> {
    const given = this.job.options;
    const timeoutSeconds = Math.min(
      given.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS,
      REHEARSAL_SECONDS,
    );
    const options = { ...given, timeoutSeconds, skipPre: false };
    const workspace = await Workspace.open(this.workspace.given);
    let runner: NRunRunner | undefined;
    try {
      const standIns = installStandIns(workspace);
      runner = new NRunRunner(workspace, standIns, { ...this.job, options, inOrder: true });
      await workspace.folder.placeTree(() => Promise.resolve([]));
      workspace.folder.placeSuite(layOutSuite(workspace.suite, standIns.missing));
      workspace.provide('bin/make', '#!/bin/sh\n');
      await runner.prepare();
      const written = new Map<number, WrittenExpectations>();
      for (const each of workspace.suite.cases) {
        const expectedFiles = watchExpectedFiles(workspace, each);
        await runner.runScripts(each, 'script', expectedFiles);
        written.set(each.number, expectedFiles.read());
      }
      return written;
    } finally {
      await runner?.close();
      await workspace.close();
    }
  }
}
