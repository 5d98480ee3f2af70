// `xv6farm debug`: replay one case under gdb, from a run folder or after running it here.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Option, type Command } from 'commander';
import { loadDebug } from '../../../agent/index.js';
import { FarmError, getBundle } from '../../../protocol/index.js';
import { withDebugCase, type CaseOptions, type DebugCase } from './case.js';
import { findGdb, runGdb } from './gdb.js';
import { withSession } from './session.js';
import { withLastFailure } from '../../last-failure.js';
import { addOptions, caseFilter, wholeNumber } from '../../options.js';
import { warn } from '../../output/terminal.js';

interface DebugOptions extends CaseOptions {
  atFault?: boolean;
  listen?: string;
  program?: string;
  keep?: string;
}

async function debug(gdbArguments: string[], options: DebugOptions): Promise<number> {
  const { listen, keep } = options;
  if (listen !== undefined && gdbArguments.length > 0) {
    throw new FarmError('--listen starts no gdb, so it takes no arguments for one.');
  }
  if (listen !== undefined) (await loadDebug()).parseListenAddress(listen);
  return withDebugCase(options, async (chosen) => {
    const gdb =
      listen === undefined ? [await findGdb(chosen.record.flags), ...gdbArguments] : undefined;
    const folder = keep ? resolve(keep) : mkdtempSync(join(tmpdir(), 'xv6farm-debug-'));
    try {
      mkdirSync(folder, { recursive: true });
      return await replay(chosen, folder, gdb, options);
    } finally {
      if (!keep) rmSync(folder, { recursive: true, force: true });
    }
  });
}

async function replay(
  { record, blobs, tree, suite, eventStep }: DebugCase,
  folder: string,
  gdb: string[] | undefined,
  options: DebugOptions,
): Promise<number> {
  const { attachScript, launchScript, connectReplay, listenForGdb, writeSymbols } =
    await loadDebug();
  const { atFault } = options;
  const startStep = atFault ? eventStep : undefined;
  const open = { kind: 'gdb', guest: record, atFault, startStep } as const;
  return withSession(open, blobs, options, async (stream, interruption) => {
    const client = await connectReplay(stream);
    const files = tree ? await getBundle(blobs, tree) : [];
    const symbols = await writeSymbols({
      record,
      read: (digest) => blobs.get(digest),
      folder,
      sources: files.length > 0 ? { tree: files, suite: suite.files } : undefined,
      program: options.program,
      running: client.running,
    });
    for (const warning of [...client.warnings, ...symbols.warnings]) warn(warning);

    if (!gdb) for (const folder of ['.', suite.tree]) client.expectGdbIn(resolve(folder));
    const listener = await listenForGdb(options.listen ?? '0', (socket) => client.join(socket));
    try {
      const script = join(folder, 'attach.gdb');
      writeFileSync(join(folder, 'symbols.gdb'), launchScript(symbols).join('\n') + '\n');
      writeFileSync(script, attachScript(symbols, listener.address).join('\n') + '\n');
      if (!gdb) warn(`to attach with symbols and sources: gdb -x ${script}`);
      process.stderr.write(`listening on ${listener.address}\n`);
      let lost: Error | undefined;
      const closed = client.closed.then((error) => {
        if (!interruption.signal.aborted) lost = error;
        return 0;
      });
      const code = await (gdb ? runGdb(gdb, script, interruption) : closed);
      if (lost) throw new FarmError(`the replay was lost: ${lost.message}`);
      return code;
    } finally {
      await listener.close();
    }
  });
}

export function register(program: Command): void {
  const command = program
    .command('debug')
    .description('replay a case under gdb, forwards and backwards')
    .argument('[gdb-arguments...]', 'after "--": more arguments for gdb, such as -batch -ex bt')
    .option(
      '-t, --test <case>',
      "the case's number, or part of its title (default: the one that has just failed)",
      caseFilter,
    )
    .option('-d, --dir <folder>', "the suite's folder, as for `test`")
    .option('--from <run>', 'replay the case as it ran in this run folder')
    .option('--submission <id>', 'whose case, if the run has several submissions')
    .option('--hidden', "the hidden suite's case, if both suites have that number")
    .option('--guest <n>', 'which boot, if the case has several; from 1', wholeNumber(1, 1000))
    .option('--at-fault', 'begin at the cause that the explanation names, or else at the fault')
    .addOption(
      new Option('--finding <n>', 'begin at this finding of --sanitize')
        .argParser(wholeNumber(1, 1000))
        .implies({ atFault: true }),
    )
    .option('--program <name>', "load this user program's symbols; by default the case's")
    .option(
      '--listen <port>',
      'start no gdb, but wait for one on PORT or HOST:PORT; 0 picks a port',
    )
    .option('--keep <folder>', "put the ELF files, sources and gdb's scripts here, and leave them");
  addOptions(command, 'seed', 'timeout', 'cache', 'repairs', 'grader', 'nats').action(
    async (gdbArguments: string[], options: Partial<DebugOptions>) => {
      process.exitCode = await debug(gdbArguments, await withLastFailure(options));
    },
  );
}
