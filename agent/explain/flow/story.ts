// Puts a trail into words. Registers, stack slots and trap frames only carry a value, so the lines
// name variables, the stores that set them, and whatever was wrong with one of those.

import { hex } from '../wording.js';
import * as causes from './causes.js';
import { entryChange } from './entries.js';
import type { Follower } from './follower.js';
import { historyOf } from './history.js';
import { unlessTooFar, type Visit } from './past.js';
import { number, type Teller } from './teller.js';
import {
  isSameNumber,
  isShared,
  readingsOf,
  type Link,
  type Reading,
  type Trail,
} from './trail.js';
import { unfilled } from './unfilled.js';
import { placeAt, shown, type Variable } from './variables.js';

const MAX_STORES = 2;
const BLOCK_BYTES = 512;
const MAX_COMPUTATIONS = 3;
const MAX_STACK_CHECKS = 24;

export interface Story {
  lines: string[];
  /** Just before the store that matters most. */
  step?: number;
  /** It has a store, or the lack of one, that is wrong in itself. */
  isCause: boolean;
  /** Its cause may have one of its own, which a trial can find. */
  isOpen?: boolean;
  /** It names something of the kernel's, or is a cause. */
  isTelling: boolean;
}

export interface Subject {
  /** To begin a sentence: `The 3 that it printed`. */
  words: string;
  inProgram: boolean;
  /** The source line that `words` name already. */
  line?: string;
  /** What the value should have been. */
  expected?: number;
  /** A return address is worth a line even though it is on a stack. */
  isTarget?: boolean;
  /** The value is an address at which a fault was taken. */
  isAddress?: boolean;
}

export async function tell(teller: Teller, subject: Subject, trail: Trail): Promise<Story> {
  const telling = new Telling(teller, subject);
  await unlessTooFar(telling.add(trail));
  return telling.story;
}

class Telling {
  private readonly follower: Follower;
  private readonly sources: string[] = [];
  private readonly details: string[] = [];
  private readonly computations = new Set<string>();
  private readonly mentioned = new Set<string>();
  private cause: string[] = [];
  private isNamingKernel = false;
  private step?: number;
  private stores = 0;
  private isDerived = false;

  private stackChecks = 0;

  constructor(
    private readonly teller: Teller,
    private readonly subject: Subject,
  ) {
    this.follower = teller.follower;
    if (subject.line) this.mentioned.add(subject.line);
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

  /** True if there is a cause, with which the story then ends. */
  private blame(blame: causes.Blame): boolean {
    if (blame) [this.cause, this.step] = [[blame.line], blame.step];
    return blame !== undefined;
  }

  async add(trail: Trail): Promise<void> {
    const { links, end, last } = trail;
    const { teller } = this;
    for (const [index, link] of links.entries()) {
      const isFill = end === 'fill' && link === links[links.length - 1];
      if ((links[index - 1]?.visit.user ?? this.subject.inProgram) && !link.visit.user && !isFill)
        await this.addCall(links.slice(index));
      if (link.reading && (await this.addStore(link, link.reading, isFill, trail))) return;
      this.isDerived ||= this.sources.length === 0 && link.move.from.length > 1;
      // A memory barrier may be an `or` of 0 into the top of the stack.
      const isBarrier = link.reading?.area === 'stack' && link.move.from[0]?.value === link.value;
      const computes = link.move.kind === 'compute' && !link.visit.user && !isBarrier;
      const line = computes && (await teller.lineOf(link.visit));
      if (line && link.move.from.length > 0) this.computations.add(line);
      if (line && link.move.from.length > 0) this.step ??= link.visit.step;
      const again = links.findLastIndex(({ visit }) => visit.pc === link.visit.pc) > index;
      if (line && again && !link.reading) await this.addLoop(link.visit);
    }
    if (last) return this.addUnwritten(last, end);
    const first = links.at(-1);
    const line =
      first &&
      end === 'constant' &&
      !first.visit.user &&
      isSameNumber(first.value, links[0].value) &&
      (await teller.lineOf(first.visit));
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
      if (!(await this.teller.lineOf(visit))) continue;
      const call = this.follower.callAt(visit);
      if (!call) return;
      const isInMemory = links[0].reading !== undefined;
      const isResult = call.returned?.result === Number(BigInt.asIntN(32, links[0].value));
      if (call.returned && (isInMemory || isResult) && this.sources.length === 0)
        this.sources.push(`${await say.call(call, true)} (${await say.inProgram(call.stack)})`);
      return;
    }
  }

  private async addUnwritten(reading: Reading, end: Trail['end']): Promise<void> {
    const place = await placeAt(this.follower, reading.visit, reading.address);
    if (end === 'initial' && this.blame(await unfilled(this.teller, reading, 0))) return;
    if (end === 'no memory' || !place || reading.area !== 'kernel data') return;
    if (this.blame(await causes.strayLoad(this.teller, reading, place))) return;
    await this.addSource(place, reading);
    this.step ??= reading.visit.step;
    const value = await shown(this.follower, place, reading.visit.step);
    if (end !== 'initial') return;
    this.details.push(
      `Nothing had stored to ${place.name} since boot${value ? `, so it was still ${value}` : ''}.`,
    );
    this.blame(
      await causes.notInherited(this.teller, place, reading, undefined, this.subject.expected),
    );
  }

