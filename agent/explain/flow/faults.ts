// From a fault to its cause: a PTE that was set wrongly or never, or the origin of a bad pointer.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import { givingUp, placeOfCheck } from '../checks.js';
import type { Fault } from '../events.js';
import { WRITER_FRAMES, writerOf } from '../memory.js';
import { pageChanges, pageState } from '../page-tables.js';
import { KERNEL_BASE } from '../tasks.js';
import { hex, who } from '../wording.js';
import { storyOfCheck } from './conditions.js';
import { unlessTooFar, type Visit } from './past.js';
import { tell, type Story } from './story.js';
import type { Teller } from './teller.js';
import { follow } from './trail.js';

const MAX_LOWER_PAGES = 16;

const cause = (step: number, ...lines: string[]): Story => ({
  lines,
  step,
  isCause: true,
  isTelling: true,
});
const pageOf = (address: number): number => Math.floor(address / PAGE_SIZE) * PAGE_SIZE;

/** The store that last changed a page's PTE, as a CPU sees it at a step. */
async function entryStore(teller: Teller, step: number, cpu: number, address: number) {
  const write = await writerOf(teller.evidence, step, cpu, address);
  return write && { ...write, where: await teller.where(write.step, WRITER_FRAMES) };
}

/** A program's page whose PTE holds an address at which there is no memory. */
export async function pageWithoutMemory(
  teller: Teller,
  { step, cpu: index }: Pick<Visit, 'step' | 'cpu'>,
  space?: number,
): Promise<Story | undefined> {
  const { follower } = teller;
  const { machine, cpus } = follower.seen.replay;
  await follower.past.seek(step);
  const cpu = cpus[index];
  if (!cpu.paging() || (space !== undefined && space !== cpu.addressSpace())) return undefined;
  const bad = cpu
    .mappings(machine, cpu.addressSpace())
    .find(({ user, physical }) => user && !follower.isRam(physical));
  const store = bad && (await entryStore(teller, step, index, bad.linear));
  if (!store) return undefined;
  await follower.past.seek(store.step);
  const behind = cpus[store.cpu].walk(bad.physical).physical;
  const isVirtual = behind !== undefined && follower.isRam(behind);
  const what = isVirtual
    ? `that is the kernel's virtual address of ${hex(behind)}, and a PTE takes the physical one`
    : 'there is no memory there';
  return cause(
    store.step,
    `The PTE of ${hex(bad.linear)} was set to point at ${hex(bad.physical)} ${store.where}: ${what}.`,
  );
}

/** A page that the parent had when it forked, and that the child never got. */
async function notCopied(teller: Teller, fault: Fault, page: number): Promise<Story | undefined> {
  const { past, seen } = teller.follower;
  const { cpus } = seen.replay;
  const fork = seen.history.findLast(
    ({ child, step }) => child?.space === fault.task?.space && step < fault.step,
  );
  if (!fork?.child) return undefined;
  const { child } = fork;
  const isMapped = (address: number, space: number) =>
    pageState(cpus[0], address, false, space) !== 'unmapped';
  await past.seek(fork.step);
  if (!isMapped(page, fork.task.space)) return undefined;
  await past.seek(child.step);
  if (isMapped(page, child.space)) return undefined;
  const below = Array.from({ length: MAX_LOWER_PAGES }, (_, i) => page - (i + 1) * PAGE_SIZE);
  const last = below.find((address) => address >= 0 && isMapped(address, child.space));
  const store =
    last !== undefined &&
    !fault.inKernel &&
    (await entryStore(teller, fault.step, fault.cpu, last));
  const missed = `fork did not give the child the page at ${hex(page)}, which the parent had.`;
  if (!store || store.step < fork.step) return cause(fork.step, missed);
  return cause(
    store.step,
    missed,
    `The last page below it that was mapped is ${hex(last)}, ${store.where}.`,
  );
}

/** A page that the faulting task itself had mapped. */
async function unmapped(teller: Teller, fault: Fault, page: number): Promise<Story | undefined> {
  const store = await entryStore(teller, fault.step, fault.cpu, page);
  if (!store || !fault.task) return undefined;
  const cpu = await teller.follower.past.seek(store.step);
  const isOwn = teller.follower.callAt({ ...store, user: false })?.task === fault.task;
  if (!isOwn || pageState(cpu, page, false, fault.task.space) === 'unmapped') return undefined;
  return {
    ...cause(
      store.step,
      `The page at ${hex(page)} had been mapped, until its PTE was changed ${store.where}.`,
    ),
    isCause: false,
  };
}

