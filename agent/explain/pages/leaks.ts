// The pages that were taken and can never come back, found as a garbage collector would find them:
// no page table of a process, and no variable of the kernel, leads to them.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import { backtrace, type Stack } from '../backtrace.js';
import type { Cause } from '../diagnosis.js';
import type { Task } from '../events.js';
import { count, hex, who } from '../wording.js';
import { freePages } from './allocator.js';
import { pageFloor, type Range } from './kernel-memory.js';
import type { Ledger } from './ledger.js';
import type { Life } from './life.js';
import type { Story } from './story.js';

/** A second place is told if it took at least this part of the lost pages. */
const WORTH_TELLING = 1 / 4;
/** A page is freed within this of the change to its PTE, even if it is copied in between. */
const NEARBY_STEPS = 200_000;

/** The pages in use that some word of a range points into. */
function targets({ memory, lives }: Ledger, range: Range): Life[] {
  const found = new Set<Life>();
  for (const word of memory.words(range)) {
    const life = word >= memory.offset ? lives.get(pageFloor(word - memory.offset)) : undefined;
    if (life?.state === 'used') found.add(life);
  }
  return [...found];
}

function reachable(ledger: Ledger, direct: Life[]): Set<number> {
  const { memory, replay, tasks, allocator } = ledger;
  const found = new Set(freePages(memory, allocator));
  // A process that is not yet waited for may still have its page table.
  const roots = direct.filter(({ page, space }) => space?.root === page).map(({ page }) => page);
  for (const task of tasks.all) if (!tasks.fateOf(task)) roots.push(task.space);
  for (const root of roots)
    replay.cpus[0].visitPages(replay.machine, root, (page) => found.add(page));
  const pending = new Set(direct);
  for (const { page, space } of pending) {
    found.add(page);
    if (space) continue;
    for (const next of targets(ledger, { address: page, length: PAGE_SIZE })) pending.add(next);
  }
  return found;
}

/** With the machine where the ledger ends. */
export function lostPages(ledger: Ledger): Life[] {
  const { lives, tasks, memory } = ledger;
  const direct = targets(ledger, memory.variables);
  const kept = reachable(ledger, direct);
  // A call may be under way, or may have made a process whose page table no CPU has loaded yet.
  const makers = direct.filter(({ space }) => !space).map(({ taken }) => taken?.during);
  const unfinished = new Set([...tasks.all.map(({ open }) => open), ...makers]);
  // Without a call, the latest may be for a page fault that is still being handled.
  const latest = new Map<Task | undefined, number>();
  for (const { taken } of lives.values())
    if (taken) latest.set(taken.task, Math.max(taken.step, latest.get(taken.task) ?? 0));
  return [...lives.values()].filter(({ page, state, taken, space }) => {
    if (state !== 'used' || !taken?.task || kept.has(page)) return false;
    if (space?.task && tasks.fateOf(space.task) === 'exit') return true;
    return taken.during ? !unfinished.has(taken.during) : taken.step !== latest.get(taken.task);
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

/** What became of the processes that had most of them mapped. */
function owners({ tasks }: Ledger, lost: Life[]): string[] {
  for (const fate of ['exit', 'exec', undefined]) {
    const pages = lost.filter(({ space }) => space?.task && tasks.fateOf(space.task) === fate);
    if (pages.length <= lost.length / 2) continue;
    const [first, ...others] = new Set(pages.map(({ space }) => space!.task));
    const [them, has] = others.length
      ? [`${others.length + 1} processes`, 'have']
      : [who(first), 'has'];
    const what = pages.every(({ isTable }) => isTable) ? 'were page tables of' : 'belonged to';
    const since = fate
      ? `which ${has} ${fate === 'exit' ? 'exited' : 'since called exec'}`
      : 'and were taken out of the page table';
    return [`${pages.length === lost.length ? 'They' : 'Most'} ${what} ${them}, ${since}.`];
  }
  return [];
}

/** The store that took a lost page out of a page table, if no call to free the page went with it. */
async function dropped(
  { replay, memory }: Ledger,
  { page, mappings = [], freeCalls = [] }: Life,
  end: number,
) {
  const { machine, cpus } = replay;
  for (const { root, linear, step } of mappings) {
    await replay.seek(step + 1);
    const { physical } = cpus[0].pageEntry(linear, root);
    let found: { step: number; stack: Stack; linear: number } | undefined;
    machine.setWatchpoints([
      { address: physical, length: 4, read: false, write: true, physical: true },
    ]);
    await replay.runTo(end, (stop) => {
      if (stop.reason !== 'watchpoint' || cpus[0].walk(linear, root).physical === page)
        return false;
      found = {
        step: machine.steps - 1,
        stack: backtrace(cpus[stop.cpu], memory.kernel, stop.eip),
        linear,
      };
      return true;
    });
    machine.setWatchpoints([]);
    const writer = memory.kernel.functionAt(found?.stack.addresses[0] ?? 0)?.name ?? 'mem';
    // A table that is filled with junk as it is freed says nothing of its pages.
    if (
      found &&
      !writer.startsWith('mem') &&
      freeCalls.every((at) => Math.abs(at - found!.step) > NEARBY_STEPS)
    )
      return found;
  }
  return undefined;
}

export async function tellLeak(ledger: Ledger, story: Story, lost: Life[]): Promise<Cause> {
  const end = ledger.replay.machine.steps;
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
  const drop = await dropped(ledger, sampleOf(groups[0]), end);
  if (drop) {
    const [{ name }] = ledger.allocator.free;
    lines.splice(
      1,
      0,
      `One of them was taken out of a page table, at ${hex(drop.linear)}, in ${await story.where(drop.stack)}, with no call of ${name} for it.`,
    );
    return { lines, step: drop.step };
  }
  const spared = groups[0].filter((life) => life.spared);
  if (spared.length > groups[0].length / 2) {
    const [{ name }] = ledger.allocator.free;
    const where = await story.caller(sampleOf(spared).spared!);
    lines.push(`${name} was called for them, but did not free them: last from ${where}.`);
  }
  return { lines, step: sampleOf(groups[0]).taken!.step };
}
