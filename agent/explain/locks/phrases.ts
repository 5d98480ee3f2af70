// How locks, words and the places where they were used are put in a sentence.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import {
  debugInfo,
  enclosing,
  objectAt,
  placeIn,
  showValue,
  type Place,
} from '../symbols/index.js';
import { KERNEL_BASE } from '../tasks.js';
import type { CallFrame, Site, Thread, TraceContext } from '../trace/tracker.js';
import { hex, who, type Wording } from '../wording.js';
import { Locks, type Hold, type Lock } from './locks.js';
import { outwards, Role, type Roles } from './roles.js';

type Spot = Pick<Site, 'pc' | 'frame'>;

const CALLERS = 5;

/** Where a call is made. */
export const spotOf = ({ pc, caller }: CallFrame): Spot => ({ pc, frame: caller });

export class Phrases {
  private readonly roles: Roles;

  constructor(
    private readonly trace: TraceContext,
    private readonly say: Wording,
  ) {
    this.roles = trace.get(Locks).roles;
  }

  /** A part of a variable; on the heap, of what an argument of a call under way points to. */
  private placeOf(address: number, size: number, spot: Spot): Place | undefined {
    const { kernel } = this.trace.programs;
    const info = kernel && debugInfo(kernel);
    const variable = info?.placeAt(address, size);
    if (variable || !info) return variable;
    const frames = [...outwards(spot.frame)];
    const places = frames.flatMap(({ target, arg0, arg1, arg2 }, depth) => {
      const name = this.roles.nameAt((frames[depth - 1] ?? spot).pc);
      // After a tail call the arguments are not known, but the heap's objects begin their pages.
      const page = address - (address % PAGE_SIZE);
      const bases = name === this.roles.nameAt(target) ? [arg0, arg1, arg2] : [page];
      const parameters = info.prototype(name)?.parameters.slice(0, bases.length) ?? [];
      return parameters.flatMap(({ name, type: { kind, target: type } }, index) => {
        if (kind !== 'pointer' || type?.kind !== 'struct') return [];
        return placeIn(objectAt(`${name}->`, bases[index], type), address, size) ?? [];
      });
    });
    return places.at(-1);
  }

  /** A lock goes by the name of the struct that begins with its word. */
  lock({ address }: Pick<Lock, 'address'>, spot: Spot): string {
    const word = this.placeOf(address, 1, spot);
    if (word?.address !== address) return `the lock at ${hex(address)}`;
    const isFirst = word.field !== undefined && word.parent?.address === word.address;
    return (isFirst ? word.parent! : word).name.replace(/^(.*)->$/, '*$1');
  }

  /** Whether a variable, or an object that begins a page of the heap, has a lock at this address. */
  hasLockAt(address: number, taking: Spot): boolean {
    const { kernel } = this.trace.programs;
    if (!kernel || address < KERNEL_BASE || kernel.holdsCode(address)) return false;
    const type = debugInfo(kernel).prototype(this.roles.nameAt(taking.pc))?.parameters[0]?.type
      .target;
    if (!type) return true;
    const places = enclosing(this.placeOf(address, 1, taking));
    // A pointer that is a little off lands inside a lock, and not on one of its words.
    const isWordOf = (lock: Place) => places[0].address === address && address - lock.address < 8;
    const isObject =
      !!kernel.symbolAt(address) || places.at(-1)?.address === address - (address % PAGE_SIZE);
    return isObject && places.some((place) => place.type?.name === type.name && isWordOf(place));
  }

  held({ lock, site }: Hold): string {
    return this.lock(lock, site);
  }

  channel(address: number, ...spots: Spot[]): string {
    const word = spots.map((spot) => this.placeOf(address, 1, spot)).find(Boolean);
    const starting = enclosing(word).filter((place) => place.address === address);
    const place = starting.find(({ index }) => index !== undefined) ?? starting.at(-1);
    return place ? `&${place.name}`.replace(/^&(.*)->$/, '$1') : hex(address);
  }

  /** `pipe->nread`, and a value of it. */
  word(read: Spot & { address: number; size: number }, value: number): [string, string] {
    const place = this.placeOf(read.address, read.size, read);
    const isExact = place?.address === read.address;
    return isExact
      ? [place.name, showValue(place.type, value)]
      : [`the word at ${hex(read.address)}`, showValue(undefined, value)];
  }

  /** From the caller of the function that takes or releases, out to the system call's own function. */
  async where(site: Spot, depth = CALLERS): Promise<string> {
    const stack = this.trace.stackOf(site);
    const isLocking = (pc: number) =>
      this.roles.has(pc, Role.takesSpin | Role.releasesSpin | Role.servesSpin);
    const addresses = stack.addresses.slice(
      Math.max(
        0,
        stack.addresses.findIndex((pc) => !isLocking(pc)),
      ),
    );
    const entry = addresses.findIndex((pc) => this.roles.nameAt(pc).endsWith('syscall'));
    const shown = { ...stack, addresses: entry > 0 ? addresses.slice(0, entry) : addresses };
    return this.say.inKernel(shown, depth);
  }

  /** Of a thread that is switched out, from the function that sleeps or yields. */
  whereSwitched({ frame }: Thread, depth = 2 * CALLERS): Promise<string> {
    return this.where(spotOf(frame!.caller ?? frame!), depth);
  }

  /** `a child of test, in open("a", 0) (test.c:9),` */
  async actor(subject: Site | Thread): Promise<string> {
    const { task, call, cpu } = subject;
    const { firstSp } = 'thread' in subject ? subject.thread : subject;
    if (!task && firstSp !== 0) return 'A new process';
    if (!call) return task ? who(task) : `CPU ${cpu}`;
    return `${who(task)}, in ${await this.say.call(call)} (${await this.say.inProgram(call.stack)}),`;
  }

  async took(hold: Hold): Promise<string> {
    return `${await this.actor(hold.site)} took ${this.held(hold)} in ${await this.where(hold.site)}`;
  }

  async carriedOut(hold: Hold): Promise<string[]> {
    const undoes = this.roles.nameAt(hold.taker.undoneAt ?? 0);
    return [
      `${await this.took(hold)}.`,
      `It went back to user mode still holding it: no ${undoes} followed.`,
    ];
  }
}

/** Just before the call that took a lock. */
export const stepOf = ({ frame, step }: Site): number => frame?.step ?? step;
