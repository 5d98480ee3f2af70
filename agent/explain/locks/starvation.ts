// A process that is not asleep, and yet has not run for longer than a round of all the others takes.

import { INSTRUCTIONS_PER_SECOND } from '../../../emulator/index.js';
import type { Cause } from '../diagnosis.js';
import type { Site } from '../trace/tracker.js';
import { count, who } from '../wording.js';
import type { EndState } from './end-state.js';
import { spotOf } from './phrases.js';

const TICKS = { least: 5, forEachProcess: 1 };
const MAX_WORDS = 2;

interface Starved {
  time: number;
  step: number;
  line: string;
  /** Whether a store was made for this process: by itself, or by its waker or its fork. */
  concerns(site: Site): boolean;
}

async function candidates(
  { pass, sleepers, phrases, say }: EndState,
  before: number,
): Promise<Starved[]> {
  const found: Starved[] = [];
  const threads = [...pass.threads].filter(({ firstSp }) => firstSp !== 0);
  // A child that is killed before its first instruction has had a thread, but no task.
  for (const [fork, time] of threads.every(({ task }) => task) ? sleepers.unborn : []) {
    if (time > before || fork.child) continue;
    const made = `${who(fork.task)} made with ${await say.call(fork, true)} (${await say.inProgram(fork.stack)})`;
    const line = `The child that ${made} has never run.`;
    found.push({
      time,
      step: fork.returned!.step - 1,
      line,
      concerns: ({ call }) => call === fork,
    });
  }
  for (const thread of threads) {
    const time = sleepers.readySince(thread);
    if (time === undefined || time > before) continue;
    const waker = sleepers.sleepOf(thread)?.woken?.site;
    const since = waker
      ? `it was woken in ${await phrases.where(waker, 3)}`
      : `it gave up its CPU in ${await phrases.whereSwitched(thread, 3)}`;
    const line = `${await phrases.actor(thread)} has not run since ${since}.`;
    const concerns = (site: Site) => site === waker || site.thread === thread;
    found.push({ time, step: waker?.step ?? thread.switchedAt, line, concerns });
  }
  return found.sort((a, b) => a.time - b.time);
}

/** The words of this process by which a scheduler last passed it over. */
async function passedOver(
  { pass, sleepers, phrases }: EndState,
  starved: Starved,
): Promise<string[]> {
  const schedulers = [...pass.threads].filter(({ firstSp }) => firstSp === 0);
  const lines = new Map<number, string>();
  for (const read of schedulers.flatMap((thread) => sleepers.readsOf(thread))) {
    const change = sleepers.lastChange(read.physical);
    if (!change || read.step < starved.step || !starved.concerns(change.site)) continue;
    if (lines.has(read.physical) || lines.size === MAX_WORDS || change.value !== read.value)
      continue;
    const [name, value] = phrases.word(read, read.value);
    const set = await phrases.where(change.site, 2);
    lines.set(
      read.physical,
      `It was passed over in ${await phrases.where(read, 1)}, where ${name} was ${value}, as set in ${set}.`,
    );
  }
  return [...lines.values()];
}

async function meanwhile(
  { pass, phrases, sleepers }: EndState,
  { step, time }: Starved,
  tick: number,
): Promise<string> {
  const ticksSince = (then: number) => Math.floor((pass.replay.machine.time - then) / tick);
  const since = `In the ${count(ticksSince(time), 'tick')} of the timer since then`;
  const running = [...pass.threads].filter(({ task, state }) => task && state !== 'waiting');
  const names = [...new Set(running.map(({ task }) => who(task)))].join(' and ');
  if (running.length === 0)
    return `${since}, the scheduler has not picked it, although no process is running now.`;
  const kept = Math.min(...running.map((thread) => ticksSince(sleepers.switchTime(thread))));
  if (kept >= TICKS.least) {
    return `${names} has kept its CPU for the last ${kept} ticks of the timer: none of them led to a context switch.`;
  }
  const scheduler = [...pass.threads].find(
    ({ firstSp, switchedAt, state }) => firstSp === 0 && state === 'waiting' && switchedAt > step,
  );
  const call = scheduler?.frame;
  const where = call ? ` in ${await phrases.where(spotOf(call), 1)}` : '';
  return `${since}, the scheduler has starved it: each time it switched to another${where}, last to ${names}.`;
}

export async function starvation(state: EndState): Promise<Cause | undefined> {
  const { machine, cpus } = state.pass.replay;
  const tick = cpus[0].tickSeconds * INSTRUCTIONS_PER_SECOND;
  const awake = [...state.pass.threads].filter(
    (thread) => state.sleepers.readySince(thread) !== undefined,
  );
  const round = TICKS.least + TICKS.forEachProcess * (awake.length + state.sleepers.unborn.size);
  const [first, ...others] = await candidates(state, machine.time - round * tick);
  if (!first) return undefined;
  const lines = [first.line, await meanwhile(state, first, tick)];
  lines.push(...(await passedOver(state, first)));
  if (others.length > 0) lines.push(`${count(others.length, 'other')} waited for a CPU as well.`);
  return { lines, step: first.step, symptom: lines.slice(0, 2) };
}
