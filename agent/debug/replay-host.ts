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
import type { ReplayStart } from './replay-client.js';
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
  const machine = await replayMachine(record, read);
  const programs = forStub(await loadPrograms(record, read));
  const target = new MachineTarget(machine, { programs, replay: true });

  let start = open.startStep ?? (open.atFault ? (await findFault(record, read))?.step : 0);
  if (start === undefined)
    warnings.push('nothing faulted or panicked, so this is the end of the run');
  start = Math.min(start ?? Infinity, record.steps);
  while (machine.steps < start && !signal.aborted) {
    if (isFinal(await target.run({ untilStep: start }))) break;
    await nextTurn();
  }
  if (signal.aborted) return;
  target.hold();

  let failure: Error | undefined;
  let serving = Promise.resolve();
  const over = new AbortController();
  const end = () => {
    over.abort();
    target.close(0);
  };
  signal.addEventListener('abort', end);
  tunnel.onConnection = (connection) => {
    serving = serving
      .then(() => (over.signal.aborted ? undefined : serveConnection(target, connection)))
      .catch((error: Error) => {
        failure = error;
        end();
      });
  };
  const running = programs.running(machine.cpus[machine.currentCpu]);
  tunnel.note(JSON.stringify({ running, warnings } satisfies ReplayStart));

  await runUntilOver(target, machine, record, over.signal);
  if (failure) throw failure;
  if (target.wasKilled) await serving;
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
