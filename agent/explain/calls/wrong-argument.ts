// Handlers that fetch other arguments than the program passed.

import type { Cause, Evidence } from '../diagnosis.js';
import type { Call } from '../events.js';
import { count, type Wording } from '../wording.js';
import type { ArgumentRead } from './arguments.js';

const ORDINALS = ['first', 'second', 'third', 'fourth', 'fifth', 'sixth'];
/** xv6's functions that fetch an argument as a pointer, and as a number. */
const [AS_POINTER, AS_NUMBER] = [/^arg(ptr|str|addr)$/, /^arg(int|fd)$/];

const argument = (index: number): string => `the ${ORDINALS[index]} argument (index ${index})`;
const inHandler = (say: Wording, { stack }: ArgumentRead): Promise<string> =>
  say.inFunction(stack.elf, stack.addresses.at(-1)!);

/** An argument that is never read is no fault by itself, but is if another is read in its place. */
export async function readsWrongArgument(
  { say }: Evidence,
  call: Call,
  reads: ArgumentRead[],
  passed: number,
): Promise<Cause | undefined> {
  const firstOf = (wanted: number) => reads.find(({ index }) => index === wanted);
  const wrong =
    reads.find(({ index }) => index >= passed) ??
    reads.find((read) => firstOf(read.index) !== read);
  const unread = [...Array(passed).keys()].filter((index) => !firstOf(index));
  if (!wrong || unread.length === 0) return undefined;
  const fetched = `${await inHandler(say, wrong)} fetched ${argument(wrong.index)}`;
  const lines = [
    wrong.index >= passed
      ? `${fetched}, but ${call.name} takes ${count(passed, 'argument')}.`
      : `${fetched} again, after ${await inHandler(say, firstOf(wrong.index)!)}.`,
    `It never fetched ${unread.map(argument).join(', nor ')} of ${await say.callUnderWay(call)}.`,
  ];
  return { lines, step: wrong.step };
}

/** Either mistake alone may be meant, as when a length is fetched as an address. Both are a swap. */
export async function swapsArguments(
  { say }: Evidence,
  call: Call,
  reads: ArgumentRead[],
  signature: string,
): Promise<Cause | undefined> {
  const isNumber = ({ index }: ArgumentRead) => /[dn]/.test(signature[index] ?? '');
  const isPointer = ({ index }: ArgumentRead) => /[psw]/.test(signature[index] ?? '');
  const fetcher = ({ stack: { elf, addresses } }: ArgumentRead) =>
    elf?.functionAt(addresses.at(-2) ?? 0)?.name ?? '';
  const number = reads.find((read) => isNumber(read) && AS_POINTER.test(fetcher(read)));
  const pointer = reads.find((read) => isPointer(read) && AS_NUMBER.test(fetcher(read)));
  if (!number || !pointer) return undefined;
  const misread = async (read: ArgumentRead, what: string) =>
    `${await inHandler(say, read)} fetched ${argument(read.index)} with ${fetcher(read)}, but it is a ${what}.`;
  const lines = [
    await misread(number, 'number'),
    await misread(pointer, 'pointer'),
    `The call was ${await say.callUnderWay(call)}.`,
  ];
  return { lines, step: Math.min(number.step, pointer.step) };
}
