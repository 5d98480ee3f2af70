// Puts a trail into words. Registers, stack slots and trap frames only carry a value, so the lines
// name variables, the stores that set them, and whatever was wrong with one of those.

import { debugInfo, showValue } from '../symbols/index.js';
import { count, hex } from '../wording.js';
import { overrunOf, type Overrun } from './bounds.js';
import { TooFar, type Visit } from './past.js';
import { number, type Teller } from './teller.js';
import {
  type Follower,
  isShared,
  readingsOf,
  type Link,
  type Reading,
  type Trail,
} from './trail.js';
import { handover, inParent, placeAt, shown, updatesOf, valueAt } from './variables.js';
import type { Updates, Variable } from './variables.js';

const MAX_STORES = 3;
const MAX_COMPUTATIONS = 3;
const MAX_STACK_CHECKS = 24;
const MAX_FRAME_BYTES = 4096;

export interface Story {
  lines: string[];
  /** Just before the store that matters most. */
  step?: number;
  /** It has a store, or the lack of one, that is wrong in itself. */
  isCause: boolean;
  /** It names something of the kernel's, or is a cause. */
  isTelling: boolean;
}

export interface Subject {
  /** To begin a sentence: `The 3 that it printed`. */
  words: string;
  inProgram: boolean;
  /** What the value should have been. */
  expected?: number;
  /** A return address is worth a line even though it is on a stack. */
  isTarget?: boolean;
}

export async function tell(teller: Teller, subject: Subject, trail: Trail): Promise<Story> {
  const telling = new Telling(teller, subject);
  try {
    await telling.add(trail);
  } catch (thrown) {
    if (!(thrown instanceof TooFar)) throw thrown;
  }
  return telling.story;
}

const outside = ({ array, index }: Overrun): string =>
  `${array.name}[${index}], ${index < 0 ? 'before the start' : 'past the end'} of that array of ${array.type!.count}`;

class Telling {
  private readonly follower: Follower;
  private readonly sources: string[] = [];
  private readonly details: string[] = [];
  private readonly computations = new Set<string>();
  private readonly mentioned = new Set<string>();
  private cause: string[] = [];
  private step?: number;
  private stores = 0;
  private isDerived = false;
  /** The arguments of a call have said how the value was made. */
  private isTold = false;
  private stackChecks = 0;

  constructor(
    private readonly teller: Teller,
    private readonly subject: Subject,
  ) {
    this.follower = teller.follower;
  }

  get story(): Story {
    const { sources, cause, step } = this;
    const computed = [...this.computations].filter((line) => !this.mentioned.has(line));
    const how = computed.slice(0, MAX_COMPUTATIONS).join(' and ');
    const from =
      sources.length > 0
        ? `${this.isDerived ? 'was worked out' : 'came'} from ${sources.join(', from ')}`
        : '';
    const chain =
      from && how ? `${from}, by way of ${how}` : from || (how && `was worked out in ${how}`);
    const [first, ...rest] = chain ? [`It ${chain}.`, ...this.details] : this.details;
    const lines = [
      ...cause,
      ...(first ? [first.replace(/^It /, () => `${this.subject.words} `)] : []),
      ...rest,
    ];
    const isCause = cause.length > 0;
    return { lines, step, isCause, isTelling: isCause || step !== undefined };
  }

  private blame(step: number, ...lines: string[]): true {
    [this.cause, this.step] = [lines, step];
    return true;
  }

  async add(trail: Trail): Promise<void> {
    const { links, end, last } = trail;
    const { teller } = this;
    for (const [index, link] of links.entries()) {
      if ((links[index - 1]?.visit.user ?? this.subject.inProgram) && !link.visit.user)
        await this.addCall(links.slice(index));
      const isFill = end === 'fill' && link === links[links.length - 1];
      if (link.reading && (await this.addStore(link, link.reading, isFill, trail))) return;
      this.isDerived ||= this.sources.length === 0 && link.move.from.length > 1;
      const line =
        link.move.kind === 'compute' &&
        !link.visit.user &&
        !this.isTold &&
        (await teller.lineOf(link.visit));
      if (line && link.move.from.length > 0) this.computations.add(line);
      if (line && link.move.from.length > 0) this.step ??= link.visit.step;
      const again = links.findLastIndex(({ visit }) => visit.pc === link.visit.pc) > index;
      if (line && again && !link.reading) await this.addLoop(link.visit);
    }
    if (last) return this.addUnwritten(last, end);
    const first = links.at(-1);
    const line = first && end === 'constant' && (await teller.lineOf(first.visit));
    if (!line || this.mentioned.has(line) || this.computations.has(line)) return;
    this.details.push(`It began as the constant ${number(first.value)} in ${line}.`);
  }

  /** A count that a loop keeps in a register is as right as the condition that lets it count. */
  private async addLoop(visit: Visit): Promise<void> {
    const condition = await this.follower.lastCondition(visit.step, [visit.pc]);
    const line = condition && (await this.teller.lineOf(condition));
    const text = `That is in a loop, after the condition in ${line}.`;
    if (line && !this.details.includes(text)) this.details.push(text);
  }

