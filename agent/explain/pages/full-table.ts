// A table of the kernel's that has run out: of processes, files, inodes or buffers. It is recognised
// by a loop that reads one field of every slot and finds few that are 0, and proved by a trial: with
// that field cleared in one slot, the same function claims the slot.

import type { Stop } from '../../../emulator/index.js';
import type { Inspector } from '../../../gdbstub/arch/index.js';
import { backtrace, type Stack } from '../backtrace.js';
import type { Cause, Evidence } from '../diagnosis.js';
import type { Call } from '../events.js';
import { Tasks } from '../tasks.js';
import type { KernelMemory } from './kernel-memory.js';
import { callPhrase } from './story.js';

const FEWEST_SLOTS = 8;
const MOST_TRIALS = 4;
/** A search that succeeds may go on for longer than one that fails. */
const STEPS_TO_CLAIM = 20_000;
const MOST_STORES = 200_000;
const FRAMES = 7;

export interface Search {
  from: number;
  to: number;
  /** Whether a CPU is running the thread that failed. */
  isOwn: (cpu: Inspector) => boolean;
}

interface Scan {
  pc: number;
  /** Just before its first load. */
  step: number;
  /** The physical address of the field, in each slot. */
  fields: number[];
  /** Those that are not 0. A slot may be in use for another reason, as a dirty buffer is. */
  used: number[];
}

interface Load {
  step: number;
  value: number;
}

interface Change {
  step: number;
  stack: Stack;
  call?: Call;
  by: number;
}

interface Slot {
  claim: Change;
  later: Change[];
}

const watching = (fields: number[]) =>
  fields.map((address) => ({ address, length: 4, read: false, write: true, physical: true }));

function isWhole({ fields, used }: Scan): boolean {
  const sorted = fields.toSorted((a, b) => a - b);
  const stride = sorted[1] - sorted[0];
  const isEven = sorted.every((address, index) => address === sorted[0] + index * stride);
  return used.length >= Math.max(FEWEST_SLOTS, fields.length / 2) && stride >= 4 && isEven;
}

/** The latest first. */
async function fullScans({ seen }: Evidence, memory: KernelMemory, search: Search) {
  const { replay } = seen;
  const { machine, cpus } = replay;
  /** By instruction: its latest loads, with no address twice. */
  const loads = new Map<number, Map<number, Load>>();
  await replay.seek(search.from);
  replay.keepCheckpoint();
  machine.setWatchpoints([{ ...memory.variables, read: true, write: false, physical: true }]);
  await replay.runTo(search.to, (stop) => {
    if (stop.reason !== 'watchpoint' || stop.address % 4 !== 0) return;
    if (!search.isOwn(cpus[stop.cpu])) return;
    const { eip: pc, address } = stop;
    const own = loads.get(pc) ?? new Map<number, Load>();
    loads.set(pc, own);
    while (own.has(address)) own.delete(own.keys().next().value!);
    own.set(address, { step: machine.steps - 1, value: memory.word(address) });
  });
  machine.setWatchpoints([]);
  const full = [...loads]
    .map(([pc, own]) => {
      const [[first], fields] = [own.values(), [...own.keys()]];
      return {
        pc,
        step: first.step,
        fields,
        used: fields.filter((at) => own.get(at)!.value !== 0),
      };
    })
    .filter(isWhole);
  return full.sort((a, b) => b.step - a.step);
}

/** Tries a run that never was, and comes back from it. */
async function claimsFreeSlot({ seen }: Evidence, memory: KernelMemory, scan: Scan, to: number) {
  const { machine } = seen.replay;
  const field = scan.used[scan.used.length >> 1];
  await seen.replay.seek(scan.step);
  const real = machine.snapshot();
  const isClaimed = (fields: number[], untilStep: number) => {
    const isClaim = (stop: Stop) =>
      stop.reason === 'watchpoint' &&
      memory.word(stop.watchpoint.address) !== 0 &&
      memory.kernel.functionAt(stop.eip) === memory.kernel.functionAt(scan.pc);
    machine.setWatchpoints(watching(fields));
    let stop: Stop;
    do stop = machine.run({ untilStep });
    while (['frozen', 'watchpoint'].includes(stop.reason) && !isClaim(stop));
    const claimed = isClaim(stop);
    machine.setWatchpoints([]);
    machine.restore(real);
    return claimed;
  };
  if (isClaimed(scan.fields, to) || isClaimed([field], to + STEPS_TO_CLAIM)) return false;
  machine.writePhysical(field, new Uint8Array(4));
  return isClaimed([field], to + STEPS_TO_CLAIM);
}

