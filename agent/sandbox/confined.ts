// A sandbox in bubblewrap, in two layers.
//
// The outer one holds a keeper, an empty network and the scratch space: a sized tmpfs that exists
// nowhere else, and so cannot stay behind. No submission runs there. Each command enters it with
// nsenter and starts an inner bubblewrap, with no privileges, its own processes and its own limits.

import { spawn, type IOType } from 'node:child_process';
import fs from 'node:fs';
import { posix } from 'node:path';
import type { Duplex } from 'node:stream';
import { findBubblewrap, type Bubblewrap } from './bubblewrap.js';
import { trackCommands } from './commands.js';
import { SandboxFiles } from './files.js';
import { Keeper } from './keeper.js';
import { ConfinedPaths, unlessMissing } from './paths.js';
import { refusal } from './refusal.js';
import { resourceLimits } from './resource-limits.js';
import { seccompFilter } from './seccomp.js';
import { stdioOf, type Started } from './supervise.js';
import { findProgram, OURS, readOnlyView } from './system.js';
import { SYSTEM_PATH, systemMounts } from './system.js';
import type { Command, Limits, Sandbox } from './types.js';
import { diskLimitHit, processesUnder, processLimitHit } from './usage.js';

const ROOT = '/sandbox';
/** The scratch space in the outer layer. No host has a folder of this name, with a bubblewrap in it. */
const DATA = `${OURS}-data`;
const CONTROL = `${OURS}/control`;
const CONTROL_BYTES = 256 * 2 ** 20;
const NOBODY = 65534;
/** Whoever runs the agent, commands see themselves as this user. */
const USER = '1000';
const AS_USER = ['--unshare-user', '--uid', USER, '--gid', USER];

// No command can leave the keeper's network namespace, which is how it knows its own at the end.
const KEEPER = `
  mkdir -m 777 ${DATA}${ROOT} ${DATA}/tmp ${DATA}/shm && cd ${CONTROL} || exit
  echo 'student:x:${USER}:${USER}::/tmp:/bin/sh' > /etc/passwd
  echo 'student:x:${USER}:' > /etc/group
  echo '127.0.0.1 localhost' > /etc/hosts
  echo $$
  while read -r _ names; do mkfifo -m 666 $names; echo $?; done
  for each in /proc/[0-9]*; do
    [ $each != /proc/$$ ] && [ $each/ns/net -ef /proc/$$/ns/net ] && kill -KILL \${each#/proc/}
  done`;

// bubblewrap does not wait for its own process 1, which then lingers as a zombie on a host with no
// reaper. It does wait for this one, and the kernel kills all the others before that wait ends.
const INIT = 'exec 9>&2 2>/dev/null; (exec "$@" 2>&9 9>&-); exit';

/** Root must become another user, or the limit on processes would not bind it. */
function canDropPrivileges(): boolean {
  if (process.getuid?.() !== 0) return false;
  const CAP_SYS_ADMIN = 1n << 21n;
  const held = /^CapEff:\s*(\w+)/m.exec(fs.readFileSync('/proc/self/status', 'utf8'))![1];
  const ranges = fs.readFileSync('/proc/self/uid_map', 'utf8').matchAll(/(\d+) +\d+ +(\d+)/g);
  return (
    (BigInt(`0x${held}`) & CAP_SYS_ADMIN) !== 0n &&
    [...ranges].some(([, first, count]) => +first <= NOBODY && NOBODY < +first + +count)
  );
}

/** The outer layer's two file systems: arguments for bubblewrap, and commands for the keeper. */
function scratchSpace(limits: Limits, bwrap: Bubblewrap): { mounts: string[]; script: string } {
  const sizes = Object.entries({ [CONTROL]: CONTROL_BYTES, [DATA]: limits.diskBytes });
  if (bwrap.isRecent) {
    const mounts = sizes.flatMap(([path, bytes]) => ['--size', `${bytes}`, '--tmpfs', path]);
    return { mounts, script: '' };
  }
  const mount = ([path, bytes]: [string, number]) =>
    `mount -n -t tmpfs -o size=${bytes},mode=755,nosuid,nodev tmpfs ${path} || exit;`;
  return {
    mounts: ['--cap-add', 'CAP_SYS_ADMIN', ...sizes.flatMap(([path]) => ['--dir', path])],
    script: sizes.map(mount).join(' '),
  };
}

