// Runs a course's grader once, and turns what it reported into the one provisional case's result.
// That case passes if the grader gave usable results, whatever they are.
import { create, endedBadly, quote, type CaseResult, type Flag } from '../../../protocol/index.js';
import { loadResultsReader, MAKEFILES, ruleOf, scriptText } from '../../../suite/index.js';
import type { CommandSuite, GraderReport } from '../../../suite/index.js';
import { EarnedCheck, type CaseFacts } from '../../shard/earned/earned.js';
import type { CaseRunner } from '../../shard/format.js';
import { superviseCommand, tellsOfKill } from '../../shard/supervise/command.js';
import type { CommandReport, JobContext } from '../../shard/supervise/command.js';
import type { GuestSettings } from '../../shard/supervise/guests.js';
import { shorten } from '../../shard/supervise/log.js';
import type { Workspace } from '../../shard/workspace/workspace.js';
import { tieGuests } from './tie-guests.js';

const NOTHING = Buffer.alloc(0);
const KEPT_BYTES = 1 << 20;
const USUAL_FILES = [
  'results.json',
  'results/results.json',
  'junit.xml',
  'results.xml',
  'report.xml',
  'test-results.xml',
];
const COMPILER_ERROR =
  /\berror: |\bError: |undefined reference|No rule to make target|missing separator/;

interface GraderRun {
  report: CommandReport;
  rc: number;
  out: Buffer;
  err: Buffer;
  files: string[];
  /** How many bytes each stream held as each guest started. */
  starts: { out: number; err: number }[];
}

export class GraderRunner implements CaseRunner {
  readonly mayBringTree = false;
  readonly hasJobs = false;

  constructor(
    private readonly workspace: Workspace<CommandSuite>,
    private readonly job: JobContext,
  ) {}

  // The grader does its own building, so there is no set-up, and no state from one.
  prepare = (): Promise<undefined> => Promise.resolve(undefined);
  saveState = (): Uint8Array => NOTHING;
  loadState(): void {}
  close = (): Promise<void> => Promise.resolve();

  async runCase(): Promise<CaseResult> {
    const { workspace } = this;
    const started = performance.now();
    workspace.folder.restore();
    const flags = this.changedRules();
    const earned = EarnedCheck.start(workspace, this.facts());
    const run = await this.runGrader(earned?.watch);
    const { report, rc, out, err, files } = run;
    const guests = report.guests.records;
    const { readResults } = await loadResultsReader();
    const guestFailed = guests.some(endedBadly);
    const read = readResults(workspace.suite, {
      rc,
      out: String(out),
      err: String(err),
      files,
      guestFailed,
      limit: report.failure?.ending === 'timeout' ? report.failure.detail : undefined,
    });

    const result = create('CaseResult', {
      ...outcomeOf(run, read, workspace.suite),
      rc,
      guests,
      repairs: report.repairs,
      flags: [...flags, ...report.flags, ...this.changedFiles()],
      cutShort: report.guests.cutShort,
    });
    if ('advice' in read && read.advice)
      result.repairs.push({ name: 'advice', detail: read.advice, advice: true });
    result.doubt ??= hostFault(err) ?? report.guests.doubt;
    // Before the result has its output: a grader's words are its own, and need come from no guest.
    if (result.detail === '' && result.named.some(({ grade }) => grade.passed || grade.score)) {
      const wasCalled = /qemu/.test(this.facts().scripts());
      earned?.apply(result, report, { wasCalled, makeOutput: [], imitated: false });
    }
    [result.out, result.err] = [out.subarray(-KEPT_BYTES), err.subarray(-KEPT_BYTES)];
    result.log ??= shorten(Buffer.concat([out, err]));
    if (!report.repeatable || tellsOfKill(err) || result.doubt !== undefined)
      result.hostDecided = true;
    // So that the next seed starts from the checkpoint.
    workspace.folder.hasChanges();
    return { ...result, durationMs: performance.now() - started };
  }

  private async runGrader(watch: GuestSettings['watch']): Promise<GraderRun> {
    const { workspace, job } = this;
    const { sandbox, suite, home, folder } = workspace;
    const [out, err] = [workspace.privateFile('out'), workspace.privateFile('err')];
    const paths = (suite.resultsFile ? [suite.resultsFile] : USUAL_FILES).map(
      (path) => `${home}/${path}`,
    );
    const changedAt = (path: string) => sandbox.files.stat(path)?.ctimeMs;
    const before = paths.map(changedAt);
    const sizeOf = (path: string) => sandbox.files.stat(path)?.size ?? 0;
    const starts: GraderRun['starts'] = [];
    const onBoot = () => void starts.push({ out: sizeOf(out), err: sizeOf(err) });

    const unlock = await folder.lock(job.signal);
    try {
      const running = sandbox.start({
        argv: [
          'bash',
          '--noprofile',
          '--norc',
          '-c',
          `exec >>${quote(out)} 2>>${quote(err)}\n${suite.command}`,
        ],
        cwd: home,
        // Unbuffered, so that a result is printed before the next guest starts.
        env: {
          ...workspace.env,
          PYTHONUNBUFFERED: '1',
          PYTHONDONTWRITEBYTECODE: '1',
          PYTHONHASHSEED: '0',
        },
        readOnly: folder.guarded,
        signal: job.signal,
      });
      let rc = 0;
      const report = await superviseCommand(workspace, job, {
        name: 'The grader',
        running,
        outputs: [out, err],
        guests: { disks: { kind: 'files' }, watch, separate: true, onBoot },
        takeLog: () => NOTHING,
        finish: () => running.done.then((exit) => ((rc = exit.status), exit)),
      });
      const read = (path: string) => workspace.readOutput(path) ?? NOTHING;
      // A results file that was there before may be the submission's, or an earlier run's.
      const written = paths.filter(
        (path, at) => ![undefined, before[at]].includes(changedAt(path)),
      );
      return {
        report,
        rc,
        out: read(out),
        err: read(err),
        files: written.map((path) => String(read(path))),
        starts,
      };
    } finally {
      for (const path of [out, err]) sandbox.files.remove(path);
      unlock();
    }
  }

