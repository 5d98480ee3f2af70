// What a suite's scripts find in place of expect, gawk, and testers that are missing or that
// cannot run as they are. Nothing is written into the user's folder: a bash function named like a
// tester's path stands in for it.
import { readFileSync } from 'node:fs';
import { dirname, posix } from 'node:path';
import { quote } from '../../../protocol/index.js';
import {
  findFile,
  isPlainScript,
  scriptText,
  type NRunSuite,
  type Tester,
} from '../../../suite/index.js';
import { readDialogue } from '../../../suite/index.js';
import { findProgram } from '../../sandbox/index.js';
import { shim, type Workspace } from '../../shard/workspace/workspace.js';
import { casesFolderOf } from './layout.js';
import { MakeStep } from './make-step.js';

/** Launchers that cannot call a function, and are given the stand-in's file instead. */
const WRAPPED = /^(timeout|env|nice|stdbuf|bash|sh)$/;

export interface StandIns {
  /** Relative to the home. */
  casesFolder: string;
  /** The file that each shell starts by reading. Bash reads a pipe a byte at a time. */
  prelude: string;
  makeStep: MakeStep;
  /** Scripts to put at the paths of missing testers, where we own the folder. */
  missing: Map<string, string>;
  /** Tidied copies of the testers that cannot run where they are, by their paths. */
  copies: Map<string, string>;
}

function ownScript(name: string): string {
  return readFileSync(new URL(`scripts/${name}`, import.meta.url), 'utf8');
}

/** Whether the agent plays this driver's part itself. */
function hasShortCut(suite: NRunSuite, tester: Tester): boolean {
  const file = findFile(suite, tester.path);
  return tester.role === 'driver' && (!file || !!readDialogue(scriptText(file.bytes), []));
}

export function installStandIns(workspace: Workspace<NRunSuite>): StandIns {
  const { suite, sandbox, home, client, env, bins } = workspace;
  if (suite.xv6) workspace.provide('bin/expect', shim(`${client} expect`));
  if (!findProgram('gawk', sandbox.env.PATH)) workspace.provide('bin/gawk', shim('awk'));
  const { definitions, missing, copies } = replaceTesters(workspace);
  const casesFolder = casesFolderOf(workspace);
  const cp = [`__xv6farm_cases=${quote(posix.resolve(home, casesFolder))}`, ownScript('copy.bash')];
  const functions = [...(suite.xv6 ? cp : []), ...definitions].join('\n');

  const nested = suite.testers.some((tester) => tester.nested);
  if (suite.xv6 || nested) {
    // Each bash that a script starts reads this first, after any profile.
    const startUp = [
      sandbox.env.BASH_ENV ? `. ${quote(sandbox.env.BASH_ENV)}` : '',
      // The profile of `bash -l` sets PATH afresh, and real QEMU would run in the emulator's place.
      `if shopt -q login_shell; then PATH=${quote(bins)}:$PATH; fi`,
      nested ? functions : '',
    ];
    env.BASH_ENV = workspace.provide('start-up.bash', `${startUp.join('\n')}\n`);
  }
  const prelude = workspace.provide('prelude.bash', `${ownScript('steps.bash')}\n${functions}\n`);
  return { casesFolder, prelude, makeStep: new MakeStep(workspace), missing, copies };
}

function replaceTesters(workspace: Workspace<NRunSuite>) {
  const { suite, sandbox, home, client, inPlace } = workspace;
  const shortcuts = !workspace.given.options.noShortcuts;
  const copyOf = (path: string) => `copies/${path.replaceAll('..', 'up').replace(/^\//, '')}`;
  const copies = new Map<string, string>();
  const replacement = (tester: Tester): string | undefined => {
    const file = findFile(suite, tester.path);
    const text = file ? Buffer.from(scriptText(file.bytes), 'latin1').toString() : '';
    if (file && (inPlace ? !isPlainScript(file.bytes) : posix.isAbsolute(file.path))) {
      for (const { path, bytes } of suite.files) {
        if (dirname(path) !== dirname(file.path)) continue;
        copies.set(path, workspace.provide(copyOf(path), Buffer.from(scriptText(bytes), 'latin1')));
      }
    }
    if (hasShortCut(suite, tester) && (shortcuts || !file))
      return `${client} expect ${quote(tester.word)}`;
    if (!file) return quote(workspace.provide('edit-makefile.sh', ownScript('edit-makefile.sh')));
    if (copies.has(file.path)) return quote(copies.get(file.path)!);
    if (!inPlace || file.executable) return undefined;
    return `${/^#!(.*)/.exec(text)?.[1] ?? 'bash'} ${quote(tester.word)}`;
  };

  const functions: string[] = [];
  const missing = new Map<string, string>();
  const swaps: string[] = [];
  const launchers = new Set<string>();
  for (const [index, tester] of suite.testers.entries()) {
    const command = replacement(tester);
    if (!command) continue;
    const file = workspace.provide(`testers/${index}`, shim(command));
    if (!findFile(suite, tester.path)) missing.set(tester.path, shim(command));
    const spelled = tester.word.replace(/^(~|\$HOME|\$\{HOME\})\//, `${sandbox.env.HOME}/`);
    for (const name of new Set([spelled, posix.resolve(home, tester.path)])) {
      swaps.push(`${quote(name)}) word=${quote(file)} ;;`);
      if (/^[\w./~+@,:-]+$/.test(name)) functions.push(`function ${name} { ${command} "$@"; }`);
    }
    for (const name of tester.launchers) if (WRAPPED.test(name)) launchers.add(name);
  }
  for (const name of launchers) {
    functions.push(`function ${name} {
      local word words=()
      for word; do case $word in ${swaps.join(' ')} esac; words+=("$word"); done
      command ${name} "\${words[@]}"
    }`);
  }
  return { definitions: functions, missing, copies };
}
