// How a pass tells all its trackers of a record, which it does hundreds of millions of times.

import { compileFunction } from 'node:vm';
import type { MemoryAccess, Thread, Tracker } from './tracker.js';

export type Hook = Exclude<keyof Tracker, 'needsSection' | 'prepare' | 'findings'>;
export type Hooks = { [K in Hook]: NonNullable<Tracker[K]> };

/**
 * One function that calls the hook of each tracker that has it. It is made from text so that V8 sees
 * one callee at each call, and can copy it in. A loop or nested closures would share one call.
 */
function combine<K extends Hook>(trackers: Tracker[], name: K): Hooks[K] {
  const own = trackers.filter((each) => !!each[name]);
  const names = own.map((_, index) => `tracker${index}`);
  const calls = names.map((each) => `${each}.${name}(a, b, c);`).join('');
  const make = compileFunction(`return (a, b, c) => {${calls}}`, names);
  return (make as (...trackers: Tracker[]) => Hooks[K])(...own);
}

export function hooksOf(all: Tracker[]): Hooks {
  return {
    load: combine(all, 'load'),
    store: combine(all, 'store'),
    atomic: combine(all, 'atomic'),
    calling: combine(all, 'calling'),
    emptySection: combine(all, 'emptySection'),
    switched: combine(all, 'switched'),
    ended: combine(all, 'ended'),
    trap: combine(all, 'trap'),
    leftKernel: combine(all, 'leftKernel'),
    addressSpace: combine(all, 'addressSpace'),
    staleAccess: combine(all, 'staleAccess'),
    stopped: combine(all, 'stopped'),
  };
}

/** The record at hand. Its numbers begin as fractions, so that V8 keeps them as doubles from the start. */
export class Cursor implements MemoryAccess {
  step = 0.5;
  pc = 0.5;
  sp = 0.5;
  address = 0.5;
  physical = 0.5;
  value = 0.5;
  old = 0.5;
  size = 0;
  cpu = 0;
  interruptsOn = false;
  isRange = false;
  isUpdate = false;

  constructor(public thread: Thread) {}
}
