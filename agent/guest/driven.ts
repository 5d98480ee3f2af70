// A guest under an outside driver (expect, pexpect) that types whenever the host lets it, yet with
// a run that depends on the guest alone.
//
// Keys go in one at a time, at quiet stops. At a quiet stop with no key waiting, the guest may be
// at a prompt or only asleep, so we mark the place and run ahead. A key that comes before the guest
// has printed anything more is typed at the mark. What the guest prints while running ahead is
// held back until the driver has had its chance to answer what it has already seen.
//
// If the budget runs out in silence, the guest has timed out only if the driver will not type:
// - at once, if all of the driver's processes are blocked with no timer;
// - else after they have slept for a while: seconds if the guest ignores its console, the whole
//   budget if it answers. Time in which the driver could run, but the host is busy, never counts.
//
// Keys that a driver sends by its own clock may come too early: early-keys.ts places those.
//
// A word from gdb brings the guest back to the mark, as a key does. Once gdb has seen the guest
// stopped, what ran ahead has really happened, and the mark is given up.

import type { Readable, Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { INSTRUCTIONS_PER_SECOND } from '../../emulator/index.js';
import { DriverClock } from './driver-clock.js';
import { driverState } from './driver-state.js';
import { hasPrompted, isAtPrompt, runToPrompt, typeDuringBoot } from './early-keys.js';
import { Escapes, FAREWELL } from './escapes.js';
import type { Guest, GuestOutcome, Mark } from './guest.js';

export interface Driver {
  /** What the driver types. Its end counts as Ctrl-A X, unless `outlivesInput`. */
  input: Readable;
  /** Gets the guest's bytes, and QEMU's farewell after Ctrl-A X. It is not ended. */
  output: Writable;
  /** A process whose descendants include all of the driver, as this process numbers it. */
  pid?: number;
  /** False for `-serial stdio`, where Ctrl-A is a byte like any other. */
  escapes?: boolean;
  outlivesInput?: boolean;
  /** Whether its keys come from a file or a pipe, and that has reached its end. */
  hasSentAll?: () => boolean;
  signal?: AbortSignal;
}

/** How long a driver with a timer running may sleep, before we go on without it. */
const DRIVER_WAIT_MS = { afterLine: 2, afterPrompt: 250, unresponsiveGuest: 3000, start: 1000 };
const POLL_MS = { first: 1, longest: 50 };
const [ENTER, LINE_FEED, SPACE] = [0x0d, 0x0a, 0x20];

type Wait = 'key' | 'blocked' | 'slept';

class DrivenGuest {
  private readonly keys: (number | 'quit')[] = [];
  private shown = 0;
  private saidQuit = false;
  private wake = () => {};
  private readonly clock = new DriverClock();
  /** How much had been printed when the last line was entered. Undefined in the middle of a line. */
  private lineEndedAt: number | undefined = 0;
  /** How things stood when the driver said Ctrl-A X, or hung up. */
  private leaving?: { byItsClock: boolean; guestWasBehind: boolean };
  private hungUp = false;
  /** Whether it has sent a line without waiting for the prompt, and so may leave in the same way. */
  private typesBlindly = false;

  constructor(
    private readonly guest: Guest,
    private readonly driver: Driver,
  ) {}

  async run(): Promise<GuestOutcome> {
    const { input } = this.driver;
    const gdb = this.guest.debugger;
    const escapes = this.driver.escapes === false ? undefined : new Escapes();
    const onData = (bytes: Buffer) => {
      for (const key of escapes?.decode(bytes) ?? bytes) {
        if (key === 'quit') this.noteLeaving();
        if (key === 'quit' || typeof key === 'number') this.keys.push(key);
        if (typeof key === 'number') this.clock.noteKey();
        this.saidQuit ||= key === 'quit';
      }
      if (this.saidQuit) gdb?.release();
      this.wake();
    };
    const onEnd = () => {
      if (!this.driver.outlivesInput) {
        this.noteLeaving();
        this.keys.push('quit');
        this.hungUp = true;
      }
      gdb?.release();
      this.wake();
    };
    let stops = 0;
    if (gdb) {
      gdb.onChange = () => {
        if (gdb.stops !== stops) this.show();
        stops = gdb.stops;
        this.wake();
      };
    }
    input.on('data', onData).on('end', onEnd).on('close', onEnd);
    if (input.readableEnded || input.destroyed) onEnd();
    try {
      const outcome = await this.drive();
      // A driver that looks out for a panic may leave in good order.
      if (outcome.ending.kind === 'panic') await this.waitForKey(DRIVER_WAIT_MS.afterPrompt);
      const left = outcome.ending.kind === 'quit' || outcome.ending.kind === 'panic';
      if (left && this.saidQuit && this.driver.output.writable) this.driver.output.write(FAREWELL);
      const { guestWasBehind, byItsClock } = this.leaving ?? {};
      const cutShort = guestWasBehind && (byItsClock || !isAtPrompt(this.guest));
      return cutShort ? { ...outcome, cutShort } : outcome;
    } finally {
      input.off('data', onData).off('end', onEnd).off('close', onEnd);
    }
  }

  private noteLeaving(): void {
    const { clock, keys } = this;
    // Nothing but an echo has been shown since the line, or not lately.
    const unprompted = this.shown <= (this.lineEndedAt ?? -1) + 1 || !clock.mayBeReacting;
    const byItsClock = keys.length > 0 || this.typesBlindly || unprompted;
    this.leaving ??= { byItsClock, guestWasBehind: clock.guestIsBehind };
    clock.noteKey();
  }

  private async drive(): Promise<GuestOutcome> {
    const { guest, keys } = this;
    if (await this.hasFileOfKeys()) await typeDuringBoot(guest, keys);
    while (!guest.ending) {
      if (keys.length > 0) await this.typeKey();
      else if (!guest.quiet) await guest.advance();
      else {
        const outcome = await this.runAhead();
        if (outcome) return outcome;
      }
      this.show();
      await this.yieldToEventLoop();
    }
    return guest.outcome();
  }

  /** A driver that ends its keys with Ctrl-A X must sleep before it, however soon they reach us. */
  private async hasFileOfKeys(): Promise<boolean> {
    const { hasSentAll, pid } = this.driver;
    if (!hasSentAll) return false;
    const giveUpAt = performance.now() + DRIVER_WAIT_MS.start;
    for (let rests = 0; rests < 2 && !hasSentAll() && performance.now() < giveUpAt;) {
      rests = driverState(pid).activity === 'busy' ? 0 : rests + 1;
      await this.pause(POLL_MS.first);
      await nextTurn();
    }
    return hasSentAll() && this.keys.length > 0 && !this.leaving;
  }

  /** Types the first key, or runs a slice towards the place for it. */
  private async typeKey(): Promise<void> {
    const { guest, keys, clock, lineEndedAt } = this;
    const [key] = keys;
    const endsLine = key === ENTER || key === LINE_FEED;
    // A control key is meant for the program that runs, and so is a Ctrl-A X that answers it.
    const isForPrompt = key === 'quit' ? this.leaving?.byItsClock : endsLine || key >= SPACE;
    // What gdb has seen cannot be taken back.
    const mayWait = isForPrompt && !guest.debugger && !this.hungUp;
    this.lineEndedAt = undefined;
    if (mayWait && lineEndedAt !== undefined && !hasPrompted(guest, lineEndedAt)) {
      await runToPrompt(guest, lineEndedAt, clock.promptSeconds, () => this.yieldToEventLoop());
      this.typesBlindly ||= hasPrompted(guest, lineEndedAt);
    }
    const typed = guest.machine.inputLog.length;
    await guest.feed(keys);
    if (!endsLine || guest.machine.inputLog.length === typed) return;
    this.lineEndedAt = guest.transcript.length;
    clock.noteLineTyped(guest.machine.time);
  }

  /** Leaves the guest rewound to a waiting key, or with new output, or ended. */
  private async runAhead(): Promise<GuestOutcome | undefined> {
    const { guest, keys } = this;
    const midLine = guest.transcript.length > 0 && guest.transcript.tail(1) !== '\n';
    const mark = guest.mark();
    const stops = guest.debugger?.stops;
    do {
      await guest.advanceAlone();
      await this.yieldToEventLoop();
      if (guest.debugger?.stops !== stops) {
        // A guest that only a key can wake is still owed its driver's turn.
        if (guest.stuck && guest.ending?.kind === 'timeout') guest.ending = undefined;
        if (guest.transcript.length === mark.printed) guest.markQuiet();
        return undefined;
      }
    } while (keys.length === 0 && !guest.ending && guest.transcript.length === mark.printed);

    if (keys.length === 0 && guest.transcript.length === mark.printed) {
      if (guest.ending?.kind === 'timeout') return this.afterSilentTimeout(mark);
    }
    const aheadMs = ((guest.machine.time - mark.time) / INSTRUCTIONS_PER_SECOND) * 1000;
    const waitMs = midLine ? DRIVER_WAIT_MS.afterPrompt : DRIVER_WAIT_MS.afterLine;
    if ((await this.waitForKey(Math.min(aheadMs, waitMs))) === 'key') guest.rewind(mark);
    return undefined;
  }

  private async afterSilentTimeout(mark: Mark): Promise<GuestOutcome | undefined> {
    const { guest } = this;
    const outcome = guest.outcome();
    const budgetMs = guest.limits.budgetSeconds * 1000;
    let wait = await this.waitForKey(DRIVER_WAIT_MS.unresponsiveGuest);
    if (wait === 'slept' && (await this.answers(mark))) {
      wait = await this.waitForKey(budgetMs - DRIVER_WAIT_MS.unresponsiveGuest);
    }
    if (wait !== 'key') return { ...outcome, hostDecided: outcome.hostDecided || wait === 'slept' };
    guest.rewind(mark);
    return undefined;
  }

  /** Whether Enter, in a future that is thrown away, brings more than its own echo. */
  private async answers(mark: Mark): Promise<boolean> {
    const { guest } = this;
    guest.rewind(mark);
    await guest.feed([ENTER]);
    const until = mark.time + INSTRUCTIONS_PER_SECOND / 4;
    while (!guest.ending && guest.machine.time < until) {
      if ((await guest.advance(until)) === 'quiet' && guest.stuck) break;
    }
    return !/^\r?\n?$/.test(guest.transcript.copy(mark.printed).toString('latin1'));
  }

  /** Waits for a key, or until the driver is blocked for good, or has slept for `waitMs`. */
  private async waitForKey(waitMs: number): Promise<Wait> {
    const { output, pid, signal } = this.driver;
    let slept = 0;
    let before = driverState(pid);
    const wanted = () => this.keys.length > 0 || this.guest.debugger?.waiting;
    for (let pause = POLL_MS.first; !wanted();) {
      await this.pause(pause);
      signal?.throwIfAborted();
      const now = driverState(pid);
      // Bytes on their way to us are read in the event loop's next turn.
      await nextTurn();
      await nextTurn();
      if (wanted()) break;
      const still = now.activity !== 'busy' && before.activity !== 'busy';
      if (still && output.writableLength === 0) {
        if (now.activity === 'blocked' && now.stamp === before.stamp && slept > 0) return 'blocked';
        slept += pause;
        if (slept > waitMs && now.stamp === before.stamp) return 'slept';
        if (slept > 2 * waitMs + POLL_MS.longest) return 'slept';
      }
      before = now;
      pause = Math.min(POLL_MS.longest, Math.max(POLL_MS.first, slept / 2));
    }
    return 'key';
  }

  private pause(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  private show(): void {
    const { transcript } = this.guest;
    const { output } = this.driver;
    if (this.shown < transcript.length && output.writable) {
      output.write(transcript.copy(this.shown));
      this.clock.noteOutput();
    }
    this.shown = transcript.length;
  }

  private async yieldToEventLoop(): Promise<void> {
    this.clock.noteGuestTime(this.guest.machine.time);
    await nextTurn();
    this.driver.signal?.throwIfAborted();
  }
}

export function runDriven(guest: Guest, driver: Driver): Promise<GuestOutcome> {
  return new DrivenGuest(guest, driver).run();
}
