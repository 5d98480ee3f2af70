// The ways in which a motion of the machine ends. `cpu` is a CPU's index, not a thread's number.

import type { BreakpointKind, WatchKind } from '../target.js';

/** Something that gdb asked to stop at. It belongs to one step, whichever way it was reached. */
export type Hit = {
  step: number;
  cpu: number;
  /** It was made by the very instruction that gdb was stepping. */
  own?: boolean;
} & (
  | { kind: 'breakpoint'; breakpoint: BreakpointKind; address: number; thread?: number }
  | { kind: 'watchpoint'; watch: WatchKind; address: number }
  | { kind: 'trap'; signal: number; message: string }
);

export type MotionEnd =
  | Hit
  /** `step` is the one that the stepped flow took, or took back. */
  | { kind: 'stepped'; cpu: number; step: number }
  /** The guest cannot go on as asked, or should not without being looked at. */
  | { kind: 'problem'; cpu: number; signal: number; message: string }
  | { kind: 'interrupted' }
  | { kind: 'edge'; edge: 'begin' | 'end' }
  | { kind: 'exit'; code: number };

export function isHit(end: MotionEnd): end is Hit {
  return end.kind === 'breakpoint' || end.kind === 'watchpoint' || end.kind === 'trap';
}
