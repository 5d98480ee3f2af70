// Segment loads, and the ways into and out of a ring-0 handler, for the case that every kernel has:
// descriptors that are in order and have been used before, 32-bit gates, and flat code and stacks. Each
// function returns 1; or 0 with no register changed, and cpu/ then does it with all its checks.

import * as idle from '../../core/idle-detector.js';
import * as w from '../../jit/wasm.js';
import { add, and, load, or, shr, store, when, type Code, type Value } from '../../jit/wasm.js';
import type { Routine, Writer } from '../../jit/writer.js';
import { TSS_32, TSS_BUSY } from '../cpu/descriptors.js';
import * as x from '../cpu/state.js';
import { ACCESS, BASE, CPL, CS, EFLAGS, EIP, ESP, LIMIT, SS, TR } from '../cpu/state.js';
import * as l from '../layout.js';
import { quickLocate } from './access.js';
import * as c from './convention.js';
import { call, detectorWord, global, setGlobal, setState, state } from './convention.js';

const IN_USE = x.PRESENT | x.CODE_OR_DATA | x.ACCESSED;
/** With its lowest bit set it is a trap gate. */
const INTERRUPT_GATE_32 = 14;
const CONFORMING_CODE = x.CODE | x.DOWN_OR_CONFORMING;

/** Its two words. */
type Descriptor = [low: Code, high: Code];

const accessOf = ([, high]: Descriptor): Code => and(shr(high, 8), 0xf0ff);
const levelOf = (access: Code): Code => and(shr(access, 5), 3);
const isNull = (selector: Code): Code => w.isZero(and(selector, 0xfffc));
const inRealMode = w.isZero(and(state(x.CR0), x.CR0_PE));

function refuseIf(f: Writer, test: Code): void {
  f.returnIf(test, 0, w.UNLIKELY);
}

/** Refuses unless, of the access bits in `mask`, just those in `wanted` are set. */
function expect(f: Writer, descriptor: Descriptor, mask: number, wanted: number): void {
  refuseIf(f, w.ne(and(accessOf(descriptor), mask), wanted));
}

/** The host address of the supervisor's access. */
function plain(f: Writer, address: Code, access: Value): Code {
  const linear = f.keep(address);
  const entry = f.keep(f.inline(quickLocate, linear, access));
  refuseIf(f, w.isZero(entry));
  return f.keep(c.hostAddress(linear, entry));
}

const descriptorAt = (f: Writer, host: Code): Descriptor => [
  f.keep(load(4, host)),
  f.keep(load(4, host, 4)),
];

function lookUp(f: Writer, selector: Code): Descriptor {
  const host = f.keep(call('findDescriptor', selector));
  refuseIf(f, w.isZero(host));
  return descriptorAt(f, host);
}

/** Refuses unless it is of 32-bit code, or writable data, that spans memory. */
function expectFlat(f: Writer, descriptor: Descriptor, code: boolean): void {
  const [low, high] = descriptor;
  const wanted = IN_USE | x.GRANULAR | x.BIG | (code ? x.CODE : x.READ_WRITE);
  expect(f, descriptor, wanted | CONFORMING_CODE, wanted);
  refuseIf(f, or(w.ne(low, 0xffff), w.ne(and(high, 0xff0f00ff), 0xf0000)));
}

/** A code or stack segment of one privilege level that spans memory. */
function flatSegment(f: Writer, selector: Code, level: Value, code: boolean): Descriptor {
  const descriptor = lookUp(f, selector);
  expectFlat(f, descriptor, code);
  refuseIf(f, w.ne(levelOf(accessOf(descriptor)), level));
  if (!code) refuseIf(f, w.ne(and(selector, 3), level));
  return descriptor;
}

const install = (segment: Value, selector: Value, [low, high]: [Value, Value]): Code =>
  c.perform('installSegment', segment, selector, low, high);

