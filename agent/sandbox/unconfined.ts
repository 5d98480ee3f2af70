// The sandbox's interface with no confinement: for one's own code in place, and for --no-sandbox.
// It still limits time and output, and leaves no process or scratch folder behind.

import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { FarmError } from '../../protocol/index.js';
import { trackCommands } from './commands.js';
import { SandboxFiles } from './files.js';
import { Keeper } from './keeper.js';
import { HostPaths } from './paths.js';
import { killGroup, killTree, noteOlderProcesses } from './process-tree.js';
import { stdioOf, type Started } from './supervise.js';
import { CODE, findProgram, SYSTEM_PATH } from './system.js';
import type { Command, Limits, Sandbox } from './types.js';

/** How long a command's output may stay open after its end, before we look for who holds it. */
const LINGER_MS = 50;
const GIVE_UP_MS = 2000;

const KEEPER = `
  trap '' PIPE
  mkdir -m 700 "$0" && cd "$0" && mkdir sandbox tmp control && cd control || exit
  pwd -P
  groups=' '
  while read -r verb rest; do
    case $verb in
      fifos) mkfifo $rest; echo $? ;;
      started) groups="$groups$rest " ;;
      ended) groups="\${groups%% $rest *} \${groups#* $rest }" ;;
    esac
  done
  for group in $groups; do kill -s KILL -- -$group; done
  cd / && rm -rf "$0" || { chmod -R u+rwx "$0"; rm -rf "$0"; }`;

function environment(inPlace: boolean, tmp: string): Record<string, string> {
  if (inPlace) return { PATH: SYSTEM_PATH, ...process.env };
  const LANG = process.platform === 'darwin' ? 'en_US.UTF-8' : 'C.UTF-8';
  return { PATH: process.env.PATH ?? SYSTEM_PATH, HOME: tmp, TMPDIR: tmp, LANG };
}

export async function openUnconfined(limits: Limits, folder?: string): Promise<Sandbox> {
  const inPlace = folder === undefined ? undefined : fs.realpathSync(folder);
  const id = randomBytes(6).toString('hex');
  const keeper = new Keeper(['/bin/sh', '-c', KEEPER, resolve(tmpdir(), `xv6farm-${id}`)]);
  noteOlderProcesses();
  const control = await keeper.answer().catch((error: Error) => {
    throw new FarmError(`cannot make a scratch folder in ${tmpdir()}: ${error.message}`);
  });
  const root = inPlace ?? join(control, '../sandbox');
  const tmp = join(control, '../tmp');
  const env = environment(inPlace !== undefined, tmp);
  const mark = `XV6FARM_MARK_${id}_`;
  const files = new SandboxFiles(new HostPaths(root), limits);
  let count = 0;

  function launch(command: Command): Started {
    const name = `${mark}${++count}`;
    const variables: Record<string, string> = { ...env, ...command.env, [name]: '' };
    const cwd = resolve(root, command.cwd ?? '.');
    // A missing program is the command's failure, as it is in a shell, and not ours.
    const [first] = command.argv;
    const known = !first.includes('/') && findProgram(first, variables.PATH);
    const [program, ...args] = known ? command.argv : ['/usr/bin/env', '--', ...command.argv];
    const child = spawn(program, args, {
      cwd,
      env: { ...variables, PWD: cwd },
      detached: true,
      stdio: stdioOf(command),
    });
    const { pid } = child;
    if (pid === undefined) return { child, kill: () => undefined };
    keeper.tell(`started ${pid}`);
    let leader: number | undefined = pid;
    child.once('exit', () => {
      leader = undefined;
      killGroup(pid);
      keeper.tell(`ended ${pid}`);
      const timers = [
        setTimeout(() => killTree(`${name}=`), LINGER_MS),
        setTimeout(() => child.stdio.forEach((stream) => stream?.destroy()), GIVE_UP_MS),
      ];
      child.once('close', () => timers.forEach(clearTimeout));
    });
    return { child, kill: () => killTree(`${name}=`, leader) };
  }

  return {
    mode: inPlace === undefined ? 'scratch' : 'in-place',
    limits,
    root,
    tmp,
    files,
    commandFiles: files,
    control: { path: control, hostPath: control },
    node: process.execPath,
    code: CODE,
    env,
    makeFifos: (names) => keeper.makeFifos(names),
    ...trackCommands(limits, launch, async () => {
      if (count > 0) killTree(mark);
      await keeper.close();
    }),
  };
}
