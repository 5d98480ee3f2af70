// What locks and sleepers say of a guest that ran out of time.

import type { Cause, Evidence } from '../diagnosis.js';
import type { Call } from '../events.js';
import { deadlock, holderLines, lockWaits, neverTaken } from './deadlock.js';
import { endState } from './end-state.js';
import { spotOf } from './phrases.js';
import { starvation } from './starvation.js';
import { missedWakeUp, testedLines } from './wake-ups.js';

export interface Stuck {
  cause?: Cause;
  /** Where a system call sleeps, and with `inFull` what it waits for. */
  describe(call: Call, inFull: boolean): Promise<string[]>;
}

/** `stuckCpus` have had interrupts off for a long time. */
export async function whyStuck(
  evidence: Evidence,
  stuckCpus: number[],
): Promise<Stuck | undefined> {
  const isIdle = evidence.seen.samples.every((samples) => !samples.at(-1)?.task);
  const state = await endState(evidence, () => isIdle || stuckCpus.length > 0);
  if (!state) return undefined;
  const { pass, sleepers, phrases } = state;
  const waits = lockWaits(state, stuckCpus);
  const sleeps = [...pass.threads]
    .flatMap((thread) => sleepers.sleepOf(thread) ?? [])
    .filter(({ woken }) => !woken);
  // A CPU that is stuck may be the one that was to wake a sleeper, or to run a process.
  const cause =
    (await neverTaken(state, stuckCpus)) ??
    (await deadlock(state, waits)) ??
    (stuckCpus.length > 0
      ? undefined
      : ((await missedWakeUp(state, sleeps)) ?? (await starvation(state))));
  const describe = async (call: Call, inFull: boolean) => {
    const sleep = sleeps.find(({ thread }) => thread.call?.step === call.step);
    if (!sleep) return [];
    const { thread, channel } = sleep;
    const place = `It sleeps on ${phrases.channel(channel, spotOf(sleep.call))} in ${await phrases.whereSwitched(thread)}.`;
    const holder = await holderLines(state, waits, thread);
    return [place, ...(holder.length > 0 || !inFull ? holder : await testedLines(state, sleep))];
  };
  return { cause, describe };
}
