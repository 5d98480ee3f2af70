// Runs a guest in lock step with the judge (see lockstep.py): it stands still while Python thinks,
// so keys and breakpoints land at steps that depend on the guest alone.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { INSTRUCTIONS_PER_SECOND } from '../../../emulator/index.js';
import { Escapes } from '../../guest/escapes.js';
import type { Guest, GuestOutcome } from '../../guest/index.js';
import type { RunRequest } from './judge.js';

const TURN_MS = 20;

/** After `silent`, the guest will print nothing more, and the library's time-out passes at once. */
type GuestEvent = 'breakpoint' | 'silent' | 'exit';

export interface RunAnswer {
  /** In base64. */
  out: string;
  /** Guest time since power-on. */
  seconds: number;
  event?: GuestEvent;
}

/** `exchange` gives an answer to the judge, and returns its next request unless it is done. */
export async function runInLockstep(
  guest: Guest,
  first: RunRequest,
  exchange: (answer: RunAnswer) => Promise<RunRequest | undefined>,
  signal: AbortSignal,
): Promise<GuestOutcome> {
  const { machine, transcript } = guest;
  const escapes = new Escapes();
  const keys: (number | 'quit')[] = [];
  let [shown, breakpoints, turnEndsAt] = [0, '', 0];
  let atBreakpoint = false;
  guest.run = (limits) => {
    const stop = machine.run(limits);
    atBreakpoint ||= stop.reason === 'breakpoint';
    return stop;
  };

  for (let request: RunRequest | undefined = first; request;) {
    if (breakpoints !== request.breakpoints.join()) {
      breakpoints = request.breakpoints.join();
      machine.setBreakpoints(request.breakpoints.map((address) => parseInt(address, 16)));
    }
    for (const key of escapes.decode(Buffer.from(request.keys, 'base64'))) {
      if (key === 'quit' || typeof key === 'number') keys.push(key);
    }
    atBreakpoint = false;
    while (!guest.ending && !atBreakpoint && (keys.length > 0 || transcript.length === shown)) {
      await (keys.length > 0 ? guest.feed(keys) : guest.advanceAlone());
      if (performance.now() < turnEndsAt) continue;
      await nextTurn();
      signal.throwIfAborted();
      turnEndsAt = performance.now() + TURN_MS;
    }
    const out = transcript.copy(shown).toString('base64');
    shown = transcript.length;
    const seconds = machine.time / INSTRUCTIONS_PER_SECOND;
    request = await exchange({ out, seconds, event: atBreakpoint ? 'breakpoint' : eventOf(guest) });
  }
  return guest.outcome();
}

function eventOf({ ending, config }: Guest): GuestEvent | undefined {
  if (!ending) return undefined;
  const { kind } = ending;
  const qemuExits = kind === 'quit' || kind === 'shutdown' || (kind === 'reset' && config.noReboot);
  return qemuExits ? 'exit' : 'silent';
}
