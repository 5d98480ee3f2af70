// Finds out whether a script went without a program that the suite or the host should have had. A case
// that fails so is no fault of the submission's.
import { existsSync } from 'node:fs';
import { posix } from 'node:path';
import { findFile, scriptText, type NRunSuite } from '../../../suite/index.js';
import { findProgram } from '../../sandbox/index.js';
import type { Workspace } from '../../shard/workspace/workspace.js';

const SEARCHED_BYTES = 64 << 10;
const SYSTEM_PATH = /^\/(usr|bin|sbin|lib\w*)\//;

/** How launchers and interpreters complain of a missing program. `who` is the script at fault. */
const COMPLAINTS = [
  /^(?:\/usr\/bin\/)?env: \W*(?<name>[\w.+-]+)\W*: No such file/gm,
  /^(?:timeout|nice|stdbuf): failed to run command \W*(?<name>[\w.+-]+)\W*: No such file/gm,
  /^xargs: (?<name>[\w.+-]+): No such file/gm,
  /^(?<who>\S+): (?:line )?\d+: (?:exec: )?(?<name>[\w.+-]+): (?:command )?not found/gm,
];

export interface Seen {
  /** The commands that the script's own shell did not find. */
  notFound: string[];
  /** Its errors. */
  printed: Buffer;
  /** Paths that it runs, and that were not shipped. */
  paths?: string[];
}

/** Says what was lacking, and what to do. */
export function findMissing(
  workspace: Workspace<NRunSuite>,
  script: string,
  seen: Seen,
): string | undefined {
  const path = seen.paths?.find((each) => !exists(workspace, each));
  if (path !== undefined) {
    return `${script} runs ${path}, which is not there. Put it there, or correct the path.`;
  }
  const printed = seen.printed.toString('utf8', 0, SEARCHED_BYTES);
  if (seen.notFound.length === 0 && !/not found|No such|No module|bad interp/.test(printed)) {
    return undefined;
  }
  const lacking =
    missingProgram(workspace, seen.notFound, printed) ?? missingPart(workspace, printed);
  return lacking && `${script} needs ${lacking}, which is not installed. Install it.`;
}

function exists({ sandbox, home }: Workspace<NRunSuite>, path: string): boolean {
  if (SYSTEM_PATH.test(path)) return existsSync(path);
  return !!sandbox.files.stat(posix.resolve(home, path.replace(/^~(?=\/)/, sandbox.env.HOME)));
}

/** A submission's scripts complain in the same words, so only what the suite's own name counts. */
function missingProgram(workspace: Workspace<NRunSuite>, notFound: string[], printed: string) {
  const { suite, sandbox, tree } = workspace;
  const isSuites = (who?: string) =>
    who === undefined ||
    /^(ba)?sh$/.test(who) ||
    suite.testers.some(({ path }) => posix.basename(path) === posix.basename(who));
  const complaints = COMPLAINTS.flatMap((pattern) => [...printed.matchAll(pattern)]);
  const names = complaints.flatMap(({ groups }) => (isSuites(groups!.who) ? groups!.name : []));
  const scripts = scriptsOf(suite);
  const words = new Set(scripts.split(/[^\w.+-]+/));
  // A suite may put the tree on PATH, to call the submission's program by its name.
  const isSubmissions = (name: string) =>
    /\bPATH=/.test(scripts) &&
    (sandbox.files.read(`${tree}/Makefile`)?.includes(name) ||
      sandbox.files.stat(`${tree}/${name}.c`));
  return [...notFound, ...names].find(
    (name) => words.has(name) && !isSubmissions(name) && !findProgram(name, sandbox.env.PATH),
  );
}

/** A tester's interpreter, or a module that it imports. */
function missingPart(workspace: Workspace<NRunSuite>, printed: string): string | undefined {
  const { suite } = workspace;
  const [, ran] = /^\S*python[\d.]*: No module named (\w+)/m.exec(printed) ?? [];
  if (ran && scriptsOf(suite).includes(`-m ${ran}`)) return `the Python module ${ran}`;
  const module = /No module named '(\w+)/.exec(printed)?.[1];
  const importer = [...printed.matchAll(/^ +File "([^"]+)"/gm)].at(-1)?.[1] ?? '';
  for (const { path, word } of suite.testers) {
    const isImporter = posix.basename(importer) === posix.basename(path);
    const isSubmissions =
      workspace.sandbox.files.stat(`${workspace.tree}/${module}.py`) ||
      /sys\.path/.test(textOf(suite, path));
    if (module && isImporter && !isSubmissions) return `the Python module ${module}`;
    const interpreter = /^#! *(\/\S+)/.exec(textOf(suite, path))?.[1];
    if (interpreter && printed.includes(word) && !exists(workspace, interpreter))
      return interpreter;
  }
  return undefined;
}

function textOf(suite: NRunSuite, path: string): string {
  return scriptText(findFile(suite, path)?.bytes ?? new Uint8Array());
}

function scriptsOf(suite: NRunSuite): string {
  const cases = suite.cases.flatMap(({ pre, run, post }) => [pre, run, post]);
  return [suite.pre, ...cases, ...suite.testers.map(({ path }) => textOf(suite, path))].join('\n');
}
