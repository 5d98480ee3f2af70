// What is said of a stack overflow: which function's frames took the room.

import type { Finding, Site, TraceContext } from '../trace/tracker.js';
import type { Wording } from '../wording.js';

/** A thread's stack pointer has entered another page below its stack's first. */
export interface Descent {
  site: Site;
  sp: number;
  top: number;
}

export interface Overflow extends Descent {
  /** The stack's size. */
  bytes: number;
  /** Whether what lies below it is unmapped, so that the first access there faults. */
  isGuarded: boolean;
}

interface Use {
  /** Where the function stands, in its innermost frame. */
  pc: number;
  bytes: number;
  frames: number;
}

/** By each function's address, from the innermost out. What a trap saves counts with its handler. */
function usesOf({ programs: { kernel } }: TraceContext, { site, sp }: Overflow): Use[] {
  const uses = new Map<number, Use>();
  for (let { pc, frame } = site, low = sp; frame; frame = frame.caller) {
    const start = kernel?.functionAt(pc)?.address ?? pc;
    const use = uses.get(start) ?? { pc, bytes: 0, frames: 0 };
    use.bytes += frame.sp - low;
    use.frames++;
    uses.set(start, use);
    [pc, low] = [frame.pc, frame.sp];
  }
  return [...uses.values()];
}

export async function describeOverflow(
  trace: TraceContext,
  say: Wording,
  overflow: Overflow,
): Promise<Finding> {
  const { site, sp, top, bytes, isGuarded } = overflow;
  const elf = trace.programs.kernel;
  const uses = usesOf(trace, overflow);
  const [largest, second] = uses.toSorted((a, b) => b.bytes - a.bytes);
  const takes = async (use: Use): Promise<string> => {
    const name = await say.inFunction(elf, use.pc);
    return use.frames > 1
      ? `${name} is on it ${use.frames} times, by recursion, and takes ${use.bytes} bytes in all`
      : `${name} has a frame of ${use.bytes} bytes`;
  };
  const also = second && second.bytes > bytes / 4 ? `, and ${await takes(second)}` : '';
  const below = isGuarded ? 'into the unmapped page below it' : 'into memory that is not its own';
  const lines = [
    `A kernel stack of ${bytes} bytes overflowed: ${await takes(largest)}${also}.`,
    `The stack pointer went ${top - bytes - sp} bytes past its end, ${below}.`,
    ...(site.call ? [`The system call under way was ${await say.callUnderWay(site.call)}.`] : []),
    ...(await say.backtrace({ elf, addresses: uses.map(({ pc }) => pc) })),
  ];
  const key = `stack-overflow ${elf?.functionAt(largest.pc)?.name}`;
  return { kind: 'stack-overflow', key, lines, step: site.step };
}
