// What can be wrong in itself with a load or a store on a trail. Each test gives a sentence and the
// step to look at, or nothing.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import { WRITER_FRAMES, writerOf } from '../memory.js';
import { standardSignature } from '../signatures.js';
import { debugInfo, showValue } from '../symbols/index.js';
import { hex } from '../wording.js';
import { overrunOf, type Overrun } from './bounds.js';
import type { Visit } from './past.js';
import type { Teller } from './teller.js';
import { isShared, type Link, type Reading } from './trail.js';
import { handover, inParent, placeAt, shown, valueAt, type Variable } from './variables.js';

const MAX_FRAME_BYTES = 4096;
/** Hints: who fills memory so that its use will show, and the fields that no child inherits. */
const ALLOCATORS = /alloc|free/;
const NEVER_INHERITED = /^(pid|sz|killed|parent|chan|kstack|pgdir|pagetable|tf|trapframe|context)$/;

export type Blame = { step: number; line: string } | undefined;

const outside = ({ array, index }: Overrun): string =>
  `${array.name}[${index}], ${index < 0 ? 'before the start' : 'past the end'} of that array of ${array.type!.count}`;

export async function strayLoad(
  teller: Teller,
  { visit, input }: Reading,
  place: Variable,
): Promise<Blame> {
  const overrun = await overrunOf(teller.follower, visit, input, false);
  if (!overrun) return undefined;
  const where = await teller.where(visit.step);
  return {
    step: visit.step,
    line: `There was a read of ${outside(overrun)}, where ${place.name} lies, ${where}.`,
  };
}

export async function strayStore(
  teller: Teller,
  { visit, move }: Link,
  victim: string,
): Promise<Blame> {
  const overrun = await overrunOf(teller.follower, visit, move.to, true);
  if (!overrun) return undefined;
  const where = await teller.where(visit.step);
  const subject = victim.replace(/^the /, 'The ');
  return {
    step: visit.step,
    line: `${subject} was overwritten by a store to ${outside(overrun)}, ${where}.`,
  };
}

/** What a parent stored before a copy-on-write fork is rightly the child's too. */
export async function sharedStore(
  teller: Teller,
  link: Link,
  name: string,
  value: string,
): Promise<Blame> {
  const { visit, reading } = link;
  if (!reading || !isShared(link)) return undefined;
  const cpu = await teller.follower.past.seek(visit.step);
  const { physical, user } = cpu.walk(reading.address, reading.visit.space);
  if (physical !== reading.physical || !user) return undefined;
  const isOneSided = !cpu.walk(reading.address, reading.visit.space).writable;
  const [where, page] = [await teller.where(visit.step), hex(physical - (physical % PAGE_SIZE))];
  const entry = await writerOf(
    teller.evidence,
    reading.visit.step,
    reading.visit.cpu,
    reading.address,
  );
  const mapped = entry
    ? ` The reader's PTE was set ${await teller.where(entry.step, WRITER_FRAMES)}.`
    : '';
  const rights = isOneSided ? ', read-only for the reader but still writable for the writer' : '';
  return {
    step: entry?.step ?? visit.step,
    line: `Another process set ${name} to ${value}, ${where}: both page tables map the physical page ${page}${rights}.${mapped}`,
  };
}

/** For a trail that ends in a fill. */
export async function junk(
  teller: Teller,
  fill: Link,
  { visit, address }: Reading,
  value: string,
): Promise<Blame> {
  const { past, seen } = teller.follower;
  const { kernel } = seen.programs;
  if (fill.value === 0n || fill.visit.user || !kernel) return undefined;
  const callers = (await past.seek(fill.visit.step)).backtrace(kernel).slice(0, 2);
  if (!callers.some((pc) => ALLOCATORS.test(kernel.functionAt(pc)?.name ?? ''))) return undefined;
  const read = await teller.where(visit.step, 2, false);
  const filler = kernel.functionAt(
    callers.find((pc) => ALLOCATORS.test(kernel.functionAt(pc)?.name ?? ''))!,
  )!;
  const filled = `nothing had stored to it since ${filler.name} filled its page with junk, ${value}`;
  const entry = visit.user && (await writerOf(teller.evidence, visit.step, visit.cpu, address));
  const origin = entry
    ? `The page was mapped, unfilled, ${await teller.where(entry.step, WRITER_FRAMES)}`
    : `That was ${await teller.where(fill.visit.step, 4)}`;
  return {
    step: visit.step,
    line: `The word at ${hex(address)} was read ${read}, but ${filled}. ${origin}.`,
  };
}

