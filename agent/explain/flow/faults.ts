// From a fault to its cause: a PTE that was set wrongly or never, or the origin of a bad pointer.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { Fault } from '../events.js';
import { WRITER_FRAMES, writerOf } from '../memory.js';
import { pageState } from '../page-tables.js';
import { KERNEL_BASE } from '../tasks.js';
import { hex, who } from '../wording.js';
import type { Visit } from './past.js';
import { tell, type Story } from './story.js';
import type { Teller } from './teller.js';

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
  if (!fork?.child || fault.task?.role !== 'child') return undefined;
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

/** A page that has lacked a right since it was mapped: the call that mapped it says which it got. */
async function mappedWith(teller: Teller, fault: Fault, page: number): Promise<Story | undefined> {
  const store = page < KERNEL_BASE && (await entryStore(teller, fault.step, fault.cpu, page));
  const call = store && store.before === 0 && (await teller.callOf(store.step));
  if (!store || !call) return undefined;
  return {
    ...cause(store.step, `The page was mapped with those rights by ${call}, ${store.where}.`),
    isCause: false,
  };
}

async function storyOfJump(teller: Teller, fault: Fault): Promise<Story | undefined> {
  const { follower } = teller;
  for await (const { step, completed } of follower.past.before(fault.cpu, fault.step)) {
    if (!completed) continue;
    const visit = await follower.past.visit(step);
    const { target } = visit.flow;
    if (target.length === 0) return undefined;
    const trail = await follower.follow(visit, target);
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
  const trail = await follower.follow(visit, access.pointer, { isPointer: true });
  return tell(
    teller,
    { inProgram: visit.user, words: `The pointer behind ${hex(address)}` },
    trail,
  );
}

/** Arithmetic faults only if it divides, and its last input is then the divisor. */
async function storyOfDivisor(teller: Teller, fault: Fault): Promise<Story | undefined> {
  const visit = await teller.follower.past.visit(fault.step);
  const divisor = visit.flow.moves[0]?.from.at(-1);
  if (!/divide/.test(fault.phrase) || divisor?.value !== 0n) return undefined;
  const trail = await teller.follower.follow(visit, [divisor]);
  return tell(teller, { words: 'The divisor, 0,', inProgram: visit.user }, trail);
}

export async function storyOfFault(teller: Teller, fault: Fault): Promise<Story | undefined> {
  const { access, inKernel } = fault;
  const withoutMemory = await pageWithoutMemory(teller, fault);
  if (withoutMemory) return withoutMemory;
  if (access?.page === 'unmapped' && fault.task) {
    const page = pageOf(access.address);
    const story =
      (await notCopied(teller, fault, page)) ??
      (inKernel ? undefined : await unmapped(teller, fault, page));
    if (story) return story;
  }
  const mapped =
    access &&
    access.page !== 'unmapped' &&
    (await mappedWith(teller, fault, pageOf(access.address)));
  if (mapped) return mapped;
  if (access && access.kind !== 'fetch')
    return access.page === 'read-only' ? undefined : storyOfPointer(teller, fault, access.address);
  const isInCode = fault.stack.elf?.holdsCode(fault.pc);
  return isInCode && !access ? storyOfDivisor(teller, fault) : storyOfJump(teller, fault);
}
