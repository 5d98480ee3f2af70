// What a suite's scripts find in place of QEMU, expect, gawk, and testers that are missing or that
// cannot run as they are. Nothing is written into the user's folder: a bash function named like a
// tester's path stands in for it.
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, posix } from 'node:path';
import { findFile, isPlainScript, scriptText, type Suite, type Tester } from '../../../suite/index.js';
import { readDialogue } from '../../../suite/index.js';
import { findProgram, type Sandbox } from '../../sandbox/index.js';

export const QEMU_NAMES = ['qemu-system-i386', 'qemu-system-x86_64', 'qemu'];

/** Launchers that cannot call a function, and are given the stand-in's file instead. */
const WRAPPED = /^(timeout|env|nice|stdbuf|bash|sh)$/;

export interface StandIns {
  /** Where the scripts see the agent's files, with the socket for calls. */
  folder: string;
  hostFolder: string;
  /** Goes first on PATH. */
  bin: string;
  /** Bash source that defines the functions. */
  functions: string;
  /** Scripts to put at the paths of missing testers, where we own the folder. */
  missing: Map<string, string>;
  /** Tidied copies of the testers that cannot run where they are, by their paths. */
  copies: Map<string, string>;
  /** Writes a file for the scripts, and returns the path at which they see it. */
  provide(name: string, text: string): string;
}

/** Quotes for the shell. Like all script text here, the result has one character a byte. */
export function quote(text: string, encoding: 'utf8' | 'latin1' = 'utf8'): string {
  return `'${Buffer.from(text, encoding).toString('latin1').replaceAll("'", `'\\''`)}'`;
}

export function ownScript(name: string): string {
  return readFileSync(new URL(`scripts/${name}`, import.meta.url), 'latin1');
}

/** Whether the agent plays this driver's part itself. */
function hasShortCut(suite: Suite, tester: Tester): boolean {
  const file = findFile(suite, tester.path);
  return tester.role === 'driver' && (!file || !!readDialogue(scriptText(file.bytes), []));
}

export function installStandIns(
  sandbox: Sandbox,
  suite: Suite,
  home: string,
  shortcuts: boolean,
): StandIns {
  const folder = `${sandbox.control.path}/run`;
  const hostFolder = `${sandbox.control.hostPath}/run`;
  const provide = (name: string, text: string) => {
    const path = `${hostFolder}/${name}`;
    mkdirSync(dirname(path), { recursive: true });
    for (let up = dirname(path); up.startsWith(hostFolder); up = dirname(up)) chmodSync(up, 0o755);
    writeFileSync(path, text, 'latin1');
    chmodSync(path, 0o755);
    return `${folder}/${name}`;
  };
  const client = `perl ${quote(provide('client.pl', ownScript('client.pl')))}`;
  const script = (command: string) => `#!/bin/sh\nexec ${command} "$@"\n`;

  for (const name of QEMU_NAMES) provide(`bin/${name}`, script(`${client} ${name}`));
  if (suite.xv6) provide('bin/expect', script(`${client} expect`));
  if (!findProgram('gawk', sandbox.env.PATH)) provide('bin/gawk', script('awk'));

  const copyOf = (path: string) => `copies/${path.replaceAll('..', 'up').replace(/^\//, '')}`;
  const copies = new Map<string, string>();
  const replacement = (tester: Tester): string | undefined => {
    const file = findFile(suite, tester.path);
    const text = file ? scriptText(file.bytes) : '';
    const inPlace = sandbox.mode === 'in-place';
    if (file && (inPlace ? !isPlainScript(file.bytes) : posix.isAbsolute(file.path))) {
      for (const { path, bytes } of suite.files) {
        if (dirname(path) !== dirname(file.path)) continue;
        copies.set(path, provide(copyOf(path), scriptText(bytes)));
      }
    }
    if (hasShortCut(suite, tester) && (shortcuts || !file))
      return `${client} expect ${quote(tester.word)}`;
    if (!file) return quote(provide('edit-makefile.sh', ownScript('edit-makefile.sh')));
    if (copies.has(file.path)) return quote(copies.get(file.path)!);
    if (!inPlace || file.executable) return undefined;
    return `${/^#!(.*)/.exec(text)?.[1] ?? 'bash'} ${quote(tester.word)}`;
  };

  const functions: string[] = [];
  if (suite.xv6) {
    const cases = posix.resolve(home, sandbox.mode === 'in-place' ? suite.folder : 'tests');
    functions.push(`__xv6farm_cases=${quote(cases)}`, ownScript('copy.bash'));
  }
  const missing = new Map<string, string>();
  const swaps: string[] = [];
  const launchers = new Set<string>();
  for (const [index, tester] of suite.testers.entries()) {
    const command = replacement(tester);
    if (!command) continue;
    const file = provide(`testers/${index}`, script(command));
    if (!findFile(suite, tester.path)) missing.set(tester.path, script(command));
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
  return {
    folder,
    hostFolder,
    bin: `${folder}/bin`,
    functions: functions.join('\n'),
    missing,
    copies,
    provide,
  };
}
