// The phrases that all explanations share.

import { PAGE_SIZE } from '../../gdbstub/arch/index.js';
import type { Stack } from './backtrace.js';
import type { Call, Fault, PageState, Task } from './events.js';
import { signatureOf } from './signatures.js';
import type { Frame, SourceLines } from './source-lines.js';
import { plain, quote } from './quoting.js';

const MAX_FRAMES = 8;
const WAYS_IN = /^(handle_)?syscall |\.S$/;
/** Huge numbers, and large round ones, are addresses or sizes. They read better in hexadecimal. */
const isAddressLike = (n: number): boolean => n >= 1 << 24 || (n > 0xffff && n % 256 === 0);

/** A wild 64-bit address has lost its low bits on its way into a number. */
export const hex = (value: number): string =>
  `${Number.isSafeInteger(value) ? '' : 'about '}0x${BigInt.asUintN(64, BigInt(value)).toString(16)}`;
export const count = (n: number, noun: string): string => `${n} ${noun}${n === 1 ? '' : 's'}`;
export const sentence = (text: string): string => `${text[0].toUpperCase()}${text.slice(1)}.`;

export function who(task: Pick<Task, 'program' | 'role'> | undefined): string {
  const name = task?.program ? plain(task.program.command) : 'a program';
  return task?.role === 'child' ? `a child of ${name}` : name;
}

/** A program's name keeps its case at the start of a line, but the article of `who` does not. */
export const paragraph = (lines: string[]): string =>
  lines.map((line) => line.replace(/^a (?=child of |program )/, 'A ')).join('\n');

export function pagePhrase(address: number, state: PageState): string {
  if (state === 'unmapped')
    return address < PAGE_SIZE ? 'the unmapped null page' : 'an unmapped page';
  return `a ${state} page`;
}

export function exceptionName({ vector, phrase }: Fault): string {
  return `${phrase} (trap ${vector})`;
}

const place = ({ file, line, address }: Frame) => (file ? `${plain(file)}:${line}` : hex(address));
const named = (frame: Frame) =>
  frame.function ? `${frame.function} (${place(frame)})` : place(frame);

export class Wording {
  constructor(readonly lines: SourceLines) {}

  /** A place in a program: `test.c:12`, or `ulib.c:30, from test.c:12` inside a library. */
  async inProgram(stack: Stack): Promise<string> {
    const frames = await this.lines.frames(stack);
    const [inner] = frames;
    const main = frames.findLast((frame) => frame.function === 'main') ?? frames[frames.length - 1];
    const own = frames.find(({ file }) => file === main.file)!;
    if (!inner.file) return named(inner).replace(/ \((.*)\)/, ' at $1');
    if (own !== inner) return `${place(inner)}, from ${place(own)}`;
    return main === inner ? place(inner) : `${place(inner)}, from ${place(main)}`;
  }

  /** A compiler may split a function, and the outer part then seems to call the inner one. */
  private async framesOf(stack: Stack): Promise<Frame[]> {
    const frames = await this.lines.frames(stack);
    const isSplit = ({ address }: Frame) => stack.elf?.functionAt(address)?.name.includes('.part');
    return frames.filter((frame, index) => {
      const inner = frames[index - 1];
      return (
        !inner?.function ||
        inner.function !== frame.function ||
        inner.line === frame.line ||
        (inner.address !== frame.address && !isSplit(inner))
      );
    });
  }

  /** The innermost frames: `set (vm.c:9), called from mprotect (vm.c:40)`. */
  async inKernel(stack: Stack, depth = 1): Promise<string> {
    const frames = await this.framesOf(stack);
    // The dispatcher and the trap's entry are behind every handler, and say nothing.
    const entry = frames.findIndex(
      (frame, index) => index > 0 && WAYS_IN.test(`${frame.function} ${frame.file}`),
    );
    const [inner, ...callers] = frames
      .slice(0, Math.min(depth, entry < 0 ? depth : entry))
      .map(named);
    return callers.length > 0 ? `${inner}, called from ${callers.join(' <- ')}` : inner;
  }

  /** The function whose code holds an address, whatever has been inlined there. */
  async inFunction(elf: Stack['elf'], address: number): Promise<string> {
    return named((await this.lines.frames({ elf, addresses: [address] })).at(-1)!);
  }

  async backtrace(stack: Stack): Promise<string[]> {
    const frames = (await this.framesOf(stack)).map(named);
    if (frames.length < 2) return [];
    const shown = frames.length > MAX_FRAMES ? [...frames.slice(0, MAX_FRAMES), '...'] : frames;
    return [`Backtrace: ${shown.join(' <- ')}`];
  }

  signature(call: Call): Promise<string | undefined> {
    return Promise.resolve(signatureOf(call.name, call.task.program));
  }

  /** `open("a", 0)`; with its result, if asked and if it returned. */
  async call(call: Call, withResult = false): Promise<string> {
    const signature = await this.signature(call);
    const number = (value: number) =>
      isAddressLike(value | 0) || (value | 0) < -(2 ** 28) ? hex(value >>> 0) : `${value | 0}`;
    const args = [...(signature ?? '')].map((letter, index) => {
      const [word, path] = [call.words[index], call.paths[index]];
      return path !== undefined ? quote(path) : 'dn'.includes(letter) ? number(word) : hex(word);
    });
    const text = `${call.name}(${signature === undefined ? '...' : args.join(', ')})`;
    const result = call.returned?.result;
    if (!withResult || result === undefined) return text;
    return `${text} = ${call.name === 'sbrk' && result !== -1 ? hex(result >>> 0) : number(result)}`;
  }

  /** `read(3, 0x0, 1), called by test (test.c:9)`. */
  async callUnderWay(call: Call): Promise<string> {
    return `${await this.call(call)}, called by ${who(call.task)} (${await this.inProgram(call.stack)})`;
  }

  /** What an instruction did to fault, to follow its subject: `wrote to 0x1000 (t.c:9), a read-only page`. */
  async fault(fault: Fault): Promise<string> {
    const { access, stack, vector, inKernel, pc } = fault;
    const at = async (of: Stack) =>
      inKernel ? `in ${await this.inKernel(of)}` : `(${await this.inProgram(of)})`;
    if (access?.kind === 'fetch' && stack.elf?.holdsCode(pc)) {
      return `could not fetch its own code at ${hex(pc)} ${await at(stack)}, ${pagePhrase(pc, access.page)}`;
    }
    if (access?.kind === 'fetch') {
      const callers = { ...stack, addresses: stack.addresses.slice(1) };
      const from =
        callers.addresses.length > 0
          ? `; the last call on its stack is ${inKernel ? await this.inKernel(callers) : `at ${await this.inProgram(callers)}`}`
          : '';
      return `jumped to ${hex(access.address)}, ${pagePhrase(access.address, access.page)}${from}`;
    }
    if (access) {
      const verb = access.kind === 'write' ? 'wrote to' : 'read';
      const { address, page } = access;
      const allowed = page === 'writable' || (page === 'read-only' && access.kind === 'read');
      return `${verb} ${hex(address)} ${await at(stack)}, ${allowed ? 'and took a page fault' : pagePhrase(address, page)}`;
    }
    if (fault.planted) {
      return `ran into a ${fault.planted} ${await at(stack)}, which gcc plants where it can prove a null dereference (trap ${vector})`;
    }
    const error = fault.errorCode ? `, with error code ${hex(fault.errorCode)}` : '';
    return `took ${exceptionName(fault)} ${await at(stack)}${error}`;
  }
}
