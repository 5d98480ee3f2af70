// The console for a person: guest time follows the wall clock, and the host sleeps when the guest
// has nothing to do. Keys go in as they come, so such a run is replayable but not repeatable.

import { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { INSTRUCTIONS_PER_SECOND } from '../../emulator/index.js';
import { typeDuringBoot } from './early-keys.js';
import { QUIT } from './ending.js';
import { Escapes } from './escapes.js';
import type { Guest, GuestOutcome } from './guest.js';

export interface PacedConsole {
  input: Readable;
  /** Gets the guest's bytes, with bare LF. */
  onOutput(bytes: Uint8Array): void;
  /** Gets the answers to Ctrl-A H and Ctrl-A C. */
  onNotice?(text: string): void;
  /** Called on Ctrl-A X, even while a debugger holds the guest. */
  onQuit?(): void;
  /** False for `-serial stdio`, where Ctrl-A is a byte like any other. */
  escapes?: boolean;
  /** What the end of the input means. `finish` quits once the shell has answered every line. */
  atEnd?: 'quit' | 'finish' | 'stay';
  signal?: AbortSignal;
}

const NOTICES = {
  help: 'Ctrl-A X quits. Ctrl-A Ctrl-A sends a Ctrl-A.',
  monitor: 'There is no monitor here. Attach gdb, and try `monitor help`.',
};
const PER_MS = INSTRUCTIONS_PER_SECOND / 1000;
/** Longer sleeps cost less, but make the guest's clock jerky. */
const SLEEP_MS = 20;
/** A guest further off the wall clock than this does not try to catch up. */
const DRIFT_MS = 200;
/** Keys typed at a guest that has no console driver yet would be lost. */
const BOOT_WAIT_MS = 3000;
/** Long enough to read keys that are already there, as in a file. */
const FILE_WAIT_MS = 50;
const FINISH_WAIT_MS = 5000;
const PROMPT = '$ ';

export async function runPaced(guest: Guest, console: PacedConsole): Promise<GuestOutcome> {
  const { machine, transcript } = guest;
  const { input, atEnd = 'quit' } = console;
  const escapes = console.escapes === false ? undefined : new Escapes();
  const keys: number[] = [];
  let quit = false;
  let inputEnded = false;
  let lines = 0;
  let wake = () => {};

  const onData = (bytes: Buffer) => {
    for (const key of escapes?.decode(bytes) ?? bytes) {
      if (typeof key === 'number') keys.push(key);
      else if (key === 'quit') quit = true;
      else console.onNotice?.(NOTICES[key]);
      if (key === 0x0a || key === 0x0d) lines++;
    }
    if (quit) console.onQuit?.();
    wake();
  };
  const onEnd = () => {
    inputEnded = true;
    quit ||= atEnd === 'quit';
    wake();
  };
  const sleep = (ms: number) =>
    new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, ms);
      wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });

  let shown = transcript.length;
  let printedAt = 0;
  let prompted = false;
  let poweredOnAt = performance.now() - machine.time / PER_MS;
  const finished = () => {
    if (!inputEnded || atEnd !== 'finish' || keys.length > 0) return false;
    if (transcript.tail(PROMPT.length) !== PROMPT) return false;
    const prompts = transcript.tail(transcript.length).split(PROMPT).length - 1;
    return prompts > lines || machine.time - printedAt > FINISH_WAIT_MS * PER_MS;
  };

  input.on('data', onData).on('end', onEnd).on('close', onEnd);
  try {
    if (atEnd === 'stay') {
      // What a pipe or a terminal already holds is read in one whole turn of the event loop.
      if (input instanceof Socket) await nextTurn().then(() => nextTurn());
      else if (!inputEnded) await sleep(FILE_WAIT_MS);
      if (keys.length > 0 && !quit) await typeDuringBoot(guest, keys);
    }
    while (!guest.ending && !quit && !console.signal?.aborted && !finished()) {
      let aheadMs = machine.time / PER_MS - (performance.now() - poweredOnAt);
      if (Math.abs(aheadMs) > DRIFT_MS) {
        const kept = aheadMs > 0 ? SLEEP_MS : 0;
        poweredOnAt -= aheadMs - kept;
        aheadMs = kept;
      }
      const until = machine.time + Math.ceil(Math.max(1, SLEEP_MS - aheadMs) * PER_MS);
      const listening = prompted || machine.time > BOOT_WAIT_MS * PER_MS;
      if (keys.length > 0 && listening) {
        await guest.feed(keys, until);
        if (!guest.quiet) await guest.advance(until);
      } else if (aheadMs > 0 && (listening || machine.idle)) {
        await sleep(Math.max(aheadMs, SLEEP_MS));
      } else {
        const restedBefore = guest.quiet;
        const progress = await guest.advance(until);
        if (restedBefore && shown === transcript.length) guest.markQuiet();
        if (progress === 'quiet' && guest.stuck) await sleep(SLEEP_MS);
      }
      if (shown < transcript.length) {
        console.onOutput(transcript.copy(shown));
        prompted ||= transcript.endOf(PROMPT, Math.max(0, shown - 1)) >= 0;
        shown = transcript.length;
        printedAt = machine.time;
      }
      await nextTurn();
    }
    if (quit || !guest.ending) guest.ending = QUIT;
    return guest.outcome(true);
  } finally {
    input.off('data', onData).off('end', onEnd).off('close', onEnd);
  }
}
