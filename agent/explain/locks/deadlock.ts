// Follows each thread that waits for a lock to the lock's holder, and on to what that one waits for.

import type { Cause } from '../diagnosis.js';
import { withOriginOfPointer } from '../flow/index.js';
import { lastChange } from '../page-tables.js';
import type { Site, Thread } from '../trace/tracker.js';
import { count, hex, who } from '../wording.js';
import type { EndState } from './end-state.js';
import type { Hold } from './locks.js';
import { stepOf } from './phrases.js';

interface Wait {
  thread: Thread;
  /** Those that are in its way: one, unless the lock is a count. */
  holds: Hold[];
  /** Where it tries for a spin lock. */
  spins?: Site;
}

const MAX_IN_CYCLE = 4;

function waitOf(
  { locks, sleepers }: EndState,
  thread: Thread,
  stuckCpus: number[],
): Wait | undefined {
  const attempt = stuckCpus.includes(thread.cpu) ? locks.spinning[thread.cpu] : undefined;
  if (attempt?.site.thread === thread) {
    return { thread, holds: locks.lockAt(attempt.physical)?.holds ?? [], spins: attempt.site };
  }
  const sleep = sleepers.sleepOf(thread);
  if (!sleep || sleep.woken) return undefined;
  const tested = sleep.tested.flatMap(
    ({ physical, value }) => (value !== 0 && locks.lockAt(physical)) || [],
  );
  return { thread, holds: tested.flatMap(({ kind, holds }) => (kind === 'sleeping' ? holds : [])) };
}

async function waiting(
  { phrases }: EndState,
  { thread, spins }: Wait,
  lock: string,
): Promise<string> {
  const where = spins ? await phrases.where(spins) : await phrases.whereSwitched(thread);
  return `${spins ? 'spins on' : 'sleeps waiting for'} ${lock} in ${where}`;
}

/** The one that has waited longest stands for the others. */
async function victims(state: EndState, waits: Wait[], hold: Hold): Promise<string> {
  const { phrases } = state;
  const [first, ...others] = waits.filter(({ holds }) => holds.includes(hold));
  const more =
    others.length > 0
      ? `; so ${others.length === 1 ? 'does' : 'do'} ${count(others.length, 'other')}`
      : '';
  return `${await phrases.actor(first.thread)} now ${await waiting(state, first, phrases.held(hold))}${more}.`;
}

function cycleFrom(start: Wait, waits: Wait[]): Wait[] | undefined {
  const path: Wait[] = [];
  for (let wait: Wait | undefined = start; wait;) {
    if (path.includes(wait)) return path.slice(path.indexOf(wait));
    path.push(wait);
    const holder: Thread = wait.holds[0].holder;
    wait = waits.find(({ thread }) => thread === holder);
  }
  return undefined;
}

async function describeCycle(state: EndState, cycle: Wait[]): Promise<Cause> {
  const { phrases } = state;
  const owned = cycle.map((_, index) => cycle.at(index - 1)!.holds[0]);
  const names = owned.map((hold) => phrases.held(hold));
  const lines = [
    cycle.length === 1
      ? `Deadlock: ${who(cycle[0].thread.task)} waits for ${names[0]}, which it holds itself.`
      : `Deadlock: ${names.join(' and ')} were taken in ${cycle.length === 2 ? 'opposite orders' : 'a circle'}.`,
  ];
  for (const [index, wait] of cycle.slice(0, MAX_IN_CYCLE).entries()) {
    const wants = await waiting(state, wait, phrases.held(wait.holds[0]));
    lines.push(`${await phrases.took(owned[index])}.`, `It ${wants}.`);
  }
  return { lines, step: Math.max(...owned.map(({ site }) => stepOf(site))) };
}

/** Those that wait for a lock that someone holds, the longest wait first. */
export function lockWaits(state: EndState, stuckCpus: number[]): Wait[] {
  return [...state.pass.threads]
    .flatMap((thread) => waitOf(state, thread, stuckCpus) ?? [])
    .filter(({ holds }) => holds.length > 0)
    .sort(
      (a, b) => (a.spins?.step ?? a.thread.switchedAt) - (b.spins?.step ?? b.thread.switchedAt),
    );
}