/** A page that is there, but forbids the access: the store that gave it its rights. */
async function rightsOf(teller: Teller, fault: Fault, page: number): Promise<Story | undefined> {
  // A program has no business in the kernel's own pages.
  const isOwn = fault.access?.page !== 'kernel-only' || page < KERNEL_BASE || page >= 2 ** 32;
  const store = isOwn && (await entryStore(teller, fault.step, fault.cpu, page));
  if (!store) return undefined;
  const call = store.before === 0 && (await teller.callOf(store.step));
  const line = call
    ? `The page was mapped with those rights by ${call}, ${store.where}.`
    : `The page's PTE was last changed ${store.where}.`;
  return { ...cause(fault.step, line), isCause: false };
}

/** The kernel had let the program go on from the same fault, without having put it right. */
async function notMended(teller: Teller, fault: Fault): Promise<Story | undefined> {
  const { past, seen } = teller.follower;
  const earlier = seen.faults[seen.faults.indexOf(fault) - 1];
  if (fault.repeats === 0 || !earlier?.handled || !fault.access || !fault.task) return undefined;
  const { space } = fault.task;
  const mappingsAt = async (step: number) =>
    (await past.seek(step)).mappings(seen.replay.machine, space);
  const [change] = pageChanges(await mappingsAt(earlier.step), await mappingsAt(fault.step));
  const page = pageOf(fault.access.address);
  const store = change && (await entryStore(teller, fault.step, fault.cpu, change.address));
  if (!store || change.address === page) return undefined;
  return cause(
    store.step,
    `The handler of a fault at ${hex(fault.access.address)} changed the PTE of ${hex(change.address)} ${store.where}, but the fault was in the page at ${hex(page)}. So the program faulted there again.`,
  );
}

/** Where the kernel has a page table of its own, it cannot follow a program's pointer. */
async function programsPointer(
  teller: Teller,
  { access, call, inKernel, step }: Fault,
): Promise<Story | undefined> {
  if (!inKernel || !call || access?.page !== 'unmapped') return undefined;
  const cpu = await teller.follower.past.seek(step);
  const signature = (await teller.evidence.say.signature(call)) ?? '';
  const isGiven = call.words.some(
    (word, i) =>
      /[psw]/.test(signature[i] ?? '') &&
      access.address >= word &&
      access.address - word < PAGE_SIZE,
  );
  if (
    !isGiven ||
    !cpu.walk(access.address, call.task.space).user ||
    cpu.addressSpace() === call.task.space
  )
    return undefined;
  return cause(
    step,
    `The kernel followed the program's pointer ${hex(access.address)} ${await teller.where(step, 1)}. That address is mapped in the program's page table and not in the kernel's, so it takes copyin or copyout.`,
  );
}

/** The CPU went to user mode on a page table that has no program in it. */
async function noProgram(
  teller: Teller,
  { inKernel, step, lastSwitch }: Fault,
): Promise<Story | undefined> {
  if (inKernel || lastSwitch === undefined) return undefined;
  const cpu = await teller.follower.past.seek(step);
  const [space, register] = [cpu.addressSpace(), cpu.addressSpaceRegister];
  if (cpu.mappings(teller.follower.seen.replay.machine, space).some(({ user }) => user))
    return undefined;
  return cause(
    step,
    `The CPU went to user mode with a page table that has no page for programs: ${register} had last been loaded, with ${hex(space)}, ${await teller.where(lastSwitch, 2, false)}.`,
  );
}

async function storyOfJump(teller: Teller, fault: Fault): Promise<Story | undefined> {
  const { follower } = teller;
  for await (const { step, completed } of follower.past.before(fault.cpu, fault.step)) {
    if (!completed) continue;
    const visit = await follower.past.visit(step);
    const { target } = visit.flow;
    if (target.length === 0) return undefined;
    const trail = await follow(follower, visit, target);
    const isReturn = (await follower.past.seek(step)).nextInstruction() === 'return';
    const inMain =
      visit.user && (await follower.fileOf(visit))?.functionAt(visit.pc)?.name === 'main';
    const byProgram = trail.links.some(
      (link) => link.reading && link.visit.user && link.move.kind !== 'copy',
    );
    const fromExec = trail.links.some((link) => follower.callAt(link.visit)?.name === 'exec');
    if (isReturn && inMain && fromExec && !byProgram) {
      const line = await teller.lineOf(visit);
      return cause(
        step,
        `${who(fault.task)} returned from ${line}, and on this kernel main has nowhere to return to: end it with a call of exit().`,
      );
    }
    return tell(
      teller,
      {
        inProgram: visit.user,
        words: `The address of that jump, ${hex(fault.pc)},`,
        isTarget: true,
        isAddress: true,
      },
      trail,
    );
  }
  return undefined;
}

