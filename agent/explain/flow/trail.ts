// Follows one value back through registers and memory to where it began. Where an instruction has
// several inputs, the trail takes the one whose own past says most.

import { PAGE_SIZE, STACK_POINTER } from '../../../gdbstub/arch/index.js';
import type { Input, Move } from '../../../gdbstub/arch/index.js';
import type { Elf } from '../../guest/elf.js';
import { debugInfo } from '../symbols/index.js';
import type { Follower } from './follower.js';
import { TooFar, type Visit } from './past.js';
import { entryChange } from './entries.js';

const MAX_LINKS = 160;
const MAX_VARIABLES = 3;
const BELOW_STACK = 256;
/** The bits of a PTE's low byte that a processor sets by itself. */
const ACCESSED_AND_DIRTY = 0xe0;
const DIGITS = '0123456789';

/** A load. Only its lowest byte is followed, or that which a wider copy has carried along. */
export interface Reading {
  visit: Visit;
  input: Input;
  address: number;
  physical: number;
  area: 'stack' | 'kernel data' | 'program data' | 'other';
}

/** An instruction that made the value, or passed it on. */
export interface Link {
  visit: Visit;
  move: Move;
  /** As the next instruction took it up. */
  value: bigint;
  /** If it is a store: the load that took the value up. */
  reading?: Reading;
}

export interface Trail {
  /** The latest first. */
  links: Link[];
  /**
   * `initial` is as in the program's file, and `loop` an update that has been made before. `outside`
   * is from a device or the processor, and `no memory` from a physical address that has none.
   */
  end: 'constant' | 'fill' | 'initial' | 'loop' | 'outside' | 'no memory' | 'unknown';
  /** The load at which the trail ends, if no store was found for it. */
  last?: Reading;
  /** The load of a constant, such as a string's character, at which it ends. */
  literal?: Reading;
}

export interface Preferences {
  /** A number that the trail should pass through. */
  through?: bigint;
  /** The value is a bad pointer, so a term of it that is a good one is not to blame. */
  isPointer?: boolean;
}

export const isSameNumber = (a: bigint, b: bigint): boolean =>
  BigInt.asUintN(32, a) === BigInt.asUintN(32, b);

export const readingsOf = ({ links, last }: Trail): Reading[] =>
  [...links.map(({ reading }) => reading), last].filter((reading) => reading !== undefined);

/** One program stored it, and another loaded it with no help from the kernel. */
export const isShared = ({ visit, reading }: Link): boolean =>
  !!reading && visit.user && reading.visit.user && visit.space !== reading.visit.space;

/** Which page an allocator handed out, and so who had freed that one, explains nothing. */
function isFreeList(kernel: Elf, address: number, value: bigint): boolean {
  const type = debugInfo(kernel).placeAt(address)?.type;
  const isList = type?.kind === 'pointer' && type.target?.fields[0]?.type.name === type.name;
  return isList && value !== 0n && value % BigInt(PAGE_SIZE) === 0n;
}

/** The best trail of any of a visit's inputs. */
export const follow = (
  follower: Follower,
  visit: Visit,
  inputs: Input[],
  preferences: Preferences = {},
): Promise<Trail> =>
  follower.past.withHalf(() => new Search(follower, preferences).best([], visit, inputs, 0));

class Search {
  constructor(
    private readonly follower: Follower,
    private readonly preferences: Preferences,
  ) {}

  async best(links: Link[], visit: Visit, inputs: Input[], byte: number): Promise<Trail> {
    let best: Trail = { links, end: 'constant' };
    try {
      for (const [index, input] of (await this.suspects(visit, inputs)).entries()) {
        const trail = await this.back(links, visit, input, byte);
        const lead = score(trail, this.preferences) - score(best, this.preferences);
        if (index === 0 || (lead || latestLoad(trail, links) - latestLoad(best, links)) > 0)
          best = trail;
      }
      return best;
    } catch (thrown) {
      if (!(thrown instanceof TooFar)) throw thrown;
      return best.links === links && !best.last ? { links, end: 'unknown' } : best;
    }
  }

  private async suspects(visit: Visit, inputs: Input[]): Promise<Input[]> {
    const isStack = (input: Input) => 'register' in input && input.register === STACK_POINTER;
    if (!this.preferences.isPointer) return inputs.filter((input) => !isStack(input));
    if (inputs.length < 2) return inputs;
    const cpu = await this.follower.past.seek(visit.step);
    const isGood = (address: number) => address >= 4096 && cpu.read(address, 1).length > 0;
    const bad = inputs.filter(({ value }) => !isGood(Number(BigInt.asIntN(64, value))));
    return bad.length > 0 ? bad : inputs;
  }

  private async back(links: Link[], visit: Visit, input: Input, byte: number): Promise<Trail> {
    if (links.length >= MAX_LINKS) return { links, end: 'unknown' };
    if ('address' in input) return this.throughMemory(links, visit, input, byte);
    const writer = await this.follower.writerOf(visit, input.register);
    if (!writer) return { links, end: 'outside' };
    return this.onwards(links, { ...writer, value: input.value }, byte);
  }

