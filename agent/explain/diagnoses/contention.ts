// A test that counts failed tries at locks has failed. Every kernel has some contention, so this is told
// only of a lock that the test's own report names.

import type { Cause, Evidence } from '../diagnosis.js';
import { Collisions, type Contended } from '../locks/collisions.js';
import { Phrases, stepOf } from '../locks/phrases.js';
import { TracedPass } from '../trace/pass.js';
import { count } from '../wording.js';

const ABOUT_CONTENTION = /test-and-set|fetch-and-add|conten(?:ded|tion)/i;
const TIMES = { fewest: 10, enough: 100 };
const MOST_RECORDS = 300e6;

/** The words of the report's first line on locks, which says what it measures: `lock kmem stats`. */
function subjectsOf(report: string): string[] {
  const words = /^.*\block\b.*/im.exec(report)?.[0].match(/[a-z_]{4,}/gi) ?? [];
  return words.filter((word) => word !== 'lock');
}

export async function explainContention({
  seen: { replay, programs, end },
  say,
  wrong,
}: Evidence): Promise<Cause | undefined> {
  if (!wrong || wrong.to === Infinity) return undefined;
  const report = Buffer.from(replay.record.console.subarray(wrong.from, wrong.to)).toString(
    'latin1',
  );
  const subjects = ABOUT_CONTENTION.test(report) ? subjectsOf(report) : [];
  if (subjects.length === 0) return undefined;

  const pass = new TracedPass(replay, programs, [Collisions]);
  const collisions = pass.get(Collisions);
  const isMeasured = ({ lock }: Contended) =>
    subjects.some((word) => programs.kernel?.symbolAt(lock.address)?.name.startsWith(word));
  const worst = () =>
    [...collisions.byLock.values()].filter(isMeasured).sort((a, b) => b.times - a.times)[0];
  const isEnough = () =>
    replay.machine.consoleBytes >= wrong.to ||
    worst()?.times >= TIMES.enough ||
    pass.work > MOST_RECORDS;
  collisions.from = wrong.from;
  await pass.run(end, isEnough);
  if (!(worst()?.times >= TIMES.fewest)) return undefined;

  const { times, places } = worst();
  const [{ waiter, hold }] = [...places.values()].sort((a, b) => b.times - a.times);
  const phrases = new Phrases(pass, say);
  const often = times >= TIMES.enough ? `at least ${TIMES.enough} times` : count(times, 'time');
  const lines = [
    `CPUs contend for ${phrases.held(hold)}: during this test, one found it taken ${often}.`,
    `Most often it was wanted in ${await phrases.where(waiter, 3)}.`,
    `The last time, another CPU had taken it in ${await phrases.where(hold.site, 3)}.`,
  ];
  return { lines, step: stepOf(waiter) };
}