  /** The first of the kernel's variables is given with the line that read it, which may be the wrong one. */
  private async addSource({ name }: Variable, { area, visit }: Reading): Promise<void> {
    if (this.sources.some((each) => each.split(',')[0] === name)) return;
    const line =
      area === 'kernel data' && !this.isNamingKernel && (await this.teller.lineOf(visit));
    this.isNamingKernel ||= area === 'kernel data';
    this.sources.push(
      line && !this.mentioned.has(line) && !line.startsWith('mem')
        ? `${name}, as read in ${line}`
        : name,
    );
    if (line) this.mentioned.add(line);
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
    if (this.blame(await unfilled(teller, reading, visit.step))) return true;
    const line = await teller.lineOf(visit);
    const isTarget = this.subject.isTarget && reading === readingsOf(trail)[0];
    // Assembly that loads what C has stored is taking a program's registers from its trap frame.
    const isSaved =
      line !== '' && !visit.user && !reading.visit.user && !(await teller.lineOf(reading.visit));
    if (reading.area === 'stack' && !isTarget && !isSaved && !isShared(link)) {
      const isChecked = this.stackChecks++ < MAX_STACK_CHECKS;
      if (isChecked && this.blame(await causes.unsetLocal(teller, visit, reading))) return true;
      if (visit.user === reading.visit.user) return false;
    }
    if (!line) return false;
    const place = await placeAt(follower, reading.visit, reading.address);
    // A load through a pointer that is a little off takes parts of two variables, and the value of neither.
    const isAskew =
      !!place &&
      !reading.visit.user &&
      'address' in reading.input &&
      reading.input.address % Math.min(reading.input.size, 4) !== 0 &&
      place.size > 1;
    if (isAskew) {
      this.step ??= reading.visit.step;
      this.details.push(
        `It was read from ${hex(reading.address)}, a misaligned address inside ${place.name}, ${await teller.where(reading.visit.step)}.`,
      );
      return true;
    }
    const saved = isTarget ? 'the saved pc' : "the program's saved registers";
    const word = isTarget && reading.area === 'stack' ? 'return address' : 'word';
    const name = place?.name ?? (isSaved ? saved : `the ${word} at ${hex(reading.address)}`);
    const value =
      (place && (await shown(follower, place, reading.visit.step))) ?? number(link.value);
    // A cached block only carries a file's bytes, and its way through the log explains nothing.
    const isBlock =
      reading.area === 'kernel data' &&
      place?.size === 1 &&
      (place.parent?.size ?? 0) >= BLOCK_BYTES;
    if (isBlock && line.startsWith('mem')) return false;
    if (place) await this.addSource(place, reading);
    const blame =
      (visit.user === reading.visit.user
        ? await causes.strayStore(teller, link, name)
        : undefined) ??
      (place && (await causes.strayLoad(teller, reading, place))) ??
      (await causes.sharedStore(teller, link, name, value)) ??
      (isFill ? await causes.junk(teller, link, reading, value) : undefined);
    if (this.blame(blame)) return true;
    if (visit.user || (!isFill && this.isRoutine(link, reading, isSaved))) return false;
    // The chain of names says as much as a line on the copy to a program would.
    const isHandedOver =
      reading.visit.user && !!place && readingsOf(trail).some(({ area }) => area === 'kernel data');
    if (isHandedOver && !isFill) return false;
    // A program's arguments are as they were typed.
    if (reading.visit.user && line.startsWith('mem') && follower.callAt(visit)?.name === 'exec')
      return true;
    if (this.stores++ >= MAX_STORES) return true;
    this.mentioned.add(line);
    if (place && reading.area === 'kernel data')
      return this.addVariable(link, reading, place, value);
    this.step ??= visit.step;
    const where = await teller.where(visit.step, 3);
    const entry = !isSaved && !place && (await entryChange(follower, visit, reading));
    if (isFill) {
      this.details.push(
        entry
          ? `It came from the PTE of ${hex(entry.page)}, which was never set: nothing had mapped that page.`
          : `Nothing had stored to ${name} since it was filled with ${value} ${where}.`,
      );
      return true;
    }
    const isFirst = this.stores === 1;
    if (!isFirst && !entry && !place && !isSaved) return true;
    const stored = isFirst ? 'It was last stored' : 'Before that, it was stored';
    this.details.push(
      entry
        ? `It came from the PTE of ${hex(entry.page)}, which was changed from ${hex(entry.before)} to ${hex(entry.after)} (${entry.state}) ${where}.`
        : `${stored} in ${name} ${where}.`,
    );
    const call = !isSaved && !place && isFirst && (await teller.callOf(visit.step));
    if (call) this.details.push(`That call was ${call}.`);
    // The arguments say how the value was made, and what a word held before it was changed is history.
    const isUpdated = readingsOf(trail).some(
      (each) => each.visit.step <= visit.step && each.physical === reading.physical,
    );
    return !!entry || (!!call && !line.startsWith('mem')) || isUpdated;
  }

  /** A call's result that goes into the trap frame, or what fork copies as a matter of course. */
  private isRoutine({ visit, value }: Link, reading: Reading, isSaved: boolean): boolean {
    const call = this.follower.callAt(visit);
    const whole = Number(BigInt.asIntN(32, value));
    if (!isSaved) return call?.name === 'fork' && reading.visit.user;
    if (call?.name !== 'fork') return call?.returned?.result === whole && !this.subject.isTarget;
    return true;
  }

  private async addVariable(
    link: Link,
    reading: Reading,
    place: Variable,
    value: string,
  ): Promise<boolean> {
    const { teller } = this;
    if (this.stores === 1) this.step = link.visit.step;
    // Whose pid it is matters, and not how that was chosen.
    if (place.field === 'pid' && value !== '0') return true;
    const { line, since, isCounter } = await historyOf(teller, link, reading, place, value);
    this.details.push(line);
    const blame =
      (this.subject.isAddress
        ? await causes.keptAcrossExec(teller, place, value, link.visit, reading)
        : undefined) ??
      (await causes.earlierOwner(teller, place, reading, since)) ??
      (await causes.notInherited(teller, place, reading, link.visit, this.subject.expected));
    return this.blame(blame) || isCounter;
  }
}
