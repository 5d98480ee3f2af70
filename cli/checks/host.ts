// Tries the interpreters that a suite needs, the cache's folder, and the sandbox.
import { randomBytes } from 'node:crypto';
import { loadCache, loadSandbox } from '../../agent/index.js';
import { FarmError, messageOf } from '../../protocol/index.js';
import { build } from './toolchain.js';
import { failureReason, inScratch, installAdvice, LIMIT_SECONDS } from './scratch.js';

const INTERPRETERS = [
  ['bash', '-c', 'echo $((6 * 7))'],
  ['perl', '-MSocket', '-MPOSIX', '-e', 'print 6 * 7'],
];

export function checkShell(): Promise<string> {
  return inScratch(async (sandbox) => {
    for (const argv of INTERPRETERS) {
      const outcome = await sandbox.run({ argv, seconds: LIMIT_SECONDS });
      if (String(outcome.stdout).trim() === '42') continue;
      const [name] = argv;
      throw new FarmError(
        `${name} does not run: ${failureReason(outcome)}\n${installAdvice(name, name)}`,
      );
    }
    return 'bash and perl each ran a script';
  });
}

export function checkPython(): Promise<string> {
  return inScratch(async (sandbox) => {
    // `test` takes the Python on PATH. A sandbox shows only the system's folders, and no pyenv's.
    const { SYSTEM_PATH } = await loadSandbox();
    const argv = ['python3', '-c', 'import json, socket, subprocess; print(6 * 7)'];
    for (const PATH of [sandbox.env.PATH, SYSTEM_PATH]) {
      const outcome = await sandbox.run({ argv, env: { PATH }, seconds: LIMIT_SECONDS });
      if (String(outcome.stdout).trim() === '42') continue;
      const fix = installAdvice('python3');
      throw new FarmError(`python3 does not run: ${failureReason(outcome)}\n${fix}`);
    }
    return 'python3 ran a script';
  });
}

export async function checkCache(): Promise<string> {
  const { cacheFolder, cacheKey, openCache } = await loadCache();
  const [cache, key, value] = [openCache(), cacheKey('doctor'), randomBytes(16)];
  cache.put(key, value);
  if (cache.get(key)?.equals(value)) return `wrote to ${cacheFolder()}, and read it back`;
  throw new FarmError(
    `cannot write to ${cacheFolder()}, so nothing is cached.\n` +
      'Fix: free some room there, or set XDG_CACHE_HOME to a folder of your own',
  );
}

export async function checkSandbox(): Promise<string> {
  const warnings = await (await loadSandbox()).checkSandbox();
  try {
    await inScratch((sandbox) => build(sandbox, 'boot.o', 'bootblock', 'host'), 'confined');
  } catch (error) {
    const where = 'bubblewrap works, but the tools under /usr, which are all that it shows, do not';
    throw new FarmError(`${where}: ${messageOf(error)}`);
  }
  return ['built a boot sector in bubblewrap', ...warnings].join('; ');
}
