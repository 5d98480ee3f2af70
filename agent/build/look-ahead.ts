// Builds in parallel without `make -j`, under which a Makefile that lacks a prerequisite gives
// different images from run to run. make stays serial. Meanwhile the compiles that `make -n` lists
// are done ahead of it, and if it then asks for the same step, the result is waiting.

import type { Sandbox } from '../sandbox/index.js';
import type { ToolRequest } from './tool-requests.js';
import type { MakeRun } from './make.js';

const SECONDS = 20;
const MAX_COMPILES = 1000;

export async function lookAhead(
  sandbox: Sandbox,
  bin: string,
  { argv, cwd, folder }: MakeRun,
  { jobs, signal }: { jobs: number; signal: AbortSignal },
  compile: (request: ToolRequest) => Promise<unknown>,
): Promise<void> {
  const { stdout } = await sandbox.run({
    argv: [argv[0], '-n', ...argv.slice(1)],
    cwd,
    env: { PATH: `${bin}:${sandbox.env.PATH}`, XV6FARM_IN_MAKE: '1' },
    seconds: SECONDS,
    signal,
  });
  const queue = String(stdout)
    .split('\n')
    .filter((line) => /^[\w.-]*cc(-[\d.]+)? [\w \t=+,./-]+$/.test(line))
    .slice(0, MAX_COMPILES);
  const work = async () => {
    for (let line; !signal.aborted && (line = queue.shift());) {
      const [name, ...args] = line.trim().split(/\s+/);
      await compile({ name, cwd: folder, context: '', args });
    }
  };
  await Promise.all(Array.from({ length: jobs }, work));
}
