// Runs a suite's scripts under supervision, each in a shell that has the state that earlier scripts
// left. A shell ends with its script, and takes with it all that a submission has started. It is
// kept only for an ordered suite's background jobs, or where none of the submission's code has
// run: starting a confined one takes 25 ms, which is most of a case.
import type { Flag } from '../../../protocol/index.js';
import type { NRunSuite } from '../../../suite/index.js';
import { superviseCommand } from '../../shard/supervise/command.js';
import type { CommandReport, JobContext } from '../../shard/supervise/command.js';
import type { GuestSettings } from '../../shard/supervise/guests.js';
import type { Workspace } from '../../shard/workspace/workspace.js';
import { ExpectStandIn } from './expect.js';
import { FRESH_STATE, type ShellState } from './shell-state.js';
import { Shell } from './shell.js';
import type { StandIns } from './stand-ins.js';

const blockedPath = (error: string): RegExp =>
  new RegExp(`(?<=${error}: .{0,99})tests/[\\w./-]+|tests/[\\w./-]+(?=.{0,30}${error})`);

export interface Script {
  name: string;
  /** Whether the shell's state is read afterwards, the shell is used again, or neither. */
  shell: 'remember' | 'reuse' | 'discard';
  outputs: string[];
  guests: GuestSettings;
  /** Returns its status, or nothing if it took the shell with it. */
  run(shell: Shell): Promise<number | undefined>;
}

export interface ScriptReport extends CommandReport {
  status: number;
  endedShell: boolean;
  /** The commands that its shell did not find. */
  notFound: string[];
  driver: ExpectStandIn;
}

export class ShellSession {
  /** As the last script left it, or as `pre` did if the cases do not run in order. */
  state: ShellState = FRESH_STATE;
  private shell: Shell | undefined;

  constructor(
    private readonly workspace: Workspace<NRunSuite>,
    private readonly standIns: StandIns,
    private readonly job: JobContext,
  ) {}

  /** Whether the scripts have left jobs running in the background. */
  get hasJobs(): boolean {
    return this.shell?.hasJobs ?? false;
  }

  async run(script: Script): Promise<ScriptReport> {
    const { workspace, standIns, job } = this;
    job.signal.throwIfAborted();
    const remembers = script.shell === 'remember';
    const shell = (this.shell ??= new Shell(
      workspace,
      standIns,
      this.state,
      remembers,
      job.signal,
    ));
    const driver = new ExpectStandIn(workspace, standIns);
    const makes = standIns.makeStep.runs;
    let [status, endedShell] = [0, false];
    const report = await superviseCommand(workspace, job, {
      name: script.name,
      running: shell.running,
      outputs: [...script.outputs, shell.logFile],
      guests: { ...script.guests, driver },
      takeLog: () => shell.takeLog(),
      finish: async (watchdog) => {
        const own = await script.run(shell);
        [status, endedShell] = [own ?? (await shell.end()).status, own === undefined];
        const isClean = script.shell === 'reuse' && standIns.makeStep.runs === makes;
        if ((shell.hasJobs || isClean) && !shell.ended && !watchdog.cause) return undefined;
        const exit = await shell.end();
        this.shell = undefined;
        return exit;
      },
    });
    const { readOnlyError } = workspace.sandbox;
    const blocked = readOnlyError && blockedPath(readOnlyError).exec(report.log.toString('latin1'));
    if (blocked) report.flags.push(blockedWrite(script.name, blocked[0]));
    return { ...report, status, endedShell, notFound: shell.takeNotFound(), driver };
  }

  /** Ends the present shell, if there is one. The next script gets another. */
  async close(): Promise<void> {
    const { shell } = this;
    this.shell = undefined;
    // An idle shell exits when asked. If it were killed, its processor time would go uncounted.
    const timer = setTimeout(() => shell?.running.kill(), 1000);
    await shell?.end().finally(() => shell.takeLog());
    clearTimeout(timer);
  }
}

/** The scan took it that nothing writes there, and the sandbox was set up so. */
function blockedWrite(script: string, path: string): Flag {
  const advice = `If that is the suite's doing, list the file under "writes" in xv6farm.yaml`;
  return { kind: 'test-replaced', text: `${script} was kept from writing ${path}. ${advice}` };
}
