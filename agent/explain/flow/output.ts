// From a wrong line of output to where its wrong part came from: a number, some text, or the
// condition that made the program print that line and not another.

import type { WrongOutput } from '../locate.js';
import { debugInfo } from '../symbols/index.js';
import { storiesOfCondition, storiesOfResult } from './conditions.js';
import { tell, type Story } from './story.js';
import type { Teller } from './teller.js';
import type { Follower } from './follower.js';
import { follow, isSameNumber, readingsOf, type Trail } from './trail.js';
import { placeAt } from './variables.js';

const NUMBER = /0x[\da-f]+|-?\b\d[\da-f]*\b|-?\d+/gi;
const MAX_NUMBERS = 2;

/** The trail of the byte at an offset in the wrong line. */
async function trailOfByte(
  follower: Follower,
  offset: number,
  through?: bigint,
): Promise<Trail | undefined> {
  const step = follower.seen.wrongSteps[offset];
  if (step === undefined) return undefined;
  const visit = await follower.past.visit(step);
  const { sent, moves } = visit.flow;
  return follow(follower, visit, sent.length > 0 ? sent : (moves[0]?.from ?? []), { through });
}

function valuesOf(text: string): bigint[] {
  const digits = text.replace(/^-|^0x/i, '');
  return [BigInt(`0x${digits}`), ...(/^-?\d+$/.test(text) ? [BigInt(digits)] : [])].reverse();
}

async function storiesOfNumber(
  teller: Teller,
  found: RegExpExecArray,
  expected?: string,
): Promise<Story[]> {
  const { follower } = teller;
  const [text] = found;
  const values = valuesOf(text);
  // A padded pointer is printed from its top, and any other number is divided from its bottom.
  const offset = /^0x.{8,}/.test(text) ? 2 : text.length - 1;
  const trail = await trailOfByte(follower, found.index + offset, values[0]);
  const isDigit = ({ move }: Trail['links'][number]) =>
    move.kind === 'compute' && move.from.length > 0;
  const start = trail?.links.findIndex(isDigit) ?? -1;
  if (!trail || start < 0) return [];
  const isIt = (value: bigint) =>
    values.some((each) => isSameNumber(each, value) || isSameNumber(-each, value));
  const { visit } = trail.links[start];
  const file = await follower.fileOf(visit);
  const formatter = file?.functionAt(visit.pc);
  const inFormatter = ({ visit: each }: Trail['links'][number]) =>
    each.user === visit.user && file?.functionAt(each.pc) === formatter;
  const first = trail.links.findIndex(
    (link, index) => index > start && !inFormatter(link) && isIt(link.value),
  );
  if (first < 0) return [];
  const own = { ...trail, links: trail.links.slice(first) };
  const subject = {
    words: `The ${text} in that line`,
    inProgram: visit.user,
    expected: expected ? Number(expected) : undefined,
  };
  const story = await tell(teller, subject, own);
  return story.isTelling ? [story] : storiesOfResult(teller, own, story);
}

/** The kernel printed a string of its own, and may have picked it from a table. */
async function storiesOfLiteral(teller: Teller, { literal }: Trail): Promise<Story[]> {
  if (!literal || !('address' in literal.input)) return [];
  const { follower } = teller;
  const pointer = await follow(follower, literal.visit, literal.input.pointer);
  const source = readingsOf(pointer).find(({ area }) => area === 'kernel data') ?? pointer.literal;
  const place = source && (await placeAt(follower, source.visit, source.address));
  if (!place) return [];
  const { step } = source.visit;
  const lines = [`The kernel took that text from ${place.name}, ${await teller.where(step, 1)}.`];
  return [{ lines, step, isCause: false, isTelling: true }];
}

/** The stories of a character that the kernel gave the program, or else of why it was printed. */
async function storiesOfText(teller: Teller, offset: number): Promise<Story[]> {
  const { follower } = teller;
  const { past } = follower;
  const trail = await trailOfByte(follower, offset);
  if (!trail) return [];
  const start = trail.links.findIndex(({ visit }) => visit.user);
  const printing = start < 0 ? trail.links : trail.links.slice(0, start);
  const calls = printing.map(({ visit }) => follower.callAt(visit));
  const write = calls.findLast((call) => call?.name === 'write');
  if (trail.end !== 'initial' || trail.last?.area === 'kernel data') {
    const inProgram = trail.links.findIndex(({ visit }) => write && visit.step < write.step);
    const links = trail.links.slice(inProgram);
    const story =
      inProgram >= 0 &&
      (await tell(
        teller,
        { words: 'The first wrong character', inProgram: true },
        { ...trail, links },
      ));
    if (story && story.isTelling) return [story];
  }
  if (!write) return storiesOfLiteral(teller, trail);
  const { elf, addresses } = write.stack;
  if (!elf) return [];
  const fileOf = (address: number) => debugInfo(elf).framesAt(address).at(-1)?.file;
  const main = elf.symbol('main');
  const own = addresses.filter((address) => main && fileOf(address) === fileOf(main.address));
  const call =
    own.length > 0 ? follower.seen.replay.cpus[0].callBefore(elf, own[0] + 1) : undefined;
  if (call === undefined) return [];
  const step = await past.last(write.step, (from, to) =>
    past.arrivals(
      call,
      from,
      to,
      (cpu) => cpu.inUserMode() && cpu.addressSpace() === write.task.space,
    ),
  );
  const condition = step === undefined ? undefined : await follower.lastCondition(step, own);
  return condition ? storiesOfCondition(teller, condition) : [];
}

export async function storiesOfOutput(
  teller: Teller,
  { difference, line }: WrongOutput,
): Promise<Story[]> {
  const [actual, expected] = [line?.trimEnd(), difference?.expected?.trimEnd() ?? ''];
  if (!actual) return [];
  if (difference?.actual === undefined) return storiesOfText(teller, 0);
  const [numbers, wanted] = [actual, expected].map((line) => [...line.matchAll(NUMBER)]);
  let at = 0;
  while (at < actual.length - 1 && actual[at] === expected[at]) at++;
  const index = numbers.findIndex((found, i) => found[0] !== wanted[i]?.[0]);
  if (index >= 0 && numbers[index].index <= at && wanted[index]?.index === numbers[index].index)
    return storiesOfNumber(teller, numbers[index], wanted[index][0]);
  const stories = await storiesOfText(teller, at);
  const isNew = (found: RegExpExecArray) =>
    found.index >= at && wanted.every(([text]) => text !== found[0]);
  for (const found of numbers.filter(isNew).slice(0, MAX_NUMBERS))
    if (stories.length === 0) stories.push(...(await storiesOfNumber(teller, found)));
  return stories;
}
