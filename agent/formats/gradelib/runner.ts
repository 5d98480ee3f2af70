// Runs a gradelib suite's cases. Each family of tests gets a fresh copy of the built tree and a judge
// of its own, in which a test runs after all the earlier ones of its family, whoever asked for those.
import { create, type CaseResult, type Flag } from '../../../protocol/index.js';
import type { GradelibCase, GradelibSuite } from '../../../suite/index.js';
import { findProgram } from '../../sandbox/index.js';
import { EarnedCheck } from '../../shard/earned/earned.js';
import type { CaseRunner } from '../../shard/format.js';
import type { CommandReport, JobContext } from '../../shard/supervise/command.js';
import type { Failure } from '../../shard/supervise/guests.js';
import type { Workspace } from '../../shard/workspace/workspace.js';
import { Judge, type JudgeFiles } from './judge.js';
import { prebuildImage } from './prebuild.js';
import { JudgeStep, type StepReport } from './step.js';

/** The tests that one judge runs, in one state of the folder. */
interface Session {
  judge: Judge;
  /** A family's number, or `all` for the whole script in its order. */
  scope: number | 'all';
  /** The number of the last test that it ran, and that test's report. */
  reached: number;
  last: StepReport;
  /** For each family, its latest test that booted a guest. A test that boots none goes by that. */
  booted: Map<number, StepReport>;
  repeatable: boolean;
  earned?: EarnedCheck;
}

export class GradelibRunner implements CaseRunner {
  readonly mayBringTree = false;
  readonly hasJobs = false;
  private session: Session | undefined;

  constructor(
    private readonly workspace: Workspace<GradelibSuite>,
    private readonly files: JudgeFiles,
    private readonly job: JobContext,
  ) {}

  saveState(): Uint8Array {
    return new Uint8Array();
  }

  loadState(): void {}

  async prepare(): Promise<CommandReport> {
    const { workspace, files, job } = this;
    const judge = new Judge(workspace, files, job, !job.options.skipPre);
    const report = await new JudgeStep(workspace, job, judge)
      .run('make')
      .finally(() => judge.end());
    const failure = this.failureOf(report);
    const image = failure ? undefined : await prebuildImage(workspace, job);
    const repairs = [...report.repairs, ...(image?.repairs ?? [])];
    const repeatable =
      report.repeatable && image?.repeatable !== false && failure?.ending !== 'farm-error';
    return { ...report, failure, repairs, repeatable };
  }

  async runCase(each: GradelibCase): Promise<CaseResult> {
    const started = performance.now();
    let session = await this.runUpTo(each, this.job.inOrder ? 'all' : each.group);
    // The test may lean on an earlier one without naming it as its parent.
    const raised = this.failureOf(session.last)?.ending === 'farm-error' && session.last.end?.error;
    if (raised && session.scope !== 'all' && each.group > 1) {
      const inOrder = await this.runUpTo(each, 'all');
      if (inOrder.reached === each.number) session = inOrder;
    }
    return { ...this.resultOf(each, session), durationMs: performance.now() - started };
  }

  async close(): Promise<void> {
    const { session, workspace } = this;
    this.session = undefined;
    if (!session) return;
    await session.judge.end();
    workspace.sandbox.files.remove(session.judge.logFile);
    if (workspace.folder.hasChanges()) workspace.folder.restore();
  }

  /** Stops early if the judge can go no further. Its last report then stands for `each`. */
  private async runUpTo(each: GradelibCase, scope: Session['scope']): Promise<Session> {
    const { workspace, job } = this;
    const { cases } = workspace.suite;
    const old = this.session;
    // In order, a test that stopped the judge costs only its own family.
    const isFresh = old?.scope !== scope || old.reached >= each.number;
    const restarts = !isFresh && isStopped(old) && cases[old.reached - 1]?.group !== each.group;
    const session = isFresh || restarts ? await this.open(scope) : old;
    const isWanted = ({ number, group }: GradelibCase) =>
      number > session.reached &&
      number <= each.number &&
      (group === each.group || (scope === 'all' && !job.inOrder));
    for (const test of cases.filter(isWanted)) {
      if (isStopped(session)) break;
      const step = new JudgeStep(workspace, job, session.judge);
      const report = await step.run(`"${test.description}"`, test.index, session.earned?.watch);
      [session.last, session.reached] = [report, test.number];
      if (hasBooted(report)) session.booted.set(test.group, report);
      session.repeatable &&= report.repeatable && report.hostPrograms.length === 0;
    }
    return session;
  }

