// One real bash, running a suite's scripts a step at a time. Its half is scripts/steps.bash.
import { quote } from '../../../protocol/index.js';
import { keepsLines, type NRunCase, type NRunSuite } from '../../../suite/index.js';
import type { CommandResult, Running } from '../../sandbox/index.js';
import { shorten } from '../../shard/supervise/log.js';
import { changesBetween, type ShellState } from './shell-state.js';
import type { StandIns } from './stand-ins.js';
import type { Workspace } from '../../shard/workspace/workspace.js';

const MAX_REPLY_BYTES = 16 << 20;

/** What is sent to the shell has one character a byte, as the suite's scripts do. */
const quotePath = (path: string) => quote(Buffer.from(path).toString('latin1'));

export type CaseScripts = Pick<NRunCase, 'stem' | 'pre' | 'run' | 'post'>;

export class Shell {
  /** What the scripts print, apart from N.run. A socket would not do: /dev/stderr must open. */
  readonly logFile: string;
  readonly running: Running;
  private readonly notFoundFile: string;
  /** Whether the scripts left jobs in the background, as of the last `state()`. */
  hasJobs = false;
  private readonly replies: string[] = [];
  private wake = () => {};
  ended = false;
  private logTaken = 0;
  private baseline?: Promise<Map<string, string> | undefined>;

  /** `remembers` is whether `state()` will be asked for. */
  constructor(
    private readonly workspace: Workspace<NRunSuite>,
    standIns: StandIns,
    private readonly start: ShellState,
    remembers: boolean,
    signal: AbortSignal,
  ) {
    const { sandbox, home, env, folder } = workspace;
    this.logFile = workspace.privateFile('log');
    this.notFoundFile = workspace.privateFile('not-found');
    this.running = sandbox.start({
      argv: ['bash', '--noprofile', '--norc', '-s'],
      cwd: home,
      env,
      readOnly: folder.guarded,
      stdin: 'pipe',
      channels: 1,
      signal,
    });
    let partial = '';
    this.running.channels[0].on('data', (bytes: Buffer) => {
      const parts = (partial + bytes.toString('latin1')).split('\0');
      partial = parts.pop()!;
      if (partial.length > MAX_REPLY_BYTES) this.running.kill();
      this.replies.push(...parts);
      this.wake();
    });
    const onEnd = () => {
      this.ended = true;
      this.wake();
    };
    this.running.done.then(onEnd, onEnd);

    this.send(`exec >>${quotePath(this.logFile)} 2>&1`);
    this.send(`__xv6farm_not_found=${quotePath(this.notFoundFile)}`);
    this.send(`testdir=${quotePath(standIns.casesFolder)}; . ${quotePath(standIns.prelude)}`);
    if (remembers) this.baseline = this.dump();
    if (start.script) this.send(`eval ${quote(start.script)} 2>/dev/null`);
  }

  /** Returns its status, or nothing if the shell has ended. */
  async source(path: string): Promise<number | undefined> {
    await this.baseline;
    // `set -e` may stop `pre`, but not the runner.
    this.send(`source ${quotePath(path)} </dev/null 3>&-; __xv6farm_reply $?; builtin set +e`);
    const reply = await this.reply();
    return reply === undefined ? undefined : Number(reply);
  }

  /**
   * Runs N.pre, N.run and N.post, and tells how far they came before the shell ended, if it did.
   * `prepared` is called between the first two. If `apart`, they leave the shell as it was.
   */
  async runCase(
    scripts: CaseScripts,
    outputs: { out: string; err: string },
    prepared: () => void,
    apart = false,
  ): Promise<{ rc?: number; finished: boolean }> {
    await this.baseline;
    const { stem, pre = '', run, post = '' } = scripts;
    const texts = (['pre', 'run', 'post'] as const).map((kind) => {
      const text = { pre, run, post }[kind];
      const script = keepsLines(text, kind) ? `builtin eval "$__xv6farm_${kind}_lines"` : text;
      return [kind, `${quote(script)} __xv6farm_${kind}_lines=${quote(text)}`];
    });
    const paths = Object.entries(outputs).map(([k, v]) => [k, quotePath(v)]);
    const folder = this.start.folder ? quote(this.start.folder) : quotePath(this.workspace.home);
    const steps = `builtin cd ${folder}; __xv6farm_case "$testdir" ${stem} 0`;
    this.send(
      `${[...texts, ...paths].map(([name, value]) => `__xv6farm_${name}=${value}`).join(' ')}\n` +
        (apart ? `(${steps}) || builtin exit` : steps),
    );
    if (pre && (await this.reply()) === undefined) return { finished: false };
    prepared();
    if (pre) this.running.channels[0].write('\n');
    const rc = await this.reply();
    if (rc === undefined) return { finished: false };
    return { rc: Number(rc), finished: (await this.reply()) !== undefined };
  }

  /** Nothing if the shell has ended. */
  async state(): Promise<ShellState | undefined> {
    const [before, after] = [await this.baseline, await this.dump()];
    this.hasJobs = Boolean(after?.get('jobs'));
    return before && after && changesBetween(before, after);
  }

  /** What has been added to the log since the last call. */
  takeLog(): Buffer {
    const all = this.workspace.readOutput(this.logFile) ?? Buffer.alloc(0);
    const added = all.subarray(this.logTaken <= all.length ? this.logTaken : 0);
    this.logTaken = all.length;
    if (this.ended) this.workspace.sandbox.files.remove(this.logFile);
    return shorten(added);
  }

  /** The commands that it has looked for in vain since the last call. */
  takeNotFound(): string[] {
    const names = this.workspace.readOutput(this.notFoundFile);
    if (names) this.workspace.sandbox.files.remove(this.notFoundFile);
    return names?.toString().split('\n', 100).filter(Boolean) ?? [];
  }

  /** Ends the shell and all that it started. A script's EXIT trap is not for this moment. */
  end(): Promise<CommandResult> {
    if (!this.ended) this.running.stdin?.end('builtin trap - EXIT; builtin exit 0\n');
    return this.running.done;
  }

  private async dump(): Promise<Map<string, string> | undefined> {
    this.send('__xv6farm_state');
    const state = new Map<string, string>();
    for (;;) {
      const name = await this.reply();
      if (!name) return name === '' ? state : undefined;
      state.set(name, (await this.reply()) ?? '');
    }
  }

  private send(line: string): void {
    if (!this.ended) this.running.stdin?.write(`${line}\n`, 'latin1');
  }

  private async reply(): Promise<string | undefined> {
    while (this.replies.length === 0 && !this.ended) {
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    return this.replies.shift();
  }
}