  private async onwards(earlier: Link[], link: Link, byte: number): Promise<Trail> {
    const { visit, move, reading } = link;
    const links = [...earlier, link];
    if (move.kind === 'outside' || move.kind === 'fill') return { links, end: move.kind };
    const laps = earlier.filter(
      (each) => each.visit.pc === visit.pc && each.visit.user === visit.user,
    );
    if (move.kind === 'compute' && laps.length >= 2) return { links, end: 'loop' };
    if (reading && (await this.isFill(link))) return { links, end: 'fill' };
    // The story ends at a PTE, and at a pid.
    if (reading?.area === 'other' && (await entryChange(this.follower, visit, reading)))
      return { links, end: 'unknown' };
    const kernel = reading?.area === 'kernel data' && (await this.follower.fileOf(reading.visit));
    if (kernel && link.value !== 0n && debugInfo(kernel).placeAt(reading.address)?.field === 'pid')
      return { links, end: 'unknown' };
    return this.best(links, visit, move.from, move.kind === 'copy' ? byte : 0);
  }

  /** A loop that stores one value at one address after another. */
  private async isFill({ visit, move, reading }: Link): Promise<boolean> {
    if (!reading || reading.area === 'stack' || move.kind !== 'copy') return false;
    return /^(memset|bzero)$/.test(
      (await this.follower.fileOf(visit))?.functionAt(visit.pc)?.name ?? '',
    );
  }

  private async throughMemory(
    links: Link[],
    visit: Visit,
    input: Extract<Input, { address: number }>,
    byte: number,
  ): Promise<Trail> {
    if (byte >= input.size) return { links, end: 'constant' };
    const start = visit.physical.get(input.address);
    if (start === undefined) return { links, end: 'unknown' };
    const [address, physical] = [input.address + byte, start + byte];
    // A program's data may lie just below its stack, and its heap just above.
    const top = visit.user
      ? Math.ceil((visit.sp + 1) / PAGE_SIZE) * PAGE_SIZE
      : visit.sp + PAGE_SIZE;
    const onStack = address > visit.sp - BELOW_STACK && address < top;
    const file = onStack && !visit.user ? undefined : await this.follower.fileOf(visit);
    const section = file?.sectionAt(address);
    const data = visit.user ? 'program data' : 'kernel data';
    const area = section ? data : onStack ? 'stack' : 'other';
    const reading: Reading = { visit, input, address, physical, area };
    if (!this.follower.isRam(physical))
      return { links, end: visit.user ? 'no memory' : 'outside', last: reading };

    const value = Number((input.value >> BigInt(8 * byte)) & 0xffn);
    const digit = DIGITS.indexOf(String.fromCharCode(value));
    if (digit >= 0 && Buffer.from(file?.read(address - digit, 10) ?? []).toString() === DIGITS) {
      const move: Move = { to: input, from: input.pointer, kind: 'compute' };
      return this.onwards(links, { visit, move, value: input.value }, 0);
    }
    if (section && section.kind !== 'data') return { links, end: 'initial', literal: reading };
    // Nor does the way in which a kernel finds its current process.
    if (
      area === 'kernel data' &&
      /^cpus\[\d+\]\.proc$/.test(debugInfo(file!).placeAt(address)?.name ?? '') &&
      input.value !== 0n
    )
      return { links, end: 'unknown' };
    if (area === 'kernel data' && isFreeList(file!, address, input.value))
      return { links, end: 'unknown' };
    const variables = links.filter((link) => link.reading?.area === 'kernel data');
    if (area === 'kernel data' && variables.some((link) => link.reading?.physical === physical))
      return { links, end: 'loop' };
    if (variables.length >= MAX_VARIABLES) return { links, end: 'unknown' };

    const { past } = this.follower;
    const store = await past.last(visit.step, (from, to) => past.stores(physical, 1, from, to));
    if (!store)
      return { links, end: area === 'kernel data' ? 'initial' : 'outside', last: reading };
    const unseen = store.bytes[0] ^ value;
    if ((unseen & ~(value & ACCESSED_AND_DIRTY)) !== 0)
      return { links, end: 'outside', last: reading };
    const writer = await past.visit(store.step);
    const byLoader = visit.user
      ? !writer.user && value === (file?.read(address, 1)[0] ?? 0)
      : !file?.holdsCode(writer.pc);
    if (section && byLoader && (!visit.user || this.follower.callAt(writer)?.name === 'exec'))
      return { links, end: 'initial', last: reading };
    for (const move of writer.flow.moves) {
      if (!('address' in move.to)) continue;
      const offset = physical - (writer.physical.get(move.to.address) ?? Infinity);
      if (offset < 0 || offset >= move.to.size) continue;
      return this.onwards(links, { visit: writer, move, value: input.value, reading }, offset);
    }
    return { links, end: 'outside' };
  }
}

/** The step of a trail's first load of kernel data, beyond the links that it shares with others. */
function latestLoad(trail: Trail, shared: Link[]): number {
  const own = readingsOf({ ...trail, links: trail.links.slice(shared.length) });
  return own.find(({ area }) => area === 'kernel data')?.visit.step ?? 0;
}

function score(trail: Trail, { through }: Preferences): number {
  const { links, end } = trail;
  const areas = readingsOf(trail).map(({ area }) => area);
  const isJunk = end === 'fill' && links[links.length - 1].value !== 0n;
  const passes = ({ value }: Link) =>
    isSameNumber(value, through!) || isSameNumber(-value, through!);
  return (
    (through !== undefined && links.some(passes) ? 1000 : 0) +
    (end === 'no memory' || isJunk || links.some(isShared) ? 100 : 0) +
    10 * areas.filter((area) => area === 'kernel data').length +
    3 * areas.filter((area) => area === 'other').length +
    links.filter(({ visit }, i) => i > 0 && visit.user !== links[i - 1].visit.user).length
  );
}
