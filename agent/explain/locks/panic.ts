// The lock behind a panic. The tie is what the function that panicked had just read: a lock's word,
// or the count of spin locks that its CPU holds.

import { RECORD } from '../../../emulator/index.js';
import type { Cause, Evidence } from '../diagnosis.js';
import { TracedPass } from '../trace/pass.js';
import type { CallFrame, Thread } from '../trace/tracker.js';
import { count } from '../wording.js';
import { endState, type EndState } from './end-state.js';
import { holdsIn, type Hold, type Lock } from './locks.js';
import { Nesting } from './nesting.js';
import { spotOf, stepOf } from './phrases.js';
import { outwards, Role, type Roles } from './roles.js';

/** A check is short, even with the lock that it may take to look. */
const CHECK_STEPS = 600;
const LONGEST_CALL = 8;

interface Panic {
  thread: Thread;
  /** The call of the function that panics; its caller is that of the one whose check failed. */
  call: CallFrame;
  check: CallFrame;
  /** The physical addresses that the check read, the latest first. */
  read: number[];
}

/** Leaves out what was read in order to take or release a lock, unless that is what failed. */
async function readByCheck(
  { pass, locks }: EndState,
  cpu: number,
  call: CallFrame,
): Promise<number[]> {
  const { machine } = pass.replay;
  const end = machine.snapshot();
  const locking = Role.takesSpin | Role.releasesSpin | Role.takesSleeping | Role.releasesSleeping;
  const read: number[] = [];
  const skipped: boolean[] = [];
  await pass.replay.seek(Math.max(call.caller!.step + 1, call.step - CHECK_STEPS));
  machine.tracer = (batch) => {
    for (let i = 0; batch.cpu === cpu && i < batch.count; i++) {
      const kind = batch.words[16 * i + RECORD.INFO] & RECORD.KIND_MASK;
      const field = (index: number) => batch.doubles[8 * i + index];
      if (kind === RECORD.CALL) {
        const isLocking = locks.roles.has(field(RECORD.ADDRESS), locking);
        if (isLocking && skipped.length === 0) read.length = 0;
        skipped.push(isLocking);
      } else if (kind === RECORD.RETURN) {
        // The window began inside that call.
        if (skipped.pop() === undefined) read.length = 0;
      } else if (kind === RECORD.LOAD && !skipped.includes(true)) read.push(field(RECORD.PHYSICAL));
    }
  };
  try {
    await pass.replay.runTo(call.step);
    machine.flushTrace();
  } finally {
    machine.tracer = undefined;
    machine.restore(end);
  }
  return read.reverse();
}

async function stillHeld({ phrases }: EndState, hold: Hold, then: string): Promise<Cause> {
  const lines = hold.carriedOut ? await phrases.carriedOut(hold) : [`${await phrases.took(hold)}.`];
  return { lines: [...lines, then], step: stepOf(hold.site) };
}

async function aboutLock(
  state: EndState,
  { thread, call, check }: Panic,
  lock: Lock,
): Promise<Cause | undefined> {
  const { phrases, locks } = state;
  const here = await phrases.where(spotOf(call));
  const takes = locks.roles.has(call.pc, Role.takesSpin | Role.takesSleeping);
  const own = lock.holds.find(({ holder }) => holder === thread);
  if (own && !takes) return undefined;
  if (own) {
    const frames = [...outwards(check)];
    const interrupted = frames.some(({ target, step }) => target === 0 && step > own.site.step);
    const again = `${interrupted ? 'a trap on that CPU tried to take it' : 'it was to be taken'} again in ${here}`;
    const handed = own.site.thread === thread ? '' : ', even across a context switch';
    return stillHeld(state, own, `It was still held${handed} when ${again}.`);
  }
  const { lastRelease, holds } = lock;
  if (takes || (lastRelease && lastRelease.step > check.step)) return undefined;
  // A read that comes to change the disk has gone astray earlier, and lacks no lock.
  if (lock.kind === 'sleeping' && thread.call?.name === 'read' && lastRelease?.call !== thread.call)
    return undefined;
  const lines = [
    `${await phrases.actor(thread)} did not hold ${phrases.lock(lock, spotOf(call))} in ${here}.`,
  ];
  const isOwnVisit = lastRelease?.thread === thread && lastRelease.call === thread.call;
  if (holds.length > 0) lines.push(`Another thread did: ${await phrases.took(holds[0])}.`);
  else if (!isOwnVisit)
    lines.push(`It had not taken it${thread.call ? ' in this system call' : ''}.`);
  if (!isOwnVisit) return { lines, step: check.step };
  lines.push(`It had already released it in ${await phrases.where(lastRelease)}.`);
  return { lines, step: stepOf(lastRelease) };
}