/**
 * Whoever started the agent may have left it descriptors that children inherit, and bubblewrap
 * passes those on. Node cannot close them in a child, but it can put /dev/null in their place.
 */
function inheritedDescriptors(): number[] {
  const O_CLOEXEC = 0o2000000;
  return fs.readdirSync('/proc/self/fd').flatMap((name) => {
    const info = unlessMissing(() => fs.readFileSync(`/proc/self/fdinfo/${name}`, 'utf8'));
    const flags = info && /^flags:\s*(\d+)/m.exec(info);
    return flags && (parseInt(flags[1], 8) & O_CLOEXEC) === 0 ? [Number(name)] : [];
  });
}

let machine: ReturnType<typeof inspectMachine> | undefined;

function inspectMachine() {
  if (process.platform !== 'linux') throw refusal('bubblewrap needs Linux');
  const bwrap = findBubblewrap();
  const [nsenter, prlimit] = ['nsenter', 'prlimit'].map((name) => {
    const path = findProgram(name, SYSTEM_PATH);
    if (!path) throw refusal(`${name} is not installed`);
    return path;
  });
  const inherited = inheritedDescriptors();
  const nothing = fs.openSync('/dev/null', 'r');
  const covering = (stdio: IOType[]) =>
    Array.from(
      { length: Math.max(stdio.length - 1, ...inherited) + 1 },
      (_, fd) => stdio[fd] ?? (inherited.includes(fd) ? nothing : 'ignore'),
    );
  const [drops, view, filter] = [canDropPrivileges(), readOnlyView(), seccompFilter()];
  return { bwrap, nsenter, prlimit, drops, view, filter, covering };
}

