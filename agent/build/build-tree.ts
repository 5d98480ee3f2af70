// Builds a tree in place, and learns how its Makefile would start QEMU by standing in for QEMU.

import fs from 'node:fs';
import { ARCHITECTURES, QEMU_NAMES } from '../arch/index.js';
import { openCache } from '../cache/index.js';
import { qemuVersion } from '../guest/flags.js';
import { openSandbox } from '../sandbox/index.js';
import { availableParallelism } from 'node:os';
import { watchProducts } from './out-of-date.js';
import { quote } from '../../protocol/index.js';
import { openToolchain } from './toolchain.js';
import { BuildError, type BuildTreeOptions, type BuiltTree } from './types.js';

const SHOWN_LINES = 30;

/** The goal that boots the tree with its console on the terminal, or failing that, in a window. */
function bootGoal(folder: string, args: string[]): string {
  const names = args.includes('-f')
    ? [args[args.indexOf('-f') + 1]]
    : ['GNUmakefile', 'makefile', 'Makefile'];
  const path = names.map((name) => `${folder}/${name}`).find((each) => fs.existsSync(each));
  if (!path) {
    const looked = `${folder}/${names.at(-1)}`;
    throw new BuildError(`no xv6 source in ${folder} (looked for ${looked}). Name your tree.`);
  }
  const text = fs.readFileSync(path, 'latin1');
  return /^qemu\s*:/m.test(text) && !/^qemu-nox\s*:/m.test(text) ? 'qemu' : 'qemu-nox';
}

export async function buildTree(dir: string, options: BuildTreeOptions = {}): Promise<BuiltTree> {
  const { cache = true, repairs = true, makeArguments = [], onOutput, signal } = options;
  const folder = dir.replace(/(?<=.)\/+$/, '');
  const goal = bootGoal(folder, makeArguments);
  const settings = { cache: openCache({ enabled: cache }), repairs, listings: true };
  const sandbox = await openSandbox({ mode: 'in-place', folder });
  let toolchain, backdateProducts;
  try {
    toolchain = await openToolchain(sandbox, { ...settings, jobs: availableParallelism() });
    toolchain.repairTree('.');
    backdateProducts = watchProducts(sandbox);
    const bin = sandbox.control.path;
    const record = `${sandbox.tmp}/qemu-call`;
    for (const { name: arch, qemuNames } of ARCHITECTURES) {
      const script = [
        '#!/bin/sh',
        `case $1 in -version | --version) printf %s ${quote(qemuVersion(arch))}; exit ;; esac`,
        `printf '%s\\0' "$PWD" "$@" >${quote(record)}\n`,
      ].join('\n');
      for (const name of qemuNames) fs.writeFileSync(`${bin}/${name}`, script, { mode: 0o755 });
    }
    const { status, limit } = await sandbox.run({
      argv: ['make', '--no-print-directory', `QEMU=${QEMU_NAMES[0]}`, ...makeArguments, goal],
      env: { PATH: `${bin}:${toolchain.bin}:${sandbox.env.PATH}` },
      onOutput: (_, bytes) => onOutput?.(bytes),
      signal,
    });
    signal?.throwIfAborted();
    const report = toolchain.takeReport();
    const failure = report.failure ?? report.launchFailure;
    const notes = { repairs: report.repairs, advice: report.advice };
    if (failure || status !== 0) {
      const cause = limit ? `make ${limit.message}` : `make exited with status ${status}`;
      const log = onOutput ? [] : (failure?.log.trimEnd().split('\n').slice(-SHOWN_LINES) ?? []);
      const lines = [`${folder} does not build: ${cause}.`, ...log, ...notes.advice];
      throw new BuildError(lines.join('\n'));
    }
    const call = sandbox.files.read(record);
    if (!call) throw new BuildError(`make ${goal} in ${folder} did not start QEMU.`);
    const [cwd, ...qemuFlags] = String(call).split('\0').slice(0, -1);
    return { qemuFlags, cwd, ...notes };
  } finally {
    await toolchain?.close();
    await sandbox.close();
    backdateProducts?.();
  }
}