/** A lock that can never be released: its holder has left the kernel or exited, or is in a cycle. */
export async function deadlock(state: EndState, waits: Wait[]): Promise<Cause | undefined> {
  const { phrases, sleepers } = state;
  const holds = waits.flatMap((wait) => wait.holds);
  const kept = holds.find(({ carriedOut }) => carriedOut);
  if (kept) {
    const lines = [...(await phrases.carriedOut(kept)), await victims(state, waits, kept)];
    return { lines, step: stepOf(kept.site) };
  }
  const hasExited = (thread: Thread) =>
    thread.state === 'ended' ||
    (thread.state === 'waiting' &&
      !sleepers.sleepOf(thread) &&
      sleepers.readySince(thread) === undefined);
  const orphaned = holds.find(({ holder }) => holder.task && hasExited(holder));
  if (orphaned) {
    const lines = [`${await phrases.took(orphaned)}.`, 'It exited still holding it.'];
    return {
      lines: [...lines, await victims(state, waits, orphaned)],
      step: stepOf(orphaned.site),
    };
  }
  const cycle = waits.map((wait) => cycleFrom(wait, waits)).find(Boolean);
  if (cycle) return describeCycle(state, cycle);

  // A spin lock's holder is brief, unless it was switched out or went on to something else with it.
  const spun = waits.find(({ spins }) => spins)?.holds[0];
  if (!spun) return undefined;
  const lines = [`${await phrases.took(spun)}, and has not released it.`];
  if (spun.holder !== spun.site.thread) {
    lines.push(
      `It gave up its CPU while holding it, in ${await phrases.whereSwitched(spun.site.thread)}.`,
    );
  }
  return { lines: [...lines, await victims(state, waits, spun)], step: stepOf(spun.site) };
}

/** A spin lock that looks held although nobody took it: its memory was not cleared, or was overwritten. */
export async function neverTaken(state: EndState, stuckCpus: number[]): Promise<Cause | undefined> {
  const { locks, phrases, seen, say } = state;
  const attempts = stuckCpus
    .flatMap((cpu) => locks.spinning[cpu] ?? [])
    .sort((a, b) => a.site.step - b.site.step);
  const attempt = attempts.find(({ physical }) => !locks.lockAt(physical)?.holds.length);
  if (!attempt) return undefined;
  const { address, physical, found, site } = attempt;
  const badPointer = async () => {
    const line = `${await phrases.actor(site)} spins on ${hex(address)} in ${await phrases.where(site)}, through a bad pointer: there is no lock at that address.`;
    return withOriginOfPointer(
      state,
      { step: site.step, address },
      { lines: [line], step: stepOf(site) },
    );
  };
  if (!phrases.hasLockAt(address, site)) return badPointer();
  const { replay, programs } = seen;
  const end = replay.machine.snapshot();
  const write = await lastChange(replay, programs.kernel, { physical, bits: ~0 }, [0, site.step]);
  replay.machine.restore(end);
  // A word that the code which initialises locks wrote last was reached by mistake, and is not at fault.
  const isInitialised =
    !!write &&
    /init\w*lock|lock\w*init/.test(
      programs.kernel?.functionAt(write.stack.addresses[0])?.name ?? '',
    );
  if (isInitialised) return badPointer();
  const wrote = write ? `, as written in ${await say.inKernel(write.stack, 3)}` : '';
  const lines = [
    `Nobody holds ${phrases.lock(attempt, site)}, but its word was ${hex(found)} and not 0${wrote}. Nothing initialised it after that.`,
    `${await phrases.actor(site)} spins on it in ${await phrases.where(site)}.`,
  ];
  const step = write && write.step > replay.firstKey ? write.step : stepOf(site);
  return { lines, step, symptom: lines };
}

/** For a wait whose end is merely not in sight. */
export async function holderLines(
  { phrases }: EndState,
  waits: Wait[],
  thread: Thread,
): Promise<string[]> {
  const hold = waits.find((wait) => wait.thread === thread)?.holds[0];
  return hold ? [`It waits for a lock: ${await phrases.took(hold)}.`] : [];
}