  private facts(): CaseFacts {
    const { command, files, scripts, xv6 } = this.workspace.suite;
    const own = files.filter(({ path }) => scripts.includes(path));
    return {
      boots: xv6,
      command,
      scripts: () => [command, ...own.map(({ bytes }) => scriptText(bytes))].join('\n'),
      sourcesOf: (program, all) => all.filter(({ name }) => name === `${program}.c`),
    };
  }

  /** A grader that is a target of the tree's Makefile is the submission's to rewrite. */
  private changedRules(): Flag[] {
    const { suite, sandbox, home, inPlace } = this.workspace;
    const own = MAKEFILES.map((name) => sandbox.files.read(`${home}/${name}`)).find(Boolean);
    return Object.entries(inPlace ? {} : (suite.rules ?? {}))
      .filter(([target, rule]) => ruleOf(scriptText(own ?? NOTHING), target) !== rule)
      .map(([target]) => ({
        kind: 'test-replaced',
        text: `its Makefile's rule for "${target}", which runs the grader, is not the course's`,
      }));
  }

  /** The grader's files that could not be made read-only, or were moved aside. */
  private changedFiles(): Flag[] {
    const { suite, sandbox, home, inPlace } = this.workspace;
    const changed = (inPlace ? [] : suite.files).find(({ path, bytes }) => {
      const now = suite.writable.includes(path)
        ? undefined
        : this.workspace.readOutput(`${home}/${path}`);
      const isWhole = bytes.length <= sandbox.limits.outputBytes;
      return now && isWhole && !now.equals(bytes) && scriptText(now) !== scriptText(bytes);
    });
    const advice = `If that is the grader's doing, list it under "writes" in xv6farm.yaml`;
    return changed
      ? [
          {
            kind: 'test-replaced',
            text: `the course's ${changed.path} was changed while the grader ran. ${advice}`,
          },
        ]
      : [];
  }
}

function outcomeOf(run: GraderRun, read: GraderReport, suite: CommandSuite): Partial<CaseResult> {
  const { failure, guests } = run.report;
  const noMark = (doubt: string) => ({ doubt, grade: create('Grade', {}) });
  if (failure?.ending === 'farm-error') return { ending: failure.ending, detail: failure.detail };

  // The grader's own make fails with its tests. And a tree that has booted did build.
  const isGrader =
    /^\s*g?make\b/.test(suite.command) && !COMPILER_ERROR.test(String(failure?.log ?? ''));
  const unbuilt =
    failure?.ending === 'build-failed' && !isGrader && guests.records.length === 0
      ? failure
      : undefined;
  const cases = 'cases' in read ? read.cases : [];
  const earnedAny = cases.some(({ passed, points, score }) => score ?? (passed && points));
  const isExitAlone = cases.length === 1 && cases[0].title === suite.command;
  if (unbuilt && (!earnedAny || (isExitAlone && suite.xv6)))
    return { ending: 'build-failed', detail: unbuilt.detail, log: unbuilt.log };
  if ('fault' in read) return noMark(read.fault);

  const { from } = read;
  const starts =
    from && run.starts.map((sizes) => String(run[from].subarray(0, sizes[from])).length);
  const tied = tieGuests(cases, guests.records, starts);
  const named = cases.map(({ title, points, passed, score, text }, at) => ({
    title,
    points,
    grade: { passed, score, text },
    guests: tied[at],
  }));
  const shown = unbuilt && suite.xv6 ? { detail: unbuilt.detail, log: unbuilt.log } : {};
  return { ...shown, named, grade: create('Grade', { passed: true }) };
}

/** What the grader complained of that is the fault of the host or of our sandbox. */
function hostFault(err: Buffer): string | undefined {
  const text = String(err.subarray(0, KEPT_BYTES));
  const missing = /^.*: (\S+): command not found$/m.exec(text)?.[1];
  if (missing) return `The grader needs ${missing}, which is not installed where it ran.`;
  const blocked = /^(?!chmod).*Read-only file system.*/m.exec(text)?.[0].slice(0, 300);
  return (
    blocked &&
    `The grader was kept from writing a file: ${blocked}. If it is one of the course's, list it under "writes" in xv6farm.yaml.`
  );
}