export async function openConfined(limits: Limits): Promise<Sandbox> {
  const { bwrap, nsenter, prlimit, drops, view, filter, covering } = (machine ??= inspectMachine());
  const processLimits = resourceLimits(limits);
  const scratch = scratchSpace(limits, bwrap);
  const keeper = new Keeper([
    bwrap.path,
    ...(drops ? [] : AS_USER),
    '--unshare-net',
    ...view.mounts,
    ...scratch.mounts,
    // For the inner bubblewrap, which replaces all three.
    ...['--bind', '/proc', '/proc', '--dev-bind', '/dev', '/dev', '--dir', '/tmp'],
    ...bwrap.mounts,
    ...['--', '/bin/sh', '-c', `umask 022; ${scratch.script} ${KEEPER}`],
  ]);
  const pid = await keeper.answer().catch((error: Error) => {
    throw refusal(error.message);
  });
  let outer: number;
  try {
    outer = fs.openSync(`/proc/${pid}/root`, 'r');
  } catch (error) {
    await keeper.close();
    throw refusal((error as Error).message);
  }
  const outside = `/proc/${process.pid}/fd/${outer}`;
  const env = {
    PATH: `${SYSTEM_PATH}:${OURS}/bin`,
    HOME: '/tmp',
    TMPDIR: '/tmp',
    LANG: 'C.UTF-8',
  };
  const enter = [
    ...['--target', pid, '--mount', '--net'],
    ...(drops ? [`--setuid=${NOBODY}`, `--setgid=${NOBODY}`] : []),
    ...(drops ? [] : ['--user', '--preserve-credentials']),
  ];
  const confine = [
    ...[...AS_USER, ...(bwrap.isRecent ? ['--disable-userns'] : []), '--cap-drop', 'ALL'],
    ...['--unshare-pid', '--as-pid-1', '--unshare-ipc', '--unshare-cgroup-try'],
    ...['--unshare-uts', '--hostname', 'xv6farm', '--new-session', '--die-with-parent'],
    ...systemMounts(),
    ...['--ro-bind', '/etc', '/etc', '--ro-bind', OURS, OURS, '--proc', '/proc', '--dev', '/dev'],
    ...['--bind', DATA + ROOT, ROOT, '--bind', `${DATA}/tmp`, '/tmp'],
    ...['--bind', `${DATA}/shm`, '/dev/shm', '--remount-ro', '/dev'],
  ];

  const readOnly = new Set<string>();
  const paths = new ConfinedPaths(outside + DATA, ROOT);
  const commandPaths = new ConfinedPaths(outside + DATA, ROOT, readOnly);

  /** The folders above each are mounted too, because a mount point cannot be renamed. */
  function readOnlyMounts(wanted: string[] = []): string[] {
    const isPlain = (path: string) =>
      paths.visit(path, { follow: false }, (host) => {
        const stat = fs.lstatSync(host, { throwIfNoEntry: false });
        return stat && !stat.isSymbolicLink();
      });
    const mounts = new Map<string, string>();
    for (const path of wanted.map((each) => posix.resolve(ROOT, each)).sort()) {
      const steps = [];
      for (let up = path; up.startsWith(`${ROOT}/`); up = posix.dirname(up)) steps.unshift(up);
      if (!steps.every(isPlain) || steps.some((up) => mounts.get(up) === '--ro-bind')) continue;
      for (const up of steps) mounts.set(up, up === path ? '--ro-bind' : '--bind');
      readOnly.add(path);
    }
    return [...mounts].flatMap(([path, how]) => [how, DATA + path, path]);
  }

  function launch(command: Command): Started {
    if (!keeper.alive) throw new Error('the sandbox was killed');
    const stdio = stdioOf(command);
    const [statusFd, filterFd] = [stdio.length, stdio.length + 1];
    const variables = Object.entries({ ...env, ...command.env }).map((pair) => pair.join('='));
    const child = spawn(
      nsenter,
      [
        ...[...enter, '--', bwrap.path, ...confine, ...readOnlyMounts(command.readOnly)],
        ...['--remount-ro', '/'],
        ...['--json-status-fd', `${statusFd}`, '--seccomp', `${filterFd}`],
        ...['--', prlimit, ...processLimits, '--', '/bin/sh', '-c', INIT, 'sh'],
        // The shell would drop variables with odd names, as bash's exported functions have.
        ...['/usr/bin/env', '-i', '-C', posix.resolve(ROOT, command.cwd ?? '.'), '--'],
        ...[...variables, ...command.argv],
      ],
      { cwd: '/', env: {}, detached: true, stdio: covering([...stdio, 'pipe', 'pipe']) },
    );
    let status = '';
    let doomed = false;
    const init = () => {
      const found = /"child-pid": (\d+)\D/.exec(status);
      const running = child.exitCode === null && child.signalCode === null;
      return found && running ? Number(found[1]) : undefined;
    };
    const kill = () => {
      doomed = true;
      try {
        if (init()) process.kill(init()!, 'SIGKILL');
      } catch {
        // It has just ended by itself.
      }
    };
    child.stdio?.[statusFd]?.on('data', (bytes) => {
      status += bytes;
      if (doomed) kill();
    });
    (child.stdio?.[filterFd] as Duplex | undefined)?.end(filter).resume();
    return {
      child,
      kill,
      measure: () =>
        diskLimitHit(outside + DATA, limits) ?? processLimitHit(processesUnder(init()), limits),
      confirm(stderr) {
        // bubblewrap gives an exit code only for a command that it got as far as starting.
        if (!status.includes('"exit-code"')) throw refusal(stderr || 'bubblewrap was killed');
      },
    };
  }

  return {
    mode: 'confined',
    limits,
    root: ROOT,
    tmp: '/tmp',
    files: new SandboxFiles(paths, limits, drops ? NOBODY : undefined),
    commandFiles: new SandboxFiles(commandPaths, limits, drops ? NOBODY : undefined),
    control: { path: CONTROL, hostPath: outside + CONTROL },
    node: view.node,
    code: view.code,
    env,
    readOnlyError: 'Read-only file system',
    makeFifos: (names) => keeper.makeFifos(names),
    ...trackCommands(limits, launch, async () => {
      paths.close();
      commandPaths.close();
      fs.closeSync(outer);
      await keeper.close();
    }),
  };
}
