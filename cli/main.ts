#!/usr/bin/env node
// The xv6farm program. It loads only the command that was asked for, since start-up is much of a
// regrade's time. A command sets process.exitCode for its outcome, and throws when it cannot work.
import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { loadGuest, loadFork } from '../agent/index.js';
import { V8_FLAGS } from '../emulator/version.js';
import { showFailure } from './output/failure.js';
import { warn } from './output/terminal.js';

type Manifest = { description: string; version: string; engines: { node: string } };

const commands: Record<string, () => Promise<{ register: (program: Command) => unknown }>> = {
  test: () => import('./commands/test.js'),
  grade: () => import('./commands/grade.js'),
  agent: () => import('./commands/agent.js'),
  boot: () => import('./commands/boot.js'),
  debug: () => import('./commands/debug/index.js'),
  report: () => import('./commands/report.js'),
  gradescope: () => import('./commands/gradescope.js'),
  autograde: () => import('./commands/autograde.js'),
  qemu: () => import('./commands/qemu.js'),
  init: () => import('./commands/init.js'),
  doctor: () => import('./commands/doctor.js'),
};

/** Only these set V8's flags, after which Node's own modules load slowly. The rest use workers. */
const RUN_GUESTS = ['boot', 'debug', 'qemu'];

/** The value of a misspelt `--option=value` may be a password. */
function usageError(text: string): string {
  return text.replace(/^error:/, 'xv6farm:').replace(/(unknown option '[^=\n]*)=.*'/s, "$1'");
}

/** npm only warns about `engines`. `range` is of the form `>=20.3`. */
function requireNode(range: string): void {
  const least = range.replace('>=', '');
  const ours = process.versions.node;
  const steps = least.split('.').map((part, at) => Number(ours.split('.')[at]) - Number(part));
  if ((steps.find((step) => step !== 0) ?? 0) >= 0) return;
  warn(`this is Node ${ours}, and xv6farm needs ${least} or later. Install a newer Node.`);
  process.exit(2);
}

async function runCommand(asked: string, manifest: Manifest): Promise<void> {
  const { Command, CommanderError } = await import('commander');
  const program = new Command('xv6farm')
    .description(manifest.description)
    .version(manifest.version)
    .enablePositionalOptions()
    .showHelpAfterError('(add --help for the usage)')
    .configureOutput({ outputError: (text, write) => write(usageError(text)) })
    .exitOverride();
  const wanted = Object.hasOwn(commands, asked) ? [commands[asked]] : Object.values(commands);
  for (const command of await Promise.all(wanted.map((load) => load()))) command.register(program);
  if (RUN_GUESTS.includes(asked)) {
    await loadGuest();
    const { setFlagsFromString } = await import('node:v8');
    for (const flag of V8_FLAGS) setFlagsFromString(flag);
  }
  await program.parseAsync().catch((error) => {
    if (!(error instanceof CommanderError)) throw error;
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  });
}

async function main([asked = '', ...args]: string[]): Promise<void> {
  const text = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
  const manifest = JSON.parse(text) as Manifest;
  requireNode(manifest.engines.node);
  // A wrong guess costs only time: the worker is then ended unused, or started later.
  const needsWorker = asked === 'test' && !args.some((arg) => /^(-h$|--help|--nats)/.test(arg));
  const endSpare = needsWorker ? (await loadFork()).startSpare() : undefined;
  await runCommand(asked, manifest).finally(endSpare);
}

// A reader that has seen enough, as in `| head`, must not cut a run short or leave it unclean.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE' && error.code !== 'EIO') throw error;
  });
}

// With nothing left to do, Node would still take its heap and threads apart.
process.once('beforeExit', () => process.exit());
process.on('uncaughtException', (error) => process.exit(showFailure(error)));

main(process.argv.slice(2)).catch((error) => (process.exitCode = showFailure(error)));
