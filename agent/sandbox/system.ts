// What a confined command may see of this machine: its programs and libraries, Node, and our
// compiled code. Everything is named here, and nothing else is mounted.

import fs from 'node:fs';
import { delimiter, dirname, isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const SYSTEM_PATH = '/usr/local/bin:/usr/bin:/bin';

/** Holds Node, our code and the control folder. */
export const OURS = '/xv6farm';

export const CODE = fileURLToPath(new URL('../..', import.meta.url)).replace(/\/$/, '');

const SYSTEM_FOLDERS = ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64', '/libx32'];

/** Only what programs need to start: /etc also holds keys and a NATS server's passwords. */
const SETTINGS = ['/etc/alternatives', '/etc/ld.so.cache'];

/** Places under /usr where people keep a course's files, or an installed xv6farm with its xv6/. */
const PRIVATE_FOLDERS = ['/usr/src', '/usr/local/src', '/usr/local/etc'];

export function findProgram(name: string, path = process.env.PATH ?? ''): string | undefined {
  for (const folder of path.split(delimiter).filter(isAbsolute)) {
    const file = join(folder, name);
    try {
      fs.accessSync(file, fs.constants.X_OK);
      if (fs.statSync(file).isFile()) return file;
    } catch {
      // Not in this folder.
    }
  }
  return undefined;
}

/** bubblewrap's arguments for the system folders, which may be links into /usr. */
export function systemMounts(): string[] {
  return SYSTEM_FOLDERS.flatMap((path) => {
    const stat = fs.lstatSync(path, { throwIfNoEntry: false });
    if (!stat) return [];
    return stat.isSymbolicLink()
      ? ['--symlink', fs.readlinkSync(path), path]
      : ['--ro-bind', path, path];
  });
}

export function isSystemPath(path: string): boolean {
  return SYSTEM_FOLDERS.some((folder) => `${path}/`.startsWith(`${folder}/`));
}

/** Node looks for a package in each node_modules above the code, so keep their order. */
function packageMounts(): { code: string; mounts: string[] } {
  const project = dirname(CODE);
  const outer: string[] = [];
  for (let folder = dirname(project); folder !== '/'; folder = dirname(folder)) {
    if (folder.endsWith('/node_modules')) outer.push(folder);
  }
  const home = `${OURS}/package`;
  const mounts = ['--dir', home, '--ro-bind', CODE, `${home}/dist`];
  for (const name of ['package.json', 'node_modules']) {
    mounts.push('--ro-bind-try', join(project, name), `${home}/${name}`);
  }
  if (outer.length > 0) {
    // Our dependencies were installed beside us, and so is our own xv6/, with the solution.
    const beside = `${OURS}/node_modules`;
    mounts.push('--ro-bind', outer[0], beside, '--tmpfs', beside + project.slice(outer[0].length));
  }
  return { code: `${home}/dist`, mounts };
}

/** bubblewrap's arguments for all that is read-only, and where Node and our code then are. */
export function readOnlyView(): { node: string; code: string; mounts: string[] } {
  const { code, mounts } = packageMounts();
  const hidden = [dirname(CODE), ...PRIVATE_FOLDERS].filter(
    (path, index, all) =>
      isSystemPath(path) &&
      fs.existsSync(path) &&
      !all.some((other, at) => at !== index && path.startsWith(`${other}/`)),
  );
  return {
    node: `${OURS}/bin/node`,
    code,
    mounts: [
      ...systemMounts(),
      ...hidden.flatMap((path) => ['--tmpfs', path]),
      ...['--dir', '/etc'],
      ...SETTINGS.flatMap((path) => ['--ro-bind-try', path, path]),
      ...['--dir', OURS, '--dir', `${OURS}/bin`],
      ...['--ro-bind', process.execPath, `${OURS}/bin/node`],
      ...mounts,
    ],
  };
}