  private async open(scope: Session['scope']): Promise<Session> {
    const { workspace, files, job } = this;
    await this.close();
    const judge = new Judge(workspace, files, job, false);
    const last = await new JudgeStep(workspace, job, judge).run(workspace.suite.script);
    const earned = EarnedCheck.start(workspace, {
      boots: true,
      command: '',
      scripts: () => '',
      sourcesOf: (program, all) => all.filter(({ name }) => name === `${program}.c`),
    });
    const { repeatable } = last;
    this.session = { judge, scope, reached: 0, last, booted: new Map(), repeatable, earned };
    return this.session;
  }

  /** Why a step has no grade, or one that the build or a limit overrules. */
  private failureOf({ failure, end, inSubmission, log }: StepReport): Failure | undefined {
    const { suite, sandbox } = this.workspace;
    const noMark = (cause: string): Failure => ({
      ending: 'farm-error',
      detail: `${suite.script} gave no verdict: ${cause}`,
    });
    if (failure?.ending === 'farm-error') return failure;
    if (end?.passed) return undefined;
    if (failure?.ending === 'timeout' && !inSubmission) return noMark(failure.detail);
    if (failure) return failure;
    if (end) return end.error === undefined ? undefined : noMark(end.error);
    if (!findProgram('python3', sandbox.env.PATH)) return noMark('python3 is not installed');
    return noMark(log.toString().trim().split('\n').at(-1) || 'its process died');
  }

  private resultOf(each: GradelibCase, session: Session): CaseResult {
    const { last } = session;
    const { passed = false, reason = '', score = 0, out = '' } = last.end ?? {};
    const cause = this.failureOf(last);
    // A script that fails would fail again, so that is a doubt, which is not retried.
    const isScripts = cause?.ending === 'farm-error' && last.failure?.ending !== 'farm-error';
    const failure = isScripts ? undefined : cause;
    const log = Buffer.concat([last.log, failure?.log ?? Buffer.alloc(0)]);
    const isPartial = score > 0 && score < each.points;
    // A test that runs only host programs has nothing to do with an earlier test's guest.
    const earlier = last.hostPrograms.length === 0 ? session.booted.get(each.group) : undefined;
    const booted = hasBooted(last) ? last : earlier;
    const slow = booted && !passed ? slowFlags(each, booted) : [];
    const result = create('CaseResult', {
      number: each.number,
      ending: failure?.ending ?? 'exited',
      detail: failure?.detail ?? '',
      rc: passed ? 0 : 1,
      out: Buffer.from(out),
      grade: { passed: passed && !cause, text: reason, score: isPartial ? score : undefined },
      guests: booted?.guests.records ?? [],
      repairs: last.repairs,
      flags: [...last.flags, ...hostFlags(each, last), ...slow],
      log: log.length > 0 ? log : undefined,
      leftChanges: this.job.inOrder,
      doubt: isScripts ? cause.detail : last.guests.doubt,
    });
    session.earned?.flagReplaced(result);
    const onQemu = this.job.options.engine === 'qemu';
    if (!session.repeatable || onQemu || cause?.ending === 'farm-error') result.hostDecided = true;
    return result;
  }
}

function isStopped({ last }: Session): boolean {
  return !last.end || last.end.error !== undefined;
}

function hasBooted({ guests, ranQemu }: StepReport): boolean {
  return guests.records.length > 0 || ranQemu;
}

/** A program on the host that passes a test which does not time it would pass on any host. */
function hostFlags({ description }: GradelibCase, { hostPrograms, end }: StepReport): Flag[] {
  if (hostPrograms.length === 0 || (end?.passed && !end.timed)) return [];
  const text = `"${description}" runs ${hostPrograms[0]} on the host, whose speed and load may have decided it`;
  return [{ kind: 'host-decided', text }];
}

/** For a test that has failed, perhaps only because the guest that it goes by was slow. */
function slowFlags({ description }: GradelibCase, booted: StepReport): Flag[] {
  if (booted.ranQemu && booted.end?.out.includes('Timeout!')) {
    const text = `"${description}" ran out of time under QEMU, so the host's speed and load may have decided it`;
    return [{ kind: 'host-decided', text }];
  }
  // Guest time is not QEMU's time, so a guest that is only slow might have finished there.
  const text = `"${description}" ran out of time while its guest was still printing`;
  return booted.wasGettingOn ? [{ kind: 'slow', text }] : [];
}
