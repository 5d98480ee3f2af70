// Finds the script that `make grade` runs, and lists its tests. Both take running the course's own
// code, which is done in a temporary likeness of its folder, since scripts open their logs at once.
import { spawnSync, type SpawnSyncOptions } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { list, stat } from '../file-set.js';
import { SuiteError } from '../model.js';
import { LIBRARY, type GradelibCase } from './model.js';

const LIMIT_MS = 60_000;
const MAX_COPIED_BYTES = 1 << 20;
const IMPORTS_LIBRARY = /^(from gradelib import|import .*\bgradelib\b)/m;

interface Entry {
  index: number;
  title: string;
  points?: unknown;
  parent?: number | null;
  part?: string;
}

/** The names of the files in `home` that are written with the library. */
export function scriptsIn(home: string): string[] {
  if (!stat(join(home, LIBRARY))) return [];
  return list(home).filter(
    (name) =>
      /^[\w-]+(\.py)?$/.test(name) &&
      isSmallFile(join(home, name)) &&
      IMPORTS_LIBRARY.test(fs.readFileSync(join(home, name), 'latin1')),
  );
}

export function listTests(home: string): { script: string; args: string[]; cases: GradelibCase[] } {
  const likeness = fs.mkdtempSync(join(tmpdir(), 'xv6farm-list-'));
  try {
    for (const name of list(home)) {
      const [from, to] = [join(home, name), join(likeness, name)];
      // JOS's Makefile writes in obj/ even when it is only asked.
      if (isSmallFile(from)) fs.copyFileSync(from, to);
      else if (stat(from)?.isDirectory() && name !== 'obj') fs.symlinkSync(from, to);
    }
    const { script, args } = chooseScript(home, likeness);
    return { script, args, cases: casesOf(runLister(home, likeness, script), join(home, script)) };
  } finally {
    fs.rmSync(likeness, { recursive: true, force: true });
  }
}

function isSmallFile(path: string): boolean {
  const stats = stat(path);
  return !!stats?.isFile() && stats.size <= MAX_COPIED_BYTES;
}

function run(program: string, args: string[], cwd: string) {
  const env = { ...process.env, MAKEFLAGS: '', PYTHONHASHSEED: '0' };
  const stdio: SpawnSyncOptions['stdio'] = ['ignore', 'pipe', 'pipe', 'pipe'];
  return spawnSync(program, args, { cwd, env, stdio, timeout: LIMIT_MS, killSignal: 'SIGKILL' });
}

function chooseScript(home: string, likeness: string): { script: string; args: string[] } {
  const scripts = scriptsIn(home);
  // With these set, the Makefile starts no other make, and does not search for tools.
  const settings = ['MAKE=true', 'QEMU=true', 'TOOLPREFIX=', 'GCCPREFIX='];
  const { stdout } = run('make', ['-n', 'grade', ...settings], likeness);
  for (const command of String(stdout).split(/[\n;|&]/)) {
    const words = command
      .trim()
      .split(/\s+/)
      .map((word) => word.replace(/^\.\//, ''));
    const at = words.findIndex((word) => scripts.includes(word));
    if (at < 0 || /^(echo|chmod)$/.test(words[0])) continue;
    const args = words.slice(at + 1).filter((word) => /^(-v|--verbose)$/.test(word));
    return { script: words[at], args };
  }
  if (scripts.length === 1) return { script: scripts[0], args: [] };
  throw new SuiteError(
    `make grade in ${home} runs none of ${scripts.join(', ')}. Set LAB in conf/lab.mk to the lab's name.`,
  );
}

function runLister(home: string, likeness: string, script: string): Entry[] {
  const lister = fileURLToPath(new URL('list.py', import.meta.url));
  const { error, stderr, output } = run('python3', ['-B', lister, likeness, script], likeness);
  const code = error && 'code' in error ? error.code : undefined;
  if (code === 'ENOENT') {
    throw new SuiteError(
      `${join(home, script)} needs python3, which is not installed. Install it.`,
    );
  }
  if (output?.[3]?.length) return JSON.parse(String(output[3])) as Entry[];
  const said = String(stderr).trim().split('\n').at(-1) || 'it ended before run_tests()';
  const cause = code === 'ETIMEDOUT' ? `it ran for ${LIMIT_MS / 1000} s` : said;
  throw new SuiteError(`cannot list the tests of ${join(home, script)}: ${cause}`);
}

function casesOf(entries: Entry[], path: string): GradelibCase[] {
  const cases: GradelibCase[] = [];
  for (const { index, title, points, parent, part } of entries) {
    if (part !== undefined) {
      if (cases.length > 0) (cases.at(-1)!.endsParts ??= []).push(part);
      continue;
    }
    if (typeof points !== 'number' || points < 0) {
      throw new SuiteError(`the test "${title}" of ${path} has no number of points.`);
    }
    const number = cases.length + 1;
    const group = cases.find((each) => each.index === parent)?.group ?? number;
    cases.push({ number, description: title, points, index, group });
  }
  if (cases.length === 0) throw new SuiteError(`${path} has no tests.`);
  return cases;
}
