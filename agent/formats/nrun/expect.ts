// Answers a script's calls to `expect`. The stock driver, and any that only has a dialogue like its,
// take a short cut: the agent runs make and types at the guest itself. Others get the real expect.
import { posix } from 'node:path';
import { findFile, scriptText, STOCK_DRIVER, type NRunSuite } from '../../../suite/index.js';
import { readDialogue, stockDialogue, type DialogueScript } from '../../../suite/index.js';
import { FAREWELL, throughTerminal } from '../../guest/escapes.js';
import { findProgram } from '../../sandbox/index.js';
import type { DriverEvidence } from '../../shard/earned/earned.js';
import { EngineError, type GuestEngine } from '../../shard/engines/engine.js';
import type { Call } from '../../shard/supervise/calls.js';
import type { CommandGuests, DriverStandIn } from '../../shard/supervise/guests.js';
import type { Workspace } from '../../shard/workspace/workspace.js';
import type { StandIns } from './stand-ins.js';

const MAX_DRIVER_BYTES = 1 << 20;

export class ExpectStandIn implements DriverStandIn, DriverEvidence {
  readonly name = 'expect';
  readonly makeOutput: Buffer[] = [];
  imitated = false;
  wasCalled = false;

  constructor(
    private readonly workspace: Workspace<NRunSuite>,
    private readonly standIns: StandIns,
  ) {}

  takeQemuCall(call: Call, engine: GuestEngine): boolean {
    return this.standIns.makeStep.takeProbe(call, engine);
  }

  async answer(call: Call, guests: CommandGuests): Promise<void> {
    const { suite, sandbox, toolchain } = this.workspace;
    this.wasCalled = true;
    const [word = '-', ...args] = call.args[0] === '-f' ? call.args.slice(1) : call.args;
    const tester = suite.testers.find((each) => each.word === word);
    const bytes =
      (tester && findFile(suite, tester.path)?.bytes) ??
      (tester ? undefined : sandbox.files.read(posix.resolve(call.cwd, word), MAX_DRIVER_BYTES));
    const isStock = !bytes && posix.basename(word) === STOCK_DRIVER;
    const script =
      bytes && !this.workspace.given.options.noShortcuts
        ? readDialogue(Buffer.from(scriptText(bytes), 'latin1').toString(), args)
        : undefined;
    if (script || isStock) {
      const talk = () => this.shortCut(call, guests, script ?? stockDialogue(args));
      // The script waits for its driver, so it cannot see that the listings come after the guest.
      const waits = suite.readsListings || this.workspace.given.options.noShortcuts;
      return call.exit(await (waits ? talk() : toolchain.withLateListings(talk)));
    }

    const program = findProgram('expect', sandbox.env.PATH);
    if (!program)
      throw new EngineError(`${word} needs expect, which is not installed. Install it.`);
    // The suite's copy is the one without CRs, and is there even if the path is the author's own.
    const copy = tester && this.standIns.copies.get(tester.path);
    call.become(copy ? [program, copy, ...args] : [program, ...call.args]);
  }

  /** Prints what the stock driver would: its whole terminal. Returns its exit status. */
  private async shortCut(
    call: Call,
    guests: CommandGuests,
    { makeArguments, commands }: DialogueScript,
  ): Promise<number> {
    const made = await this.standIns.makeStep.run(call, makeArguments, guests.watchdog);
    const spawned = Buffer.from(`spawn make ${makeArguments.join(' ')}\n`);
    const show = (...parts: Uint8Array[]) => call.print(throughTerminal(Buffer.concat(parts)));
    this.makeOutput.push(made.before, made.after);
    if (!made.launch) {
      this.imitated = made.status === 0 || made.before.includes('init: starting sh');
      guests.fail(
        'build-failed',
        `make ${makeArguments.join(' ')} did not start QEMU`,
        made.before,
      );
      show(spawned, made.before);
      return 1;
    }
    const { launch } = made;
    if (launch.consoleFile !== undefined) {
      guests.fail('timeout', "QEMU's -serial leads away from the driver, which waits for a prompt");
      show(spawned, made.before);
      return 1;
    }
    const { record } = await guests.boot(call, launch, call.signal, (bootOptions) =>
      launch.converse(commands, bootOptions),
    );
    const quit = record.ending === 'quit';
    show(spawned, made.before, record.console, Buffer.from(quit ? FAREWELL : ''), made.after);
    guests.noteEnding(record);
    // When QEMU goes first, expect fails at its next `send`.
    return quit ? 0 : 1;
  }
}
