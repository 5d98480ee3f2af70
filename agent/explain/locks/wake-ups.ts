// A sleeper whose wait is over, but that nobody woke: the wake-up is missing, went to another channel,
// or came before the sleep.

import { INSTRUCTIONS_PER_SECOND } from '../../../emulator/index.js';
import type { Cause } from '../diagnosis.js';
import { who } from '../wording.js';
import type { EndState } from './end-state.js';
import { inlinedWakeUp } from './inlined-wake-up.js';
import { spotOf, stepOf } from './phrases.js';
import type { Read } from './reads.js';
import { decisiveWord } from './retest.js';
import type { Change, Sleep } from './sleepers.js';

/** Each costs a part of a replay. */
const MAX_RETESTED = 4;
const MAX_WORDS = 3;

/** The words that differ from what the sleeper read, the latest change first. */
function changedWords({ sleepers, pass }: EndState, { tested, thread }: Sleep): Read[] {
  const stepOf = (read: Read) => sleepers.lastChange(read.physical)!.site.step;
  const differs = (read: Read) => {
    const change = sleepers.lastChange(read.physical);
    const isOwn = change?.site.thread === thread && !change.inInterrupt;
    return change && !isOwn && change.site.step > read.step && change.value !== read.value;
  };
  const changed = tested.filter(differs).sort((a, b) => stepOf(b) - stepOf(a));
  // The wake-up may be on its way, if the run was cut off just after the test or the change.
  const { machine, cpus } = pass.replay;
  const settled = machine.time - 2 * cpus[0].tickSeconds * INSTRUCTIONS_PER_SECOND;
  const isOver = ({ site: { thread, call }, time }: Change) =>
    time < settled || (call ? thread.call !== call : thread.interrupts === 0);
  return changed.filter((read) => isOver(sleepers.lastChange(read.physical)!));
}

async function describe(state: EndState, sleep: Sleep, read: Read): Promise<Cause> {
  const { sleepers, phrases } = state;
  const { thread, channel } = sleep;
  const spot = spotOf(sleep.call);
  const { site, value, inInterrupt, earlier } = sleepers.lastChange(read.physical)!;
  const [name, shown] = phrases.word(read, value);
  const actor = inInterrupt ? 'An interrupt' : await phrases.actor(site);
  const changed = `${actor} set ${name} to ${shown} in ${await phrases.where(site, 3)}`;
  const awaited = phrases.channel(channel, spot);
  const tested = `${name} in ${await phrases.where(read, 1)}`;
  const asleep = `${await phrases.actor(thread)} sleeps on ${awaited} in ${await phrases.whereSwitched(thread)}.`;

  const sleeper = thread.task ? who(thread.task) : 'the sleeper';
  const wakeUp = sleepers.lastWakeUp(channel);
  if (wakeUp && wakeUp.site.step > read.step && wakeUp.site.step < thread.switchedAt) {
    const lines = [
      `A wake-up was lost: it came after ${sleeper} had tested ${tested}, but before it was asleep.`,
      `${changed}.`,
      `The wake-up on ${awaited} was in ${await phrases.where(wakeUp.site, 2)}, and found nobody to wake.`,
    ];
    // A test that a callee makes under a lock of its own is not meant to be guarded until the sleep.
    const release =
      read.frame === sleep.waiter ? sleepers.releaseAfter(thread, read.step) : undefined;
    if (!release || release.site.step > wakeUp.site.step)
      return { lines: [...lines, asleep], step: wakeUp.site.step };
    const opened = `${phrases.held(release.hold)}, which guarded a sleeper's test, was released too early in ${await phrases.where(release.site, 2)}: the sleeper was not yet marked as asleep.`;
    return { lines: [opened, ...lines, asleep], step: stepOf(release.site) };
  }
  const goesOn = `It last tested ${tested}, and would go on if it were woken now.`;
  if (site.step < thread.switchedAt) {
    const missed = `A change was missed: it came after ${sleeper} had tested ${tested}, but before it was asleep.`;
    return { lines: [missed, `${changed}.`, asleep], step: site.step };
  }
  // With changes from several places, the last need not be the one that should have woken it.
  const others = [earlier, earlier?.earlier].flatMap((each) =>
    each && each.site.step > read.step && each.site.pc !== site.pc ? [each.site] : [],
  );
  const own =
    sleepers.wakeUpBy(site.frame) ??
    (await inlinedWakeUp(state, site)) ??
    sleepers.wakeUpBy(site.frame?.caller);
  const lines = [`${changed}, but did not wake the process that waits for that.`];
  let { step } = site;
  if (wakeUp && wakeUp.site.step > Math.max(site.step, thread.switchedAt)) {
    lines.push(
      `A wake-up on ${awaited} followed, in ${await phrases.where(wakeUp.site, 2)}, and left it asleep.`,
    );
    step = wakeUp.site.step;
  } else if (own && own.channel !== channel) {
    const other = phrases.channel(own.channel, own.site, spot);
    // Either of the two channels may be the wrong one.
    const woke = `the wake-up was on ${other}, in ${await phrases.where(own.site, 2)}`;
    const slept = `the sleep is on ${awaited}, in ${await phrases.whereSwitched(thread, 2)}`;
    lines.splice(0, 1, `Two channels differ: ${woke}; but ${slept}.`, `${changed}.`);
  } else if (own && own.site.step < site.step) {
    lines.push(
      `Its wake-up in ${await phrases.where(own.site, 1)} came too early, before that change.`,
    );
  } else if (others.length > 0) {
    const places: string[] = [];
    for (const each of [...others.toReversed(), site]) places.push(await phrases.where(each, 1));
    lines[0] = `${name} was changed in ${places.join(', then in ')}, and is now ${shown}, but nothing woke the process that waits for that.`;
    step = others[others.length - 1].step;
  } else {
    lines.push(`No wake-up on ${awaited} has reached it since.`);
  }
  return { lines: [...lines, asleep, goesOn], step };
}