/** Sleeping allows only the lock that is taken for the switch. */
async function aboutSwitch(
  state: EndState,
  { thread, check }: Panic,
  spins: Hold[],
): Promise<Cause | undefined> {
  const { locks, phrases } = state;
  const frames = [...outwards(check)].slice(0, 2);
  const sleep = frames.find(({ target }) => locks.roles.has(target, Role.sleeps));
  const giving = sleep ?? frames.at(-1)!;
  // The latest is the one for the switch, wherever it was taken.
  const [, extra] = spins;
  if (!extra || (!sleep && frames.length < 2)) return undefined;
  const where = await phrases.where(spotOf(giving));
  const does = sleep
    ? 'went to sleep'
    : `called ${locks.roles.nameAt(giving.target)} to give up its CPU`;
  const subject = extra.site.thread === thread ? 'it' : 'another thread';
  return stillHeld(
    state,
    extra,
    `It still held that spin lock when ${subject} ${does} in ${where}.`,
  );
}

async function aboutCount(
  state: EndState,
  { thread, call, check }: Panic,
): Promise<Cause | undefined> {
  const { phrases, pass } = state;
  // The function that failed, or its caller, may have been about to undo its own.
  const isUnderWay = (step: number) => step > (check.caller ?? check).step;
  const end = pass.replay.machine.snapshot();
  const counted = new TracedPass(pass.replay, pass.programs, [Nesting], { keepsNesting: true });
  await counted.run(pass.end, () => false);
  pass.replay.machine.restore(end);
  const nesting = counted.get(Nesting).counts[thread.cpu];
  const site =
    nesting?.loweredTooOften ??
    nesting?.raised.find(({ step }) => step < call.step && !isUnderWay(step));
  if (!nesting || !site?.frame) return undefined;
  const called = `called ${state.locks.roles.nameAt(site.pc)} in ${await phrases.where(site)}`;
  const lacks = nesting.loweredTooOften
    ? 'with no earlier call to match it'
    : 'and no later call undid that';
  return { lines: [`${await phrases.actor(site)} ${called}, ${lacks}.`], step: stepOf(site) };
}

/** A table of things with a lock each runs out, when the function that hands them out finds all held. */
async function aboutTable(state: EndState, { check }: Panic): Promise<Cause | undefined> {
  const isFromHere = ({ site }: Hold) =>
    [...outwards(site.frame)].some(({ target }) => target === check.target);
  const kept = [...state.locks.all].flatMap(({ holds }) =>
    holds.filter((hold) => hold.carriedOut && isFromHere(hold)),
  );
  if (kept.length < 2) return undefined;
  const [first] = kept.sort((a, b) => a.site.step - b.site.step);
  return stillHeld(
    state,
    first,
    `The same went for ${count(kept.length - 1, 'more lock')} that ${state.locks.roles.nameAt(check.target)} had taken.`,
  );
}

function usesLocks(roles: Roles, pc: number): boolean {
  const isLocking = (at: number) => roles.has(at, ~0) || /hold|lock/.test(roles.nameAt(at));
  return [pc, ...roles.callees(pc)].some(isLocking);
}

/** `caller` lies inside the call of the function that panics. */
export async function lockBehindPanic(
  evidence: Evidence,
  cpu: number,
  caller: number,
): Promise<Cause | undefined> {
  const state = await endState(evidence, (roles) => usesLocks(roles, caller));
  if (!state) return undefined;
  const { locks, phrases, pass } = state;
  const thread = pass.threadOn(cpu);
  const call = [...outwards(thread.frame)].find(
    ({ pc }) => pc <= caller && caller < pc + LONGEST_CALL,
  );
  if (!call?.caller) return undefined;
  const panic = { thread, call, check: call.caller, read: await readByCheck(state, cpu, call) };

  const spins = holdsIn(locks.held(thread)).filter(
    ({ lock, site, taker }) =>
      lock.kind === 'spin' && site.step < call.step && taker.undoneAt !== undefined,
  );
  const lock = panic.read
    .map((physical) => locks.lockAt(physical))
    .find((each) => each?.lastRelease);
  const readsCount = panic.read.includes(pass.get(Nesting).counts[cpu]?.physical ?? NaN);
  const isLockCode = locks.roles.has(call.pc, Role.takesSpin | Role.releasesSpin | Role.servesSpin);
  const switches = locks.roles.has(call.pc, Role.sleeps) || (readsCount && !isLockCode);
  const found =
    (lock && (await aboutLock(state, panic, lock))) ??
    (switches ? await aboutSwitch(state, panic, spins) : undefined) ??
    (readsCount || isLockCode ? await aboutCount(state, panic) : undefined);
  if (found) return found;

  const kept = isLockCode || switches ? spins.find(({ carriedOut }) => carriedOut) : undefined;
  if (kept) return { lines: await phrases.carriedOut(kept), step: stepOf(kept.site) };
  if (!lock && locks.roles.has(call.pc, Role.releasesSpin)) {
    const name = phrases.lock({ address: panic.check.arg0 }, spotOf(call));
    const where = await phrases.where(spotOf(call));
    return {
      lines: [
        `${await phrases.actor(thread)} released ${name} in ${where}, but nobody had taken it.`,
      ],
      step: panic.check.step,
    };
  }
  return aboutTable(state, panic);
}