export async function storyOfPointer(
  teller: Teller,
  fault: Pick<Fault, 'step'>,
  address: number,
): Promise<Story | undefined> {
  const { follower } = teller;
  const visit = await follower.past.visit(fault.step);
  const { moves, target, sent } = visit.flow;
  const places = [...moves.flatMap(({ to, from }) => [to, ...from]), ...target, ...sent];
  const access = places.find(
    (place) =>
      'address' in place && address >= place.address && address < place.address + place.size,
  );
  if (!access || !('address' in access)) return undefined;
  const trail = await follow(follower, visit, access.pointer, { isPointer: true });
  return tell(
    teller,
    { inProgram: visit.user, words: `The pointer behind ${hex(address)}`, isAddress: true },
    trail,
  );
}

/** Arithmetic faults only if it divides, and its last input is then the divisor. */
async function storyOfDivisor(teller: Teller, fault: Fault): Promise<Story | undefined> {
  const visit = await teller.follower.past.visit(fault.step);
  const divisor = visit.flow.moves[0]?.from.at(-1);
  if (!/divide/.test(fault.phrase) || divisor?.value !== 0n) return undefined;
  const trail = await follow(teller.follower, visit, [divisor]);
  return tell(teller, { words: 'The divisor, 0,', inProgram: visit.user }, trail);
}

async function storyOfAccess(teller: Teller, fault: Fault): Promise<Story | undefined> {
  const { access, inKernel } = fault;
  if (access?.page === 'unmapped' && fault.task) {
    const page = pageOf(access.address);
    const missing = await notCopied(teller, fault, page);
    const story =
      (missing && { ...missing, isOpen: true }) ??
      (inKernel ? undefined : await unmapped(teller, fault, page));
    if (story) return story;
  }
  if (access?.kind === 'fetch' && !fault.stack.elf?.holdsCode(fault.pc))
    return storyOfJump(teller, fault);
  const rights =
    access && access.page !== 'unmapped' && (await rightsOf(teller, fault, pageOf(access.address)));
  if (rights) return rights;
  if (access && access.kind !== 'fetch') return storyOfPointer(teller, fault, access.address);
  const isInCode = fault.stack.elf?.holdsCode(fault.pc);
  return isInCode && !access ? storyOfDivisor(teller, fault) : storyOfJump(teller, fault);
}

/** For a kernel that maps pages on demand: why it did not map this one. */
async function storyOfHandler(teller: Teller, fault: Fault): Promise<Story | undefined> {
  const isAsked =
    fault.access &&
    fault.access.address >= PAGE_SIZE &&
    fault.access.page !== 'kernel-only' &&
    !fault.inKernel &&
    !fault.handled;
  const checks = isAsked ? await givingUp(teller.evidence, fault) : [];
  if (checks.length === 0) return undefined;
  const places = [];
  for (const check of checks) places.push(await placeOfCheck(teller.evidence, check));
  const line = `The kernel did not resolve that fault: it gave up in ${places.join(', and then in ')}.`;
  // What it tested of a page that is there is the PTE, which has been told of.
  if (fault.access?.page !== 'unmapped') return { lines: [line], isCause: false, isTelling: true };
  return storyOfCheck(teller, checks[0], line);
}

export async function storiesOfFault(teller: Teller, fault: Fault): Promise<(Story | undefined)[]> {
  const story =
    (await pageWithoutMemory(teller, fault)) ??
    (await noProgram(teller, fault)) ??
    (await programsPointer(teller, fault)) ??
    (await notMended(teller, fault)) ??
    (await storyOfAccess(teller, fault));
  const ofHandler = !story?.isCause && (await unlessTooFar(storyOfHandler(teller, fault)));
  // A pointer that a call handed out is likely to be sound, and then its history is of no interest.
  if (ofHandler && story?.lines[0]?.includes(') = ')) story.lines.length = 1;
  return [story, ofHandler || undefined];
}
