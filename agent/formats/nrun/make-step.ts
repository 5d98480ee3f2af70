// The first half of the stock driver: `make … qemu-nox`, which brings the build up to date and
// picks QEMU's flags. Make runs for real, but its QEMU only reports the flags and returns. The
// answer then serves every case that finds the tree as make left it.
import { randomBytes } from 'node:crypto';
import type { NRunSuite } from '../../../suite/index.js';
import type { Call } from '../../shard/supervise/calls.js';
import type { GuestEngine, Launch } from '../../shard/engines/engine.js';
import type { Watchdog } from '../../shard/supervise/watchdog.js';
import type { Workspace } from '../../shard/workspace/workspace.js';

const PROBE = 'XV6FARM_PROBE';
/** Differ from one shell to the next, and mean nothing to make. */
const VOLATILE = /^(_|OLDPWD|SHLVL|XV6FARM_\w+)=/;

export interface MakeResult {
  /** What make printed before it started QEMU, and afterwards. */
  before: Buffer;
  after: Buffer;
  /** Absent if it never started QEMU. */
  launch?: Launch;
  status: number;
  /** What it started QEMU with. */
  qemu?: Pick<Call, 'args' | 'cwd'>;
}

interface Probe extends Pick<MakeResult, 'launch' | 'qemu'> {
  token: string;
  error?: Error;
}

export class MakeStep {
  /** How often make has really run. */
  runs = 0;
  private readonly answers = new Map<string, { stamp: string; made: MakeResult }>();
  private readonly probes = new Set<Probe>();

  constructor(private readonly workspace: Workspace<NRunSuite>) {}

  async run(call: Call, args: string[], watchdog: Watchdog): Promise<MakeResult> {
    const { workspace } = this;
    const env = call.env.filter((pair) => !VOLATILE.test(pair));
    const key = JSON.stringify([call.cwd, canonical(args), env]);
    const known = this.answers.get(key);
    let stamp = known && workspace.folder.stamp(call.cwd);
    if (known && known.stamp === stamp) {
      const { qemu } = known.made;
      if (qemu) workspace.images.note(qemu.args, qemu.cwd);
      return known.made;
    }

    const unlock = await watchdog.pauseFor(() => workspace.folder.lock(call.signal));
    const probe: Probe = { token: randomBytes(12).toString('hex') };
    this.probes.add(probe);
    this.runs++;
    try {
      stamp = workspace.folder.stamp(call.cwd);
      const command = ['env', `${PROBE}=${probe.token}`, 'make', ...args.filter(isNoQemu)];
      const { status, output } = await call.run(command, (bytes) => watchdog.count(bytes));
      const left = workspace.folder.stamp(call.cwd);
      if (probe.error) throw probe.error;
      const at = output.indexOf(probe.token);
      const made = {
        before: at < 0 ? output : output.subarray(0, at),
        after: output.subarray(at < 0 ? output.length : at + probe.token.length),
        launch: probe.launch,
        status,
        qemu: probe.qemu,
      };
      // Otherwise the next case must get what make prints when there is nothing left to build.
      if (left === stamp) this.answers.set(key, { stamp: left, made });
      return made;
    } finally {
      this.probes.delete(probe);
      unlock();
    }
  }

  /** Takes a call to QEMU if it comes from a make of ours. */
  takeProbe(call: Call, engine: GuestEngine): boolean {
    const probe = [...this.probes].find(({ token }) => token === call.variable(PROBE));
    if (!probe) return false;
    try {
      if (!probe.launch) {
        probe.launch = engine.prepare(call.args, call.cwd, call.name);
        probe.qemu = { args: call.args, cwd: call.cwd };
        call.print(probe.token);
      }
    } catch (error) {
      probe.error = error as Error;
    }
    call.exit(0);
    return true;
  }
}

/** A QEMU that a driver names by its path would run in the emulator's place, with no console. */
function isNoQemu(word: string): boolean {
  return !word.startsWith('QEMU=/');
}

/** The order of assignments to different variables makes no difference. */
function canonical(args: string[]): string[][] {
  const nameOf = (word: string) => /^(\w+)=[^$]*$/.exec(word)?.[1] ?? '';
  const assignments = args.filter(nameOf).sort((a, b) => nameOf(a).localeCompare(nameOf(b)));
  return [assignments, args.filter((word) => !nameOf(word))];
}
