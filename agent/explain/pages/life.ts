// What is remembered of pages and of address spaces. An event has no call stack, since a run may have
// millions of events: a replay goes back to the few that are told.

import type { Call, Fault, Moment, Task } from '../events.js';

export interface PageEvent extends Moment {
  /** The instruction; for a call of the allocator, where it returns to. */
  site: number;
  task?: Task;
  /** What the task was in the kernel for. */
  during?: Call | Fault;
}

export interface Life {
  page: number;
  /** `unknown`: the allocator has touched it since it was freed, and may have moved it. */
  state: 'used' | 'free' | 'unknown';
  taken?: PageEvent;
  freed?: PageEvent;
  /** The last call to free it since it was taken, if that only counted a reference down. */
  spared?: PageEvent;
  /** The last address space that was seen to have it, since it was taken. */
  space?: Space;
  /** Where programs were seen to have it since then, and the steps of the calls to free it. */
  mappings?: { root: number; linear: number; step: number }[];
  freeCalls?: number[];
  isTable?: boolean;
  misuse?: Misuse;
}

/** With every field, so that all have one shape. */
export const newLife = (page: number): Life => ({
  page,
  state: 'unknown',
  taken: undefined,
  freed: undefined,
  spared: undefined,
  space: undefined,
  isTable: undefined,
  misuse: undefined,
});

export interface Space {
  root: number;
  /** The last that ran in it. */
  task?: Task;
  /** As last read: where each page is mapped; undefined for a part of the table. */
  pages: Map<number, number | undefined>;
  /** How many pages had been allocated by then. */
  readAt: number;
  /** A kernel may free a page before it unmaps it, so these wait for the return to user mode. */
  suspects: Map<number, Misuse>;
  /** The first free of a part of it while a CPU had it loaded, since it last ran in user mode. */
  freedInUse?: Misuse;
}

/** A fork gave its child a page that it had not allocated. `step` is when that was seen. */
export interface Sharing {
  fork: Call;
  root: number;
  linear: number;
  step: number;
}

export interface Misuse {
  /** `loaded`: a part of the page table in a CPU's register. `stack`: the stack that is in use. */
  kind: 'double-free' | 'use' | 'mapped' | 'loaded' | 'stack' | 'stale';
  page: number;
  /** The wrong free, or the access. */
  at: PageEvent;
  /** The free before that, and the allocation of the life that ended there or goes on. */
  freed?: PageEvent;
  taken?: PageEvent;
  /** The other process that has the page. */
  victim?: Task;
  /** Where a program has it. For `use`, only if the access went through a stale TLB entry. */
  linear?: number;
  write?: boolean;
  shared?: Sharing;
  /** The allocations that gave the page a second owner. */
  reused?: PageEvent[];
  /** Whether the victim used it while it was free. */
  touched?: boolean;
}
