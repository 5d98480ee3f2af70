// The pages that were taken and can never come back, found as a garbage collector would find them:
// no page table of a process, and no variable of the kernel, leads to them.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { Cause } from '../diagnosis.js';
import type { Task } from '../events.js';
import { count, who } from '../wording.js';
import { freePages } from './allocator.js';
import { pageFloor, type Range } from './kernel-memory.js';
import type { Ledger } from './ledger.js';
import type { Life } from './life.js';
import type { Story } from './story.js';

/** A second place is told if it took at least this part of the lost pages. */
const WORTH_TELLING = 1 / 4;

function reachable(ledger: Ledger): Set<number> {
  const { memory, replay, lives, tasks } = ledger;
  const found = new Set<number>();
  const targets = (range: Range) => {
    const pages = new Set<number>();
    for (const word of memory.words(range)) {
      const page = word >= memory.offset ? pageFloor(word - memory.offset) : 0;
      if (lives.get(page)?.state === 'used') pages.add(page);
    }
    return [...pages];
  };
  const direct = targets(memory.variables);
  const running = tasks.all.filter((task) => !tasks.fateOf(task));
  const tables = new Set<number>();
  // Any of them may be the page table of a process that has not run yet, or is not yet waited for.
  for (const root of [...direct, ...running.map(({ space }) => space)])
    replay.cpus[0].visitPages(replay.machine, root, (page) => tables.add(page));
  const pending = new Set(direct);
  for (const page of pending) {
    found.add(page);
    if (lives.get(page)!.space) continue;
    for (const next of targets({ address: page, length: PAGE_SIZE })) pending.add(next);
  }
  return new Set([...found, ...tables, ...freePages(memory, ledger.allocator)]);
}

/** With the machine where the ledger ends. */
export function lostPages(ledger: Ledger): Life[] {
  const kept = reachable(ledger);
  const underWay = new Set(ledger.tasks.all.map(({ open }) => open));
  // Without a call, it may be a page fault that is still being handled.
  const latest = new Map<Task | undefined, number>();
  for (const { taken } of ledger.lives.values())
    if (taken) latest.set(taken.task, Math.max(taken.step, latest.get(taken.task) ?? 0));
  return [...ledger.lives.values()].filter(({ page, state, taken }) => {
    if (state !== 'used' || !taken?.task || kept.has(page)) return false;
    return taken.during ? !underWay.has(taken.during) : taken.step !== latest.get(taken.task);
  });
}

function largestFirst(lost: Life[]): Life[][] {
  const groups = new Map<string, Life[]>();
  for (const life of lost) {
    const { site, during } = life.taken!;
    const key = `${site} ${during?.kind === 'call' && during.name}`;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)!.push(life);
  }
  return [...groups.values()].sort((a, b) => b.length - a.length);
}

/** What became of the processes that had them. */
function owners(ledger: Ledger, lost: Life[]): string[] {
  const mapped = lost.filter(({ space }) => space?.task);
  const had = mapped.length > lost.length / 2;
  const tasks = [
    ...new Set(had ? mapped.map((l) => l.space!.task!) : lost.map((l) => l.taken!.task!)),
  ];
  const share = (fate: string | undefined) =>
    tasks.filter((task) => ledger.tasks.fateOf(task) === fate);
  const [most] = [share('exit'), share('exec'), share(undefined)].sort(
    (a, b) => b.length - a.length,
  );
  const fate = ledger.tasks.fateOf(most[0]);
  const them = most.length === 1 ? who(most[0]) : `${most.length} processes`;
  const has = most.length === 1 ? 'has' : 'have';
  const since = { exit: `${has} exited`, exec: `${has} since called exec` };
  const what = mapped.every(({ isTable }) => isTable) ? 'were page tables of' : 'belonged to';
  if (fate) return [`They ${had ? what : 'were taken for'} ${them}, which ${since[fate]}.`];
  return had
    ? [`They ${what} ${them}, and were taken out of the page table without being freed.`]
    : [];
}

export async function tellLeak(ledger: Ledger, story: Story, lost: Life[]): Promise<Cause> {
  const groups = largestFirst(lost).filter(
    (group, index) => index === 0 || group.length >= lost.length * WORTH_TELLING,
  );
  const were = lost.length === 1 ? 'was' : 'were';
  const lines = [
    `${count(lost.length, 'page')} ${were} allocated and never freed, and nothing in the kernel points to them any more.`,
  ];
  const sampleOf = (group: Life[]) => group[group.length >> 1];
  for (const group of groups) {
    const taken = sampleOf(group).taken!;
    const part = group.length === lost.length ? 'They' : `${group.length} of them`;
    lines.push(`${part} came from ${await story.caller(taken)}.`);
  }
  lines.push(...owners(ledger, lost));
  const spared = groups[0].filter((life) => life.spared);
  if (spared.length > groups[0].length / 2) {
    const [{ name }] = ledger.allocator.free;
    const where = await story.caller(sampleOf(spared).spared!);
    lines.push(`${name} was called for them, but did not free them: last from ${where}.`);
  }
  return { lines, step: sampleOf(groups[0]).taken!.step };
}