/** For each slot that was claimed from `from` on: its claim, and the changes since. */
async function history({ seen }: Evidence, memory: KernelMemory, scan: Scan, from: number) {
  const { replay, programs } = seen;
  const { machine, cpus } = replay;
  await replay.seek(from);
  const tasks = new Tasks(machine, programs, replay.firstKey);
  const values = new Map(scan.fields.map((field) => [field, memory.word(field)]));
  const slots = new Map<number, Slot>();
  let stores = 0;
  machine.observer = tasks.observer(cpus);
  machine.setWatchpoints(watching(scan.fields));
  await replay.runTo(scan.step, (stop) => {
    if (stop.reason !== 'watchpoint') return false;
    const [cpu, field] = [cpus[stop.cpu], stop.watchpoint.address];
    const [old, value] = [values.get(field), memory.word(field)];
    values.set(field, value);
    if (value !== old && value !== 0) {
      const stack = backtrace(cpu, memory.kernel, stop.eip);
      const change = { step: machine.steps - 1, stack, call: tasks.callOn(cpu), by: value - old! };
      if (old === 0) slots.set(field, { claim: change, later: [] });
      else slots.get(field)?.later.push(change);
    }
    if (value === 0) slots.delete(field);
    return ++stores > MOST_STORES;
  });
  machine.observer = undefined;
  machine.setWatchpoints([]);
  return { slots: stores > MOST_STORES ? [] : [...slots.values()], tasks };
}

function commonest<T>(items: T[], changeOf: (item: T) => Change | undefined): T[] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const { stack, call } = changeOf(item) ?? {};
    const key = `${stack?.addresses.slice(0, FRAMES).join()} ${call?.task.role === 'system'}`;
    groups.set(key, [...(groups.get(key) ?? []), item]);
  }
  return [...groups.values()].sort((a, b) => b.length - a.length)[0] ?? [];
}

/** If the field counts references: the last that another call took, and had not dropped by its end. */
function otherReference({ claim, later }: Slot): Change | undefined {
  if (!later.every(({ by }) => Math.abs(by) === 1) || !later.some(({ by }) => by < 0))
    return undefined;
  const kept = new Map<Call | undefined, number>();
  for (const { call, by } of later) kept.set(call, (kept.get(call) ?? 0) + by);
  return later.findLast(({ call, by }) => by > 0 && call !== claim.call && kept.get(call)! > 0);
}

/** Unless `isTied`, a table is not blamed if live programs were handed its slots, as pids or descriptors. */
export async function fullTable(
  evidence: Evidence,
  memory: KernelMemory,
  search: Search,
  since: number,
  isTied: boolean,
): Promise<Cause | undefined> {
  const { say } = evidence;
  for (const scan of (await fullScans(evidence, memory, search)).slice(0, MOST_TRIALS)) {
    if (!(await claimsFreeSlot(evidence, memory, scan, search.to))) continue;
    const { slots, tasks } = await history(evidence, memory, scan, since);
    const { name } = memory.variableAt(scan.fields[0]);
    const where = await say.inKernel({ elf: memory.kernel, addresses: [scan.pc] });
    const lines = [
      `A table${name ? ` in ${name}` : ''} ran out: ${where} found all ${scan.fields.length} slots in use.`,
    ];
    const held = commonest(slots, ({ claim }) => claim);
    if (held.length < 2) return isTied ? { lines, step: scan.step } : undefined;
    const tell = async ({ stack, call }: Change) =>
      `${await say.inKernel(stack, FRAMES)}${call ? await callPhrase(say, call) : ''}`;
    const { claim } = held[held.length >> 1];
    const shared = commonest(held.filter(otherReference), otherReference);
    if (shared.length > held.length / 2) {
      const slot = shared[shared.length >> 1];
      const [raise, drop] = [otherReference(slot)!, slot.later.findLast(({ by }) => by < 0)!];
      lines.push(
        `${shared.length} of them gained a further reference in ${await tell(raise)}, and their counts never came back to 0.`,
        `Those had been claimed in ${await tell(slot.claim)}.`,
        `The last reference to be dropped went in ${await tell(drop)}.`,
      );
      return { lines, step: raise.step };
    }
    lines.push(`${held.length} of them were taken, and not given back, in ${await tell(claim)}.`);
    const isGone = ({ call }: Change) => call && tasks.fateOf(call.task) === 'exit';
    const gone = held.filter(({ claim }) => isGone(claim)).length;
    if (gone > held.length / 2) lines.push(`The processes that took ${gone} of those have exited.`);
    else if (!isTied && (claim.call?.returned?.result ?? 0) > 0) return undefined;
    const alike = commonest(held, ({ later }) => later.at(-1));
    if (alike[0].later.length > 0 && alike.length > held.length / 2)
      lines.push(
        `The field that marks a slot as in use was last changed in ${await tell(alike[alike.length >> 1].later.at(-1)!)}.`,
      );
    return { lines, step: claim.step };
  }
  return undefined;
}