export async function missedWakeUp(state: EndState, sleeps: Sleep[]): Promise<Cause | undefined> {
  const suspects = sleeps
    .map((sleep) => ({ sleep, changed: changedWords(state, sleep) }))
    .filter(({ changed }) => changed.length > 0)
    .sort((a, b) => b.sleep.call.step - a.sleep.call.step);
  for (const { sleep, changed } of suspects.slice(0, MAX_RETESTED)) {
    const read = await decisiveWord(state.pass.replay, sleep, changed);
    if (read) return describe(state, sleep, read);
  }
  return undefined;
}

/** What a sleeper's test depends on, but for the slots of a table that it searches. */
export async function testedLines(
  { sleepers, phrases }: EndState,
  { tested, progressAt, waiter }: Sleep,
): Promise<string[]> {
  // Nearly every wait tests that as well.
  const isKilledFlag = (read: Read) => phrases.word(read, 0)[0].endsWith('.killed');
  const words = tested.flatMap((read) => {
    const change = sleepers.lastChange(read.physical);
    const searches = tested.some((other) => other !== read && other.pc === read.pc);
    const isKnown = change
      ? change.value === read.value
      : read.frame === waiter && read.value === 0 && !isKilledFlag(read);
    return isKnown && read.step > progressAt && !searches ? [{ read, change }] : [];
  });
  const earlier = sleepers.pastSleeps.findLast(
    ({ sleep, wokeAt }) => sleep.waiter === waiter && progressAt < wokeAt && wokeAt < Infinity,
  );
  const lines = earlier
    ? ['It had been woken, but its test failed again, and it went back to sleep.']
    : [];
  for (const { read, change } of words.slice(0, MAX_WORDS)) {
    const [name, value] = phrases.word(read, read.value);
    if (!change) {
      lines.push(
        `It tested ${name} in ${await phrases.where(read, 1)}, which nothing has changed: it is still ${value}.`,
      );
      continue;
    }
    const by = change.inInterrupt || !change.site.task ? '' : ` by ${who(change.site.task)}`;
    lines.push(
      `It tested ${name}, which is ${value}, last changed${by} in ${await phrases.where(change.site, 3)}.`,
    );
  }
  return lines;
}