  /** The links begin where the kernel handed the value to a program. */
  private async addCall(links: Link[]): Promise<void> {
    const { say } = this.teller.evidence;
    const back = links.findIndex(({ visit }) => visit.user);
    const inKernel = back < 0 ? links : links.slice(0, back);
    for (const { visit } of inKernel) {
      // A register that was only saved and put back is no result.
      const call = (await this.teller.lineOf(visit)) && this.follower.callAt(visit);
      if (!call) continue;
      const isInMemory = links[0].reading !== undefined;
      const isResult = call.returned?.result === Number(BigInt.asIntN(32, links[0].value));
      if (call.returned && (isInMemory || isResult) && this.sources.length === 0)
        this.sources.push(`${await say.call(call, true)} (${await say.inProgram(call.stack)})`);
      return;
    }
  }

  private async addUnwritten(reading: Reading, end: Trail['end']): Promise<void> {
    const place = await placeAt(this.follower, reading.visit, reading.address);
    if (end === 'no memory' || !place || reading.area !== 'kernel data') return;
    if (await this.blameLoad(reading, place)) return;
    this.sources.push(place.name);
    this.step ??= reading.visit.step;
    const value = await shown(this.follower, place, reading.visit.step);
    if (end !== 'initial') return;
    this.details.push(
      `Nothing had stored to ${place.name} since boot${value ? `, so it was still ${value}` : ''}.`,
    );
    await this.addParent(place, reading);
  }

  private async blameLoad(reading: Reading, place: Variable | undefined): Promise<boolean> {
    const { visit, input } = reading;
    const overrun = await overrunOf(this.follower, visit, input, false);
    if (!overrun) return false;
    const there = place ? `, where ${place.name} lies` : '';
    return this.blame(
      visit.step,
      `There was a read of ${outside(overrun)}${there}, ${await this.teller.where(visit.step)}.`,
    );
  }

  /** True if the story ends with it. */
  private async addStore(
    link: Link,
    reading: Reading,
    isFill: boolean,
    trail: Trail,
  ): Promise<boolean> {
    const { teller, follower } = this;
    const { visit } = link;
    const line = await teller.lineOf(visit);
    const isTarget = this.subject.isTarget && reading === readingsOf(trail)[0];
    // Assembly that loads what C has stored is taking a program's registers from its trap frame.
    const isSaved =
      line !== '' && !visit.user && !reading.visit.user && !(await teller.lineOf(reading.visit));
    if (reading.area === 'stack' && !isTarget && !isSaved && !isShared(link)) {
      if (await this.blameLocal(link, reading)) return true;
      if (visit.user === reading.visit.user) return false;
    }
    if (!line) return false;
    const place = await placeAt(follower, reading.visit, reading.address);
    const saved = isTarget ? 'the saved pc' : "the program's saved registers";
    const name = place?.name ?? (isSaved ? saved : `the word at ${hex(reading.address)}`);
    const value =
      (place && (await shown(follower, place, reading.visit.step))) ?? number(link.value);
    const isOwn = visit.user === reading.visit.user;
    const overrun = isOwn && (await overrunOf(follower, visit, link.move.to, true));
    if (place && !this.sources.includes(place.name)) this.sources.push(place.name);
    if (overrun) {
      const victim = isTarget && !place ? `The saved address at ${hex(reading.address)}` : name;
      return this.blame(
        visit.step,
        `${victim} was overwritten by a store to ${outside(overrun)}, ${await teller.where(visit.step)}.`,
      );
    }
    if (place && (await this.blameLoad(reading, place))) return true;
    if (isShared(link)) {
      const page = hex(reading.physical - (reading.physical % 4096));
      return this.blame(
        visit.step,
        `Another process set ${name} to ${value}, ${await teller.where(visit.step)}: both page tables map the physical page ${page}.`,
      );
    }
    if (isFill && link.value !== 0n && !place) {
      const read = await teller.where(reading.visit.step, 2, false);
      return this.blame(
        reading.visit.step,
        `The word at ${hex(reading.address)} was read ${read}, but nothing had stored to it since it was filled with junk, ${value}, ${await teller.where(visit.step, 3)}.`,
      );
    }
    if (visit.user || (!isFill && (await this.isRoutine(link, reading, isSaved)))) return false;
    if (this.stores++ >= MAX_STORES) return true;
    this.mentioned.add(line);
    if (place && reading.area === 'kernel data')
      return this.addVariable(link, reading, place, value);
    this.step ??= visit.step;
    const where = await teller.where(visit.step, 3);
    if (isSaved && !isTarget && follower.callAt(visit)?.name === 'fork') {
      return this.blame(
        visit.step,
        `fork returned ${value} in the child: its saved result register was last stored ${where}, and was not set to 0 afterwards.`,
      );
    }
    this.details.push(
      isFill
        ? `Nothing had stored to ${name} since it was filled with ${value} ${where}.`
        : `It was last stored in ${name} ${where}.`,
    );
    const call =
      !isFill && !isSaved && !place && this.stores === 1 && (await teller.callOf(visit.step));
    if (call) this.details.push(`That call was ${call}.`);
    this.isTold ||= !!call;
    return false;
  }

