// A page was misused, or memory or a table ran out. Such a cause leads only if it can be tied to the
// failure: tests exhaust memory on purpose, and a kernel may have two bugs.

import { endedBadly } from '../../../protocol/index.js';
import { faultLines } from '../crash.js';
import type { Cause, Evidence } from '../diagnosis.js';
import type { Call, Task } from '../events.js';
import { faultToBlame } from '../locate.js';
import { followPages } from '../pages/follow.js';
import { fullTable, type Search } from '../pages/full-table.js';
import { KernelMemory } from '../pages/kernel-memory.js';
import { lostPages, tellLeak } from '../pages/leaks.js';
import type { Ledger } from '../pages/ledger.js';
import type { Misuse } from '../pages/life.js';
import { Story } from '../pages/story.js';
import { quote } from '../quoting.js';
import type { Replay } from '../replay.js';
import { standardSignature } from '../signatures.js';
import { who } from '../wording.js';

/** Counts, so that an explanation is the same on any host. A hang's cause lies near its start. */
const MOST = { steps: 8e9, stepsOfHang: 1e9, stepsOfBoot: 20e6, searchSteps: 100_000 };
/** Stops and traps, which cost about the same. */
const MOST_EVENTS = { ofHang: 150_000, ofOthers: 4e6 };
/** A failed allocation is a failure's cause if no more than this was printed in between. */
const MOST_PRINTED_SINCE = 400;
const [COUNTS_MEMORY, MANY_PAGES] = [/free|mem|page|sysinfo/i, 10_000];
const ABOUT_MEMORY = /leak|lost|losing|free (?:page|mem)|freemem/i;

interface Failure {
  step: number;
  /** How much had been printed by then, and by the last line that was right. */
  printed: number;
  rightUpTo: number;
  crash?: { cpu: number; addresses: number[]; task?: Task; isFault: boolean };
}

function failureOf({ seen, wrong }: Evidence): Failure {
  const { panic, reset, replay } = seen;
  const end = reset ?? panic;
  const printed = Math.min(end?.printed ?? wrong?.to ?? Infinity, replay.record.console.length);
  const rightUpTo = wrong?.difference ? wrong.from : printed - MOST_PRINTED_SINCE;
  if (!end) return { step: seen.end, printed, rightUpTo };
  const faults = seen.chains[end.cpu].faults.filter(({ inKernel }) => inKernel);
  const addresses = [end, ...faults].flatMap(({ stack }) => stack.addresses);
  const task = panic?.task ?? end.call?.task;
  const crash = { cpu: end.cpu, addresses, task, isFault: faults.length > 0 };
  return { step: end.step, printed, rightUpTo, crash };
}

/** The call that failed last, if the wrong line may be about it. */
function failedCall({ seen }: Evidence, { rightUpTo }: Failure): Call | undefined {
  const calls = seen.events.filter((event): event is Call => event.kind === 'call');
  const failed = calls.findLast(({ returned }) => returned?.result === -1);
  return failed && failed.printed >= rightUpTo ? failed : undefined;
}

async function symptom(evidence: Evidence): Promise<string[]> {
  const { seen, say, wrong } = evidence;
  const { panic, reset, replay } = seen;
  if (reset) return ['In the end the machine reset.'];
  if (panic) {
    const stopped = `In the end the kernel stopped with ${quote(replay.record.endingDetail)}`;
    if (panic.fault) return [`${stopped}.`, (await faultLines(evidence, panic.fault))[0]];
    return [`${stopped}${panic.call ? `, during ${await say.callUnderWay(panic.call)}` : ''}.`];
  }
  if (!wrong) return ['The command never finished.'];
  const fault = faultToBlame(seen, wrong);
  return fault ? [`Then ${who(fault.task)} was killed: it ${await say.fault(fault)}.`] : [];
}

function isTied(ledger: Ledger, misuse: Misuse, { crash, printed, rightUpTo }: Failure): boolean {
  const { kind, at, victim, reused, touched } = misuse;
  if (at.printed > printed) return false;
  if (reused || kind === 'stale' || (kind === 'mapped' && touched)) return true;
  if (crash?.addresses.some((address) => ledger.isInAllocator(address))) return true;
  if (kind === 'double-free') return false;
  // Junk in a stack or a page table brings down whichever code runs next.
  if (crash && kind !== 'use' && misuse.linear === undefined) return true;
  const task = victim ?? at.task;
  if (crash)
    return !!task && task.kernelStack === crash.task?.kernelStack && at.printed >= rightUpTo;
  return (kind === 'mapped' || task?.role !== 'system') && at.printed >= rightUpTo;
}

async function misusedPage(ledger: Ledger, story: Story, failure: Failure) {
  const { crash } = failure;
  const space = crash?.isFault && ledger.spaces.get(ledger.replay.cpus[crash.cpu].addressSpace());
  const all = [...ledger.misuses, ...(space && space.freedInUse ? [space.freedInUse] : [])];
  const tied = all.filter((misuse) => isTied(ledger, misuse, failure));
  const [first] = tied.sort((a, b) => a.at.step - b.at.step);
  if (!first) return undefined;
  const lines = await story.tell(first);
  const change = first.kind === 'stale' ? await story.change(first) : undefined;
  // The code that freed the page may have been misled by a stale pointer, or by a count that was too low.
  return { lines, step: change?.step ?? first.at.step, symptom: change ? undefined : lines };
}