export const protection = {
  /** The host address of a selector's descriptor, or 0. */
  findDescriptor(f, selector) {
    const table = f.keep(w.select(and(selector, 4), x.LDTR, x.GDTR));
    refuseIf(f, or(isNull(selector), w.above(or(selector, 7), state(table, LIMIT))));
    return plain(f, add(state(table, BASE), and(selector, ~7)), 8);
  },

  /** As `Cpu.setSegment`. */
  installSegment(f, segment, selector, low, high) {
    const access = f.keep(accessOf([low, high]));
    const base = f.keep(or(shr(low, 16), w.shl(and(high, 0xff), 16), and(high, 0xff000000)));
    const units = f.keep(or(and(low, 0xffff), and(high, 0xf0000)));
    const limit = f.keep(w.select(and(access, x.GRANULAR), or(w.shl(units, 12), 0xfff), units));
    const ordinary = w.eq(and(access, CONFORMING_CODE | x.READ_WRITE), x.READ_WRITE);
    const flat = and(ordinary, and(w.isZero(base), w.eq(limit, -1)));
    const at = f.keep(add(global(l.CPU), w.shl(segment, 2)));
    f.emit(setState(0, selector, at), setState(BASE, base, at), setState(LIMIT, limit, at));
    f.emit(setState(ACCESS, access, at), setState(x.ORDINARY, ordinary, at));
    f.emit(setState(x.FLAT, flat, at));
    const data = and(and(state(x.DS, x.FLAT), state(x.ES, x.FLAT)), state(SS, x.FLAT));
    const big = w.ne(and(and(state(CS, ACCESS), state(SS, ACCESS)), x.BIG), 0);
    const code = and(w.isZero(state(CS, BASE)), w.eq(state(CS, LIMIT), -1));
    f.emit(setState(x.FLAT_MODE, and(data, and(big, code))));
  },

  loadSegment(f, segment, selector, flatOnly) {
    refuseIf(f, or(inRealMode, w.eq(segment, CS), w.eq(segment, SS)));
    const mustBeFlat = and(flatOnly, w.below(segment, x.FS));
    f.when(isNull(selector), () => {
      refuseIf(f, mustBeFlat);
      f.emit(install(segment, selector, [0, 0]), w.finish(1));
    });
    const data = lookUp(f, selector);
    expect(f, data, IN_USE | x.CODE, IN_USE);
    f.when(mustBeFlat, () => expectFlat(f, data, false));
    const level = levelOf(accessOf(data));
    refuseIf(f, or(w.below(level, state(CPL)), w.below(level, and(selector, 3))));
    f.emit(install(segment, selector, data));
    return 1;
  },

  loadTaskRegister(f, selector) {
    refuseIf(f, and(selector, 4));
    const tss = lookUp(f, selector);
    expect(f, tss, x.PRESENT | 0x1f, x.PRESENT | TSS_32);
    const busy = f.keep(or(tss[1], TSS_BUSY << 8));
    const type = add(state(x.GDTR, BASE), add(and(selector, ~7), 5));
    f.emit(store(1, plain(f, type, 1 | l.ACCESS_WRITE), 0, shr(busy, 8)));
    f.emit(install(TR, selector, [tss[0], busy]));
    return 1;
  },

  /** `flags` and `errorCode` are what to push; the latter is -1 for none. */
  enterHandler(f, vector, software, flags, errorCode) {
    refuseIf(f, or(inRealMode, w.above(add(w.shl(vector, 3), 7), state(x.IDTR, LIMIT))));
    const gate = descriptorAt(f, plain(f, add(state(x.IDTR, BASE), w.shl(vector, 3)), 8));
    expect(f, gate, x.PRESENT | 0x1e, x.PRESENT | INTERRUPT_GATE_32);
    refuseIf(f, and(software, w.below(levelOf(accessOf(gate)), state(CPL))));
    const selector = shr(gate[0], 16);
    const code = flatSegment(f, selector, 0, true);

    const pushBelow = (top: Code, words: Code[], change: Code): void => {
      const bytes = f.keep(add(w.select(w.eq(errorCode, -1), 0, 4), 4 * words.length));
      const host = plain(f, w.sub(top, bytes), or(bytes, l.ACCESS_WRITE));
      f.emit(store(4, host, 0, errorCode));
      words.forEach((word, i) => f.emit(store(4, add(host, w.sub(bytes, 4 * i + 4)), 0, word)));
      f.emit(setState(ESP, w.sub(top, bytes)), change);
    };
    const frame = [flags, state(CS), state(EIP)];
    const fromOuterRing = f.capture(() => {
      refuseIf(f, or(w.isZero(and(state(TR, ACCESS), 8)), w.below(state(TR, LIMIT), 9)));
      const tss = plain(f, add(state(TR, BASE), 4), 6);
      const [top, ss] = [f.keep(load(4, tss)), f.keep(load(2, tss, 4))];
      const stack = flatSegment(f, ss, 0, false);
      pushBelow(top, [state(SS), state(ESP), ...frame], install(SS, ss, stack));
    });
    const fromRing0 = f.capture(() => {
      refuseIf(f, w.isZero(state(x.FLAT_MODE)));
      pushBelow(state(ESP), frame, w.NOTHING);
    });
    f.emit(w.either(state(CPL), fromOuterRing, fromRing0));

    f.emit(install(CS, and(selector, ~3), code), setState(CPL, 0));
    f.emit(setState(EIP, or(and(gate[0], 0xffff), and(gate[1], ~0xffff))));
    const cleared = w.select(and(accessOf(gate), 1), ~(x.TF | x.NT), ~(x.TF | x.NT | x.IF));
    f.emit(setState(EFLAGS, and(state(EFLAGS), cleared)));
    return 1;
  },

  /** `iret`, unless it leads to the idle detector's anchor. It sets all of EFLAGS. */
  leaveHandler(f, size) {
    const unusual = or(w.ne(size, 4), inRealMode, state(CPL), and(state(EFLAGS), x.NT));
    refuseIf(f, or(unusual, w.isZero(state(x.FLAT_MODE))));
    const frame = plain(f, state(ESP), 12);
    const [eip, selector, flags] = [4, 2, 4].map((bytes, i) => f.keep(load(bytes, frame, 4 * i)));
    refuseIf(f, or(and(flags, x.VM | x.TF | x.AC), w.eq(eip, detectorWord(idle.ANCHOR_PC))));
    const level = and(selector, 3);
    const code = flatSegment(f, selector, level, true);

    const toOuterRing = f.capture(() => {
      const rest = plain(f, add(state(ESP), 12), 8);
      const [esp, ss] = [f.keep(load(4, rest)), f.keep(load(2, rest, 4))];
      f.emit(install(SS, ss, flatSegment(f, ss, level, false)), setState(ESP, esp));
      for (const segment of [x.ES, x.DS, x.FS, x.GS]) {
        const access = state(segment, ACCESS);
        const inner = w.below(levelOf(access), level);
        const dropped = and(inner, w.ne(and(access, CONFORMING_CODE), CONFORMING_CODE));
        const loaded = or(state(segment), access);
        f.emit(when(w.select(dropped, loaded, 0), install(segment, 0, [0, 0])));
      }
    });
    f.emit(w.either(level, toOuterRing, setState(ESP, add(state(ESP), 12))));
    f.emit(install(CS, selector, code), setState(CPL, level), setState(EIP, eip));
    const kept = and(state(EFLAGS), ~x.WRITABLE_FLAGS);
    f.emit(setState(EFLAGS, or(kept, and(flags, x.WRITABLE_FLAGS))), setState(x.NMI_BLOCKED, 0));
    return 1;
  },

  /** Leaves word for `IdleDetector.hintIn`, and ends the run where that would have a probe begin. */
  noteContext(f) {
    const [space, idleSpace] = [state(x.CR3), detectorWord(idle.IDLE_SPACE)];
    f.emit(setGlobal(l.NOTED_STEP, global(l.STEPS)), setGlobal(l.NOTED_SPACE, space));
    const delay = add(
      w.shl(idle.HINT_DELAY, detectorWord(idle.MISSES)),
      detectorWord(idle.HINT_OFFSET),
    );
    const probe = c.smaller(add(global(l.STEPS), delay), global(l.LIMIT));
    const likely = or(w.eq(idleSpace, space), w.eq(idleSpace, -1));
    f.emit(setGlobal(l.END, w.select(likely, probe, global(l.LIMIT))));
  },
} satisfies Record<string, Routine>;