  /** A call's result that goes into the trap frame, or what fork copies as a matter of course. */
  private async isRoutine(
    { visit, value }: Link,
    reading: Reading,
    isSaved: boolean,
  ): Promise<boolean> {
    const call = this.follower.callAt(visit);
    const whole = Number(BigInt.asIntN(32, value));
    if (!isSaved) return call?.name === 'fork' && reading.visit.user;
    if (call?.name !== 'fork') return call?.returned?.result === whole && !this.subject.isTarget;
    const isChildsResult =
      (await this.follower.past.seek(reading.visit.step + 1)).result() === whole;
    return call.returned?.result === whole || whole === 0 || !!call.child || !isChildsResult;
  }

  /** A local whose last store was made before its function was called. */
  private async blameLocal({ visit }: Link, reading: Reading): Promise<boolean> {
    const { follower, teller } = this;
    const { past } = follower;
    const { address, visit: reader } = reading;
    if (this.stackChecks++ >= MAX_STACK_CHECKS) return false;
    const [file, local] = [await follower.fileOf(reader), await placeAt(follower, reader, address)];
    if (!file || !local?.function) return false;
    const isOwner = (pc: number) =>
      debugInfo(file)
        .framesAt(pc)
        .some((frame) => frame.function === local.function);
    const owner = (await past.seek(reader.step)).backtrace(file).find(isOwner);
    const entry = owner === undefined ? undefined : file.functionAt(owner)?.address;
    if (entry === undefined) return false;
    const calls = await past.arrivals(entry, visit.step, reader.step, (cpu) => {
      const isSameMode =
        cpu.inUserMode() === reader.user && (!reader.user || cpu.addressSpace() === reader.space);
      return isSameMode && cpu.sp() > address && cpu.sp() - address < MAX_FRAME_BYTES;
    });
    if (calls.length === 0) return false;
    this.sources.push(local.name);
    const read = await teller.where(reading.visit.step, 3);
    return this.blame(
      reading.visit.step,
      `The local ${local.name} of ${local.function} was never set. It was read ${read}, and held what an earlier call had left on the stack.`,
    );
  }

  private async addVariable(
    { visit }: Link,
    reading: Reading,
    place: Variable,
    value: string,
  ): Promise<boolean> {
    const { teller, follower, details } = this;
    if (this.stores === 1) this.step = visit.step;
    const updates = await updatesOf(follower, place, reading, visit.step);
    const since = updates?.first.step ?? visit.step;
    const taken = await handover(follower, place, reading, since);
    const history = updates
      ? await this.describeUpdates(place, value, updates)
      : `${place.name} was last set, to ${value}, ${await teller.where(visit.step)}.`;
    details.push(history);
    if (taken) {
      const left = await shown(follower, place, taken.step);
      const where = await teller.where(taken.step);
      if (left !== '0')
        return this.blame(
          taken.step,
          `${place.name} was not reset when ${taken.slot.name} got a new owner (${taken.change}) ${where}: it kept the earlier owner's ${left ?? 'value'}.`,
        );
    }
    await this.addParent(place, reading, visit);
    return updates !== undefined;
  }

  private async describeUpdates(
    place: Variable,
    value: string,
    { groups, set }: Updates,
  ): Promise<string> {
    const { teller } = this;
    const parts = [];
    for (const { last, count: times, net } of groups.slice(0, MAX_STORES)) {
      const where = await teller.where(last.step, 2, false);
      parts.push(`${net < 0 ? '' : '+'}${net} by ${count(times, 'update')} ${where}`);
    }
    const start = set && (await shown(this.follower, place, set.step + 1));
    const since = set ? `it was set to ${start} ${await teller.where(set.step, 2, false)}` : 'boot';
    return `${place.name} was ${value}: ${parts.join('; ')}; all since ${since}.`;
  }

  /** A field that a child has never set for itself, and in which its parent has the expected value. */
  private async addParent(place: Variable, { visit }: Reading, store?: Visit): Promise<void> {
    const { follower } = this;
    const call = store && follower.callAt(store);
    if (call && call.name !== 'fork' && call.name !== 'wait') return;
    const other = await inParent(follower, place, visit.step);
    const value = other && (await valueAt(follower, other, visit.step));
    const { expected = value } = this.subject;
    if (
      !other ||
      !value ||
      value !== expected ||
      value === (await valueAt(follower, place, visit.step))
    )
      return;
    if (place.type?.kind !== 'integer' || /^(pid|sz|killed)$/.test(place.field ?? '')) return;
    const line = `Its parent's, ${other.name}, was ${showValue(other.type, value)}, and fork did not copy that.`;
    if (this.subject.expected === undefined) return void this.details.push(line);
    this.blame(
      store?.step ?? visit.step,
      `The child's ${place.name} was not copied from its parent by fork: ${other.name} has the expected ${value}.`,
    );
  }
}
