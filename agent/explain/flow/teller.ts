// Puts places and numbers of a replay into words.

import { PAGE_SIZE, type Inspector } from '../../../gdbstub/arch/index.js';
import { backtrace } from '../backtrace.js';
import type { Evidence } from '../diagnosis.js';
import { callFrames, debugInfo, showValue } from '../symbols/index.js';
import { hex, who } from '../wording.js';
import type { Visit } from './past.js';
import { Follower } from './follower.js';

/** These only do as their callers say. */
const COPIERS = /^((safe)?str|mem|(either_)?copy(in|out))/;
const LONGEST_CALL = 2_000_000;
/** Hints: the functions that map pages, and their arguments that name one. */
const [MAPPERS, PAGE_ADDRESSES] = [/map/, /^(va|pa)$/];
export const UNALIGNED = 'is not page-aligned';

/** Small numbers read best as they are, and the rest in hexadecimal. */
export function number(value: bigint): string {
  const isWord = value < 2n ** 32n || BigInt.asIntN(64, value) === BigInt.asIntN(32, value);
  const signed = BigInt.asIntN(isWord ? 32 : 64, value);
  return signed > -65536n && signed < 65536n ? `${signed}` : `0x${value.toString(16)}`;
}

export class Teller {
  readonly follower: Follower;

  constructor(readonly evidence: Evidence) {
    this.follower = new Follower(evidence.seen);
  }

  /** `in f (a.c:1), called from g (a.c:9), during fork()`, or `by test (test.c:3)`. */
  async where(step: number, depth = 2, withCall = true): Promise<string> {
    const { follower } = this;
    const { say } = this.evidence;
    const visit = await follower.past.visit(step);
    const program = await follower.fileOf(visit);
    const stack = backtrace(await follower.past.seek(step), program);
    if (visit.user)
      return `by ${who({ program, role: 'command' })} (${await say.inProgram(stack)})`;
    const call = withCall ? follower.callAt(visit) : undefined;
    const names = (await say.lines.frames(stack)).map((frame) => frame.function ?? '');
    const copiers = names.findIndex((name) => !COPIERS.test(name));
    // The dispatcher is behind every handler, and says nothing.
    const handler = names.findLastIndex((name) => name.startsWith('sys_'));
    const frames = Math.min(Math.max(depth, copiers + 2), handler < 0 ? Infinity : handler + 1);
    const during = call ? `, during ${await say.call(call)} by ${who(call.task)}` : '';
    return `in ${await say.inKernel(stack, frames)}${during}`;
  }

  /** Empty for assembly, which has the kernel's ways in and out. */
  async lineOf(visit: Visit): Promise<string> {
    const file = await this.follower.fileOf(visit);
    const [frame] = file ? debugInfo(file).framesAt(visit.pc) : [];
    if (!file?.holdsCode(visit.pc) || /\.s$/i.test(frame.file ?? '.s')) return '';
    return `${frame.function} (${frame.file}:${frame.line})`;
  }

  /** The call of the kernel's function that a step is in, with the arguments that it was given. */
  async callOf(step: number): Promise<string | undefined> {
    const { past, seen } = this.follower;
    const [visit, { kernel }] = [await past.visit(step), seen.programs];
    const callers = kernel ? (await past.seek(step)).backtrace(kernel) : [];
    // Those that only copy bytes have the least telling arguments.
    const symbol = callers
      .map((pc) => kernel!.functionAt(pc))
      .find((each) => !/^(mem|(either_)?copy(in|out))/.test(each?.name ?? ''));
    if (!kernel || !symbol) return undefined;
    const isOwn = (cpu: Inspector) => cpu.sp() >= visit.sp && cpu.sp() - visit.sp < PAGE_SIZE;
    const entries = await past.arrivals(
      symbol.address,
      Math.max(0, step - LONGEST_CALL),
      step,
      isOwn,
    );
    if (entries.length === 0) return undefined;
    const [frame] = callFrames(await past.seek(entries[entries.length - 1]), kernel);
    const name = symbol.name.split('.')[0];
    const parameters = debugInfo(kernel)
      .locals(frame)
      .filter((each) => each.isParameter && each.function === name);
    const shown = parameters.flatMap(({ name, type, value }) => {
      if (value === undefined) return [];
      return `${name}=${value >= PAGE_SIZE ? hex(value) : showValue(type, value)}`;
    });
    const odd = parameters.find(
      (each) =>
        MAPPERS.test(name) && PAGE_ADDRESSES.test(each.name) && (each.value ?? 0) % PAGE_SIZE !== 0,
    );
    const remark = odd ? `, whose ${odd.name} ${UNALIGNED}` : '';
    return shown.length > 0 ? `${name}(${shown.join(', ')})${remark}` : undefined;
  }
}
