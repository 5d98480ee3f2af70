// A recorded guest, run again under the stub for one gdb after another, until one kills it or the
// client goes away. No port is opened here: the connections come through the session's stream.

import type { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { INSTRUCTIONS_PER_SECOND, type Stop } from '../../emulator/index.js';
import type { ObservableMachine } from '../../gdbstub/arch/index.js';
import { MachineTarget, serveConnection } from '../../gdbstub/index.js';
import type { GuestRecord, SessionOpen } from '../../protocol/index.js';
import { findFault } from '../explain/index.js';
import { loadPrograms, replayMachine, replayWarning, type ReadBlob } from '../guest/index.js';
import { forStub } from './programs.js';
import { NAME_ARCHITECTURE, type ReplayStart } from './replay-client.js';
import { Tunnel } from './tunnel.js';

/** A run that gdb has changed goes on at least this long, since its recorded end no longer fits. */
const TIME_AFTER_EDIT = 2 * INSTRUCTIONS_PER_SECOND;

export async function hostReplay(
  open: SessionOpen & { guest: GuestRecord },
  stream: Duplex,
  read: ReadBlob,
  signal: AbortSignal,
): Promise<void> {
  const record = open.guest;
  const tunnel = new Tunnel(stream);
  const warnings = [replayWarning(record)].filter((warning) => warning !== undefined);
  const programs = forStub(await loadPrograms(record, read));
  const start = open.startStep ?? (open.atFault ? (await findFault(record, read))?.step : 0);
  if (start === undefined) {
    warnings.push('no fault went unhandled and nothing panicked, so this is the end of the run');
  }
  const launch = async () => {
    const machine = await replayMachine(record, read);
    const target = new MachineTarget(machine, { programs, replay: true });
    const untilStep = Math.min(start ?? Infinity, record.steps);
    while (machine.steps < untilStep && !signal.aborted) {
      if (isFinal(await target.run({ untilStep }))) break;
      await nextTurn();
    }
    target.hold();
    const over = new AbortController();
    const end = () => {
      over.abort();
      target.close(0);
    };
    // At the end of the run the shell is back, and it is the case's program that matters.
    const running = start === undefined ? [] : programs.running(machine.cpus[machine.currentCpu]);
    return { target, running, end, done: runUntilOver(target, machine, record, over.signal) };
  };

  let replay = await launch();
  let namesArchitecture = false;
  tunnel.onNote = (text) => (namesArchitecture ||= text === NAME_ARCHITECTURE);
  await new Promise<void>((resolve, reject) => {
    let serving = Promise.resolve();
    const serve = async (connection: Duplex) => {
      const { target } = replay;
      if (signal.aborted || target.wasKilled) return;
      if (namesArchitecture) target.nameArchitecture();
      await serveConnection(target, connection);
      if (target.wishes.relaunch) {
        replay.end();
        replay = await launch();
        replay.done.catch(reject);
      } else if (target.wasKilled) resolve();
      if (signal.aborted) replay.end();
    };
    tunnel.onConnection = (connection) => {
      serving = serving.then(() => serve(connection)).catch(reject);
    };
    replay.done.catch(reject);
    signal.addEventListener('abort', () => resolve());
    if (signal.aborted) resolve();
    else tunnel.note(JSON.stringify({ running: replay.running, warnings } satisfies ReplayStart));
  }).finally(() => replay.end());
}

async function runUntilOver(
  target: MachineTarget,
  machine: ObservableMachine,
  record: GuestRecord,
  over: AbortSignal,
): Promise<void> {
  let halted = false;
  while (!over.aborted && !target.wasKilled) {
    const untilTime = (target.editedAt ?? -Infinity) + TIME_AFTER_EDIT;
    let stop: Stop;
    if (halted) stop = await target.rest();
    else if (machine.steps < record.steps) stop = await target.run({ untilStep: record.steps });
    else if (machine.time < untilTime) stop = await target.run({ untilTime });
    else stop = await target.rest();
    halted = isFinal(stop);
  }
}

function isFinal({ reason }: Stop): boolean {
  return reason === 'stuck' || reason === 'shutdown' || reason === 'unsupported';
}