/** A local whose last store was made before its function was called. */
export async function unsetLocal(
  teller: Teller,
  store: Visit,
  { visit, address }: Reading,
): Promise<Blame> {
  const { follower } = teller;
  const { past } = follower;
  const [file, local] = [await follower.fileOf(visit), await placeAt(follower, visit, address)];
  if (!file || !local?.function) return undefined;
  const isOwner = (pc: number) =>
    debugInfo(file)
      .framesAt(pc)
      .some((frame) => frame.function === local.function);
  const owner = (await past.seek(visit.step)).backtrace(file).find(isOwner);
  const entry = owner === undefined ? undefined : file.functionAt(owner)?.address;
  if (entry === undefined) return undefined;
  const calls = await past.arrivals(entry, store.step, visit.step, (cpu) => {
    const isSameMode =
      cpu.inUserMode() === visit.user && (!visit.user || cpu.addressSpace() === visit.space);
    return isSameMode && cpu.sp() > address && cpu.sp() - address < MAX_FRAME_BYTES;
  });
  if (calls.length === 0) return undefined;
  const read = await teller.where(visit.step, 3);
  return {
    step: visit.step,
    line: `The local ${local.name} of ${local.function} was never set. It was read ${read}, and held what an earlier call had left on the stack.`,
  };
}

/** `since` is the first store that counts towards the variable's value. */
export async function earlierOwner(
  teller: Teller,
  place: Variable,
  reading: Reading,
  since: number,
): Promise<Blame> {
  const { follower } = teller;
  const taken = await handover(follower, place, reading, since);
  // A kernel may as well reset a field when it takes a slot back.
  if (!taken || follower.callAt(await follower.past.visit(since))?.name === 'wait')
    return undefined;
  const left = await shown(follower, place, taken.step);
  if (left === '0') return undefined;
  const got = `${taken.slot.name} got a new owner (${taken.change})`;
  const kept = `the earlier owner's ${left ?? 'value'}`;
  // A cache fills a slot later than it hands it out, so the fault may well be the reader's.
  if (taken.isCounted) {
    const read = `${place.name} was read ${await teller.where(reading.visit.step)}`;
    return {
      step: reading.visit.step,
      line: `${read}, before anything had filled it in: since ${got}, it had kept ${kept}.`,
    };
  }
  const where = await teller.where(taken.step);
  return {
    step: taken.step,
    line: `${place.name} was not reset when ${got} ${where}: it kept ${kept}.`,
  };
}

/** An address that a program gave the kernel, and that outlived the program. */
export async function keptAcrossExec(
  teller: Teller,
  place: Variable,
  value: string,
  store: Visit,
  { visit }: Reading,
): Promise<Blame> {
  const { follower, evidence } = teller;
  const call = follower.callAt(store);
  const exec = follower.seen.history.find(
    ({ name, task, step, returned }) =>
      name === 'exec' &&
      task === call?.task &&
      step > store.step &&
      step < visit.step &&
      returned?.result === 0,
  );
  if (!call || !exec || standardSignature(call.name) !== undefined) return undefined;
  return {
    step: exec.step,
    line: `${await evidence.say.call(exec)} replaced the program, but did not reset ${place.name}: it kept ${value}, an address in the old program.`,
  };
}

/** A field that a child has never set for itself, while its parent has the value that was expected. */
export async function notInherited(
  { follower }: Teller,
  place: Variable,
  { visit }: Reading,
  store: Visit | undefined,
  expected: number | undefined,
): Promise<Blame> {
  const call = store && follower.callAt(store);
  if (!expected || (call && call.name !== 'fork' && call.name !== 'wait')) return undefined;
  if (
    !['integer', 'pointer'].includes(place.type?.kind ?? '') ||
    NEVER_INHERITED.test(place.field ?? '')
  )
    return undefined;
  const other = await inParent(follower, place, visit.step);
  const value = other && (await valueAt(follower, other, visit.step));
  if (!other || value !== expected) return undefined;
  if (value === (await valueAt(follower, place, visit.step))) return undefined;
  const has = `${other.name} has the expected ${showValue(other.type, value)}`;
  return {
    step: (store ?? visit).step,
    line: `The child's ${place.name} was not copied from its parent when it was created: ${has}.`,
  };
}