function speaksOfMemory({ record }: Replay, { printed, rightUpTo }: Failure): boolean {
  const text = Buffer.from(record.console.subarray(Math.max(0, rightUpTo), printed));
  return ABOUT_MEMORY.test(text.toString('latin1'));
}

/** Whether the test asked a call of the lab's own how much memory is free, more than once. */
function countsMemory({ seen }: Evidence): boolean {
  const added = seen.history.filter(
    ({ name, task }) => task.role !== 'system' && standardSignature(name) === undefined,
  );
  const isCount = ({ name, returned }: Call) =>
    COUNTS_MEMORY.test(name) || (returned?.result ?? 0) > MANY_PAGES;
  const names = added.filter(isCount).map(({ name }) => name);
  return new Set(names).size < names.length;
}

async function leak(
  evidence: Evidence,
  ledger: Ledger,
  story: Story,
  failure: Failure,
  isCut: boolean,
) {
  const { ranOut, replay, allocator } = ledger;
  const { printed, rightUpTo } = failure;
  const isRecent = ranOut && ranOut.printed >= rightUpTo && ranOut.printed <= printed;
  const isMentioned =
    speaksOfMemory(replay, failure) || (!!evidence.wrong && countsMemory(evidence));
  if (isCut || ledger.isCorrupt || !(isRecent || isMentioned)) return undefined;
  const lost = lostPages(ledger);
  const used = [...ledger.lives.values()].filter(({ state }) => state === 'used');
  // A few lost pages do not explain why a test that asks for all of memory has failed.
  if (lost.length === 0 || (!isMentioned && lost.length < used.length / 8)) return undefined;
  const cause = await tellLeak(ledger, story, lost);
  if (isRecent) {
    const [{ name }] = allocator.allocate;
    cause.lines.push(`Memory ran out: ${name} returned 0 to ${await story.caller(ranOut)}.`);
  }
  return cause;
}

async function pageCause(evidence: Evidence, failure: Failure): Promise<Cause | undefined> {
  const { seen, say, wrong } = evidence;
  const { replay, programs } = seen;
  const start = seen.programsBegin ?? Math.max(0, failure.step - MOST.stepsOfBoot);
  const isHang = !wrong && !failure.crash;
  const to = isHang ? Math.min(failure.step, start + MOST.stepsOfHang) : failure.step;
  const from = Math.max(start, to - MOST.steps);
  // So long a replay would hold back the tests after it, on no sign that pages are to blame.
  if (wrong && to - start > MOST.steps && !speaksOfMemory(replay, failure)) return undefined;
  const mostEvents = isHang ? MOST_EVENTS.ofHang : MOST_EVENTS.ofOthers;
  const ledger = await followPages(replay, programs, {
    from,
    to,
    isLate: from > start,
    isOver: ({ events }) => events > mostEvents || replay.machine.consoleBytes > failure.printed,
  });
  if (!ledger) return undefined;
  const story = new Story(ledger, say);
  return (
    (await misusedPage(ledger, story, failure)) ??
    (await leak(evidence, ledger, story, failure, ledger.events > mostEvents))
  );
}

async function tableCause(evidence: Evidence, failure: Failure): Promise<Cause | undefined> {
  const { replay, programs, panic, tasks, programsBegin = 0 } = evidence.seen;
  const inCall = (call: Call, to: number): Search => ({
    from: Math.max(call.step, to - MOST.searchSteps),
    to,
    isOwn: (cpu) => tasks.isOnStackOf(cpu, call.task),
  });
  const refused = panic ? panic.previous : evidence.wrong && failedCall(evidence, failure);
  const searches = [
    ...(panic?.call && !panic.fault ? [inCall(panic.call, panic.step)] : []),
    ...(refused?.returned?.result === -1 ? [inCall(refused, refused.returned.step)] : []),
  ];
  if (!programs.kernel) return undefined;
  const memory = new KernelMemory(replay, programs.kernel);
  for (const search of searches) {
    const since = Math.max(programsBegin, search.to - MOST.steps);
    // A test may fill a table on purpose, and go on to fail for another reason.
    const isLast = (call: Call) =>
      call.task !== refused?.task ||
      call.step <= refused.step ||
      ['write', 'exit'].includes(call.name);
    const cause = await fullTable(
      evidence,
      memory,
      search,
      since,
      !!panic || evidence.seen.history.every(isLast),
    );
    if (!cause) continue;
    if (!panic) cause.lines.push(`So ${await evidence.say.callUnderWay(refused!)}, returned -1.`);
    return cause;
  }
  return undefined;
}

export async function explainPages(evidence: Evidence): Promise<Cause | undefined> {
  if (!evidence.wrong && !endedBadly(evidence.seen.replay.record)) return undefined;
  const failure = failureOf(evidence);
  const cause = (await pageCause(evidence, failure)) ?? (await tableCause(evidence, failure));
  return cause && { ...cause, lines: [...cause.lines, ...(await symptom(evidence))] };
}
