// A confined sandbox for a container that gives us root but no namespaces, as Gradescope's does.
//
// Each sandbox is a user id of its own, and file permissions do the confining: whatever must stay
// secret has to be closed to other users. The network and the host's /tmp are shared, so only one
// submission's script may run at a time. docs/security.md lists what else is weaker.

import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import { trackCommands } from './commands.js';
import { SandboxFiles } from './files.js';
import { Keeper } from './keeper.js';
import { ConfinedPaths, unlessMissing } from './paths.js';
import { ReadOnlyPaths } from './read-only.js';
import { resourceLimits } from './resource-limits.js';
import { seccompFilter } from './seccomp.js';
import { stdioOf, type Started } from './supervise.js';
import { CODE, findProgram, SYSTEM_PATH } from './system.js';
import { SandboxError, type Command, type Limits, type Sandbox } from './types.js';
import { processesOf, processLimitHit } from './usage.js';

const LAUNCHER = fileURLToPath(new URL('as-user.pl', import.meta.url));
const PRCTL: Partial<Record<string, number>> = { x64: 157, arm64: 167 };
/** Within the 65,536 ids that any container has, and above those that accounts get. */
const USER_IDS = [30000, 60000] as const;
/** Where any user may write. What a sandbox leaves there must not reach the next one. */
const SHARED_FOLDERS = '/tmp /var/tmp /var/crash /dev/shm /run/lock';

// The folder is named after the user, so making it claims the id.
const KEEPER = `
  trap '' PIPE
  umask 022
  mkdir -m 710 "$0" && chown "0:$1" "$0" && cd "$0" && mkdir data control || exit
  mkdir data/sandbox data/tmp && chown "$1:$1" data/* && cd control || exit
  pwd -P
  while read -r _ names; do mkfifo -m 666 $names; echo $?; done
  cd / && rm -rf "$0"
  find ${SHARED_FOLDERS} -maxdepth 2 -uid "$1" -prune -exec rm -rf {} + 2>/dev/null`;

const refusal = (cause: string) => new SandboxError(`cannot run as another user: ${cause}`);
const folderOf = (user: number) => posix.resolve(tmpdir(), `xv6farm-user-${user}`);

function unusedUser(): number {
  const accounts = unlessMissing(() => fs.readFileSync('/etc/passwd', 'utf8')) ?? '';
  for (;;) {
    const user = randomInt(...USER_IDS);
    const isTaken = accounts.includes(`:${user}:`) || fs.existsSync(folderOf(user));
    if (!isTaken && processesOf(user).length === 0) return user;
  }
}

export async function openAsOtherUser(limits: Limits): Promise<Sandbox> {
  const prctl = process.platform === 'linux' && PRCTL[process.arch];
  if (!prctl || process.getuid?.() !== 0) throw refusal('that needs root, on x86-64 or ARM Linux.');
  const [perl, prlimit] = ['perl', 'prlimit'].map((name) => {
    const path = findProgram(name, SYSTEM_PATH);
    if (!path) throw refusal(`${name} is not installed.`);
    return path;
  });
  const processLimits = resourceLimits(limits);
  const filter = seccompFilter().toString('hex');
  const user = unusedUser();
  const keeper = new Keeper(['/bin/sh', '-c', KEEPER, folderOf(user), `${user}`]);
  const control = await keeper.answer().catch((error: Error) => {
    throw refusal(error.message);
  });
  const data = posix.resolve(control, '../data');
  const [root, tmp] = [`${data}/sandbox`, `${data}/tmp`];
  const env = {
    PATH: `${SYSTEM_PATH}:${posix.dirname(process.execPath)}`,
    HOME: tmp,
    TMPDIR: tmp,
    LANG: 'C.UTF-8',
    USER: 'student',
  };
  const readOnly = new ReadOnlyPaths(data, user);
  const paths = new ConfinedPaths(data, root, undefined, data);
  const commandPaths = new ConfinedPaths(data, root, readOnly.names, data);
  const protect = (wanted: string[] = []) => {
    for (const path of wanted) readOnly.add(posix.resolve(root, path));
  };

  function launch(command: Command): Started {
    protect(command.readOnly);
    const stdio = stdioOf(command);
    const reportFd = stdio.length;
    const variables = Object.entries({ ...env, ...command.env }).map((pair) => pair.join('='));
    const child = spawn(
      perl,
      [
        ...[LAUNCHER, `${user}`, `${prctl}`, filter, `${reportFd}`],
        ...[prlimit, ...processLimits, '--'],
        ...['/usr/bin/env', '-i', '-C', posix.resolve(root, command.cwd ?? '.'), '--'],
        ...[...variables, ...command.argv],
      ],
      { cwd: '/', env: {}, detached: true, stdio: [...stdio, 'pipe'] },
    );
    let started = false;
    child.stdio?.[reportFd]?.on('data', () => (started = true));
    return {
      child,
      kill: () => void child.kill('SIGTERM'),
      measure: () => processLimitHit(processesOf(user), limits),
      confirm(stderr) {
        if (!started) throw refusal(stderr.trim() || 'its launcher was killed.');
      },
    };
  }

  return {
    mode: 'confined',
    limits,
    root,
    tmp,
    files: new SandboxFiles(paths, limits, user),
    commandFiles: new SandboxFiles(commandPaths, limits, user),
    control: { path: control, hostPath: control },
    node: process.execPath,
    code: CODE,
    env,
    readOnlyError: 'Permission denied',
    protect,
    makeFifos: (names) => keeper.makeFifos(names),
    ...trackCommands(limits, launch, async () => {
      paths.close();
      commandPaths.close();
      await keeper.close();
    }),
  };
}
