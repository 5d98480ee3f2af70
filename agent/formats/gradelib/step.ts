// Supervises one step of the judge, which is its set-up or one test: answers its messages, and
// boots the guests that it asks for.
import { architectureOfFlags } from '../../arch/index.js';
import { posix } from 'node:path';
import type { ProgramWatch } from '../../guest/index.js';
import { TooLargeError } from '../../sandbox/index.js';
import { EngineError, NoImageError } from '../../shard/engines/engine.js';
import type { GuestEngine, Launch } from '../../shard/engines/engine.js';
import type { Call } from '../../shard/supervise/calls.js';
import { superviseCommand } from '../../shard/supervise/command.js';
import type { CommandReport, JobContext } from '../../shard/supervise/command.js';
import type { CommandGuests, DriverStandIn } from '../../shard/supervise/guests.js';
import type { Workspace } from '../../shard/workspace/workspace.js';
import type { Judge, JudgeRequest, RunRequest, TestEnd } from './judge.js';
import type { RunAnswer } from './lockstep.js';

/** Programs whose results depend on their input alone. */
const BUILD_TOOL = /(^|-)(g?make|addr2line|objdump|readelf|nm|size|grep|diff|cmp|cat|cp|rm|wc)$/;
/** Under real QEMU, the time of a test's guests counts against its limit. */
const QEMU_TEST_SECONDS = 1800;

export interface StepReport extends CommandReport {
  /** Absent if the judge died, or was stopped. */
  end?: TestEnd;
  /** The programs that it ran on the host, other than build tools. */
  hostPrograms: string[];
  /** Whether the submission's code may have been running on the host when the step ended. */
  inSubmission: boolean;
  /** Whether a guest ran out of time while it was still printing. */
  wasGettingOn: boolean;
  /** Whether it started real QEMU, which leaves no record. */
  ranQemu: boolean;
}

export class JudgeStep implements DriverStandIn {
  private readonly hostPrograms = new Set<string>();
  private inSubmission = false;
  private wasGettingOn = false;
  private ranQemu = false;
  private expectsLaunch = false;
  private launched: { call: Call; launch: Launch } | undefined;

  constructor(
    private readonly workspace: Workspace,
    private readonly job: JobContext,
    private readonly judge: Judge,
  ) {}

  /** Runs the test at `index` of the library's list, or with none, waits for the set-up. */
  async run(name: string, index?: number, watch?: ProgramWatch): Promise<StepReport> {
    const { workspace, judge } = this;
    let { job } = this;
    if (job.options.engine === 'qemu') {
      job = { ...job, options: { ...job.options, timeoutSeconds: QEMU_TEST_SECONDS } };
    }
    let end: TestEnd | undefined;
    const report = await superviseCommand(workspace, job, {
      name,
      running: judge.running,
      outputs: [judge.logFile],
      guests: { disks: { kind: 'files' }, watch, driver: this },
      takeLog: () => judge.takeLog(),
      finish: async (_, guests) => {
        if (index !== undefined) judge.send({ index });
        end = await this.converse(guests);
        return end ? undefined : judge.end();
      },
    });
    const { hostPrograms, inSubmission, wasGettingOn, ranQemu } = this;
    return { ...report, end, hostPrograms: [...hostPrograms], inSubmission, wasGettingOn, ranQemu };
  }

  /** Keeps the flags and images of the make that the library has started, and lets that make end. */
  takeQemuCall(call: Call, engine: GuestEngine): boolean {
    const onQemu = this.job.options.engine === 'qemu';
    if (!onQemu && !this.expectsLaunch) return false;
    const launch = engine.prepare(call.args, call.cwd, call.name);
    if (launch.command) {
      this.ranQemu = true;
      call.become(launch.command.map((word) => word.replace(/^tcp::/, 'tcp:127.0.0.1:')));
    } else {
      this.launched ??= { call, launch };
      call.exit(0);
    }
    return true;
  }

  private async converse(guests: CommandGuests): Promise<TestEnd | undefined> {
    const { judge } = this;
    let message = await this.receive();
    while (message && message.op !== 'done') {
      if (message.op === 'run') {
        message = await this.boot(guests, message);
        continue;
      }
      this.expectsLaunch = message.op === 'expect-launch';
      if (message.op !== 'launched') this.launched = undefined;
      else if (this.launched) this.inSubmission = false;
      else guests.fail('build-failed', 'make did not start QEMU');
      judge.send({ launched: this.launched !== undefined });
      message = await this.receive();
    }
    return message;
  }

  /** Runs the launched guest for as long as the judge asks. Returns the message that ended that. */
  private async boot(guests: CommandGuests, first: RunRequest): Promise<JudgeRequest | undefined> {
    const { judge, launched, job } = this;
    const control = launched?.launch.control;
    if (!control)
      return { op: 'done', out: '', error: 'it ran a guest that an earlier test began' };
    const { runInLockstep } = await import('./lockstep.js');
    const scale = architectureOfFlags(launched.call.args).secondsPerGraderSecond;
    const budgetSeconds = first.seconds * scale;
    let [printedAt, ranFor] = [0, 0];
    let next: JudgeRequest | undefined;
    const exchange = async (answer: RunAnswer) => {
      ranFor = answer.seconds;
      if (answer.out !== '') printedAt = ranFor;
      judge.send({ ...answer, seconds: answer.seconds / scale });
      next = await guests.watchdog.resumeFor(() => this.receive());
      return next?.op === 'run' ? next : undefined;
    };
    try {
      const { record } = await guests.boot(launched.call, launched.launch, job.signal, (options) =>
        control({ ...options, budgetSeconds }, (guest) =>
          runInLockstep(guest, first, exchange, job.signal),
        ),
      );
      // The library may give up a moment before the guest's own time is spent.
      this.wasGettingOn ||= ranFor > budgetSeconds * 0.95 && printedAt > budgetSeconds / 2;
      // After a panic or a time-out the script's patterns still decide. Only our own fault ends it.
      if (record.ending === 'unsupported') guests.noteEnding(record);
      return next;
    } catch (error) {
      if (error instanceof NoImageError) guests.fail('build-failed', error.message);
      else if (error instanceof EngineError || error instanceof TooLargeError) {
        guests.fail('farm-error', error.message);
      } else throw error;
      return undefined;
    } finally {
      this.launched = undefined;
    }
  }

  private async receive(): Promise<JudgeRequest | undefined> {
    for (;;) {
      const message = await this.judge.receive();
      if (message?.op !== 'spawn') return message;
      this.inSubmission = true;
      if (!BUILD_TOOL.test(posix.basename(message.program))) this.hostPrograms.add(message.program);
    }
  }
}
