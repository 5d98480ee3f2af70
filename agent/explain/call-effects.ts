// What a system call did besides returning: the pages whose permissions it changed, the bad
// pointers that it accepted, the pages that it was to protect and did not, and the protections that
// a fork's child lacks.

import { PAGE_SIZE, type Inspector } from '../../gdbstub/arch/index.js';
import type { Call } from './events.js';
import type { Evidence } from './diagnosis.js';
import { WRITER_FRAMES } from './memory.js';
import { describeChange, isKernelPage, lastChange, lostProtection } from './page-tables.js';
import { pageChanges, pageState, type PageChange } from './page-tables.js';
import { KERNEL_BASE } from './tasks.js';
import { count, hex, pagePhrase } from './wording.js';

export interface Effects {
  /** Clauses to follow the call and its result. */
  clauses: string[];
  /** Something that no kernel should do. */
  odd: boolean;
  /** The pages that it changed although it failed, or should have. */
  wronglyChanged: number[];
  /** The pages that it left writable, although it said that it had protected them. */
  unprotected: number[];
}

/** These change the address space as a matter of course. */
const RESHAPING = ['sbrk', 'exec', 'exit', 'fork'];

function span(addresses: number[], kind = 'page'): string {
  const [first, last] = [addresses[0], addresses[addresses.length - 1]];
  return `${count(addresses.length, kind)} (${hex(first)}${last === first ? '' : ` to ${hex(last)}`})`;
}

function pages(changes: PageChange[]): string {
  const addresses = changes.map(({ address }) => address);
  return span(addresses, changes.every(isKernelPage) ? 'kernel-only page' : 'page');
}

/** The pages of a range, as far as they are mapped below the kernel. */
function mappedPart(cpu: Inspector, start: number, length: number, space?: number): number[] {
  const found: number[] = [];
  for (let at = start; found.length < (length | 0) && at < KERNEL_BASE; at += PAGE_SIZE) {
    if (pageState(cpu, at, false, space) === 'unmapped') break;
    found.push(at);
  }
  return found;
}

function badRange(cpu: Inspector, start: number, length: number): string[] {
  if (['unmapped', 'kernel-only'].includes(pageState(cpu, start))) return [];
  const mapped = mappedPart(cpu, start, length);
  if (mapped.length === length || mapped.length === 0) return [];
  const wraps = start + length * PAGE_SIZE >= 2 ** 32 ? ' (their end overflows 32 bits)' : '';
  const last = hex(mapped[mapped.length - 1]);
  return [`although that many pages run past the last mapped one, ${last}${wraps}`];
}

/** With the machine just after a call that protects or unprotects: what became of its range. */
function checkRange({ seen }: Evidence, call: Call): Partial<Effects> {
  const cpu = seen.replay.cpus[call.cpu];
  const [start, length] = call.words;
  const range = start % PAGE_SIZE === 0 ? mappedPart(cpu, start, length, call.task.space) : [];
  const stateOf = (address: number) => pageState(cpu, address, false, call.task.space);
  if (range.length < length) return {};
  if (call.returned?.result === -1) {
    const guard = range.find((address) => stateOf(address) === 'kernel-only');
    return guard === undefined
      ? {}
      : { clauses: [`with a kernel-only page, ${hex(guard)}, in its range`] };
  }
  const other = call.name === 'munprotect' ? 'read-only' : 'writable';
  const left = range.filter((address) => stateOf(address) === other);
  if (left.length === 0) return {};
  const unprotected = other === 'writable' ? left : [];
  return { clauses: [`but left ${span(left)} ${other}`], odd: true, unprotected };
}

/** With the machine just before the call. */
async function badPointers({ seen, say }: Evidence, call: Call): Promise<string[]> {
  const cpu = seen.replay.cpus[call.cpu];
  const signature = (await say.signature(call)) ?? '';
  const [start, length] = call.words;
  if (signature === 'pn' && (length | 0) <= 0) return ['although it names no page'];
  if (signature === 'pn' && start % PAGE_SIZE !== 0)
    return [`although ${hex(start)} is not page-aligned`];
  return [...signature].flatMap((letter, index) => {
    if (letter === 'd' || letter === 'f') return [];
    if (letter === 'n') return badRange(cpu, call.words[index - 1], call.words[index]);
    const address = call.words[index];
    const state = pageState(cpu, address);
    const bad =
      state === 'unmapped' || state === 'kernel-only' || (state === 'read-only' && letter === 'w');
    if (bad) return `although ${hex(address)} is in ${pagePhrase(address, state)}`;
    const data = call.task.program?.sectionAt(address)?.kind;
    return address < PAGE_SIZE && (data ?? 'code') === 'code' ? `and page 0 is mapped` : [];
  });
}

export async function effectsOf(evidence: Evidence, call: Call): Promise<Effects> {
  const { seen, say } = evidence;
  const { replay, programs } = seen;
  const { machine } = replay;
  const effects: Effects = { clauses: [], odd: false, wronglyChanged: [], unprotected: [] };
  const { returned, child, task } = call;
  if (!returned || (RESHAPING.includes(call.name) && !child)) return effects;
  await replay.seek(call.step);
  const cpu = replay.cpus[call.cpu];
  const before = cpu.mappings(machine, task.space);
  const accepted = returned.result === -1 ? [] : await badPointers(evidence, call);

  const until = child?.step ?? returned.step;
  await replay.seek(until);
  const ofRange = (await say.signature(call)) === 'pn' ? checkRange(evidence, call) : {};
  const space = child?.space ?? task.space;
  const all = pageChanges(before, cpu.mappings(machine, space));
  const changes = child ? all.filter(lostProtection) : all;
  // A page that a kernel maps on first use was no bad pointer.
  const lazily = changes.some((change) => describeChange(change) === 'mapped');
  effects.clauses.push(...(lazily ? [] : accepted));
  effects.odd = effects.clauses.length > 0;

  const groups = [...new Set(changes.map(describeChange))].map((kind) => {
    const group = changes.filter((change) => describeChange(change) === kind);
    return { kind, group, entry: cpu.pageEntry(group[0].address, space) };
  });
  for (const { kind, group, entry } of groups) {
    const write = await lastChange(replay, programs.kernel, entry, [call.step, until]);
    // Another thread may have changed the shared table meanwhile.
    const own = write && seen.tasks.stackAt(write.kernelStack, write.sp) === task.kernelStack;
    if (!write || (!child && !own)) continue;
    const where = await say.inKernel(write.stack, child ? WRITER_FRAMES : 2);
    const failed = returned.result === -1;
    effects.odd ||= failed || child !== undefined;
    if (failed || (accepted.length > 0 && !lazily))
      effects.wronglyChanged.push(...group.map(({ address }) => address));
    const verb = kind.endsWith('mapped')
      ? `${kind} ${pages(group)}`
      : `made ${pages(group)} ${kind}`;
    effects.clauses.push(
      child
        ? `but left ${pages(group)} writable in the child, though read-only in the parent: the child's PTE was set in ${where}`
        : `${failed ? 'but' : 'and'} ${verb} in ${where}`,
    );
  }
  return { ...effects, ...ofRange, clauses: [...effects.clauses, ...(ofRange.clauses ?? [])] };
}
