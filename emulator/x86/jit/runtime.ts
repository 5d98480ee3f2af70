// The WebAssembly that all regions share: the dispatcher that goes from one to the next, and the
// slow paths that are too frequent to leave WebAssembly for.

import { FRAME_CODE } from '../../core/layout.js';
import { CODE_MASK } from '../../jit/code-pages.js';
import * as w from '../../jit/wasm.js';
import { add, and, finish, get, Label, load, set, store, when, type Code } from '../../jit/wasm.js';
import { EFLAGS, EIP, STATUS_FLAGS } from '../cpu/state.js';
import * as fast from '../memory/fast-tables.js';
import * as c from './convention.js';
import { tableEntry } from './emitter.js';
import { FLAG_KINDS, flagsOfKind, RAW } from './flags.js';
import type { SlowPaths } from './slow-paths.js';

export interface Runtime {
  /** Runs regions for the CPU whose state is at `cpu`. Returns as a region does. */
  enter(cpu: number, budget: number, user: number): number;
  /** A new table of the services. It keeps alive every region that has imported it. */
  services(): WebAssembly.Table;
}

const IMPORTS = { locateSlowly: 2, codePageAt: 2, openWindow: 4 };
const LOCATE_SLOWLY = 0;
const CODE_PAGE_AT = 1;
const OPEN_WINDOW = 2;
const FLAGS = 3;

/** Only WebAssembly's own functions can go in a table. */
function passOn(name: keyof typeof IMPORTS, index: number): w.FunctionDefinition {
  const parameters = IMPORTS[name];
  const args = Array.from({ length: parameters }, (_, i) => get(i));
  return { name, parameters, locals: 0, body: finish(w.call(index, ...args)) };
}

function flags(): w.FunctionDefinition {
  const [kind, a, b] = [get(0), get(1), get(2)];
  const body = FLAG_KINDS.map((known) =>
    when(w.eq(kind, known.id), finish(flagsOfKind(known, a, b))),
  );
  return { name: 'flags', parameters: 3, locals: 0, body };
}

/** Settles unaligned accesses, writes beside compiled code, and reads of the device word. */
function locate(): w.FunctionDefinition {
  const [linear, access, DELTA] = [get(0), get(1), 2];
  const size = and(access, c.ACCESS_SIZE);
  const offset = and(linear, 0xfff);
  const entryIn = (table: number): Code =>
    w.tee(DELTA, tableEntry(add(w.mul(w.shr(access, 4), fast.TABLE_BYTES), table), linear));
  const found = finish(get(DELTA));

  const codePage = tableEntry(FRAME_CODE, add(add(and(linear, ~0xfff), get(DELTA)), 1));
  const claimed = w.shl(load(4, add(codePage, offset), CODE_MASK), w.sub(32, w.shl(size, 3)));
  const isDeviceWord = and(w.eq(linear, load(4, fast.DEVICE_WORD)), w.eq(access, 4));
  const body = [
    when(isDeviceWord, when(w.tee(DELTA, load(4, fast.DEVICE_WORD + 4)), found)),
    when(w.above(add(offset, size), 0x1000), finish(0)),
    w.either(
      and(access, c.ACCESS_WRITE),
      [
        when(entryIn(fast.GUARDED_TABLE), when(w.isZero(claimed), found)),
        when(entryIn(fast.WRITE_TABLE), found),
      ],
      when(entryIn(fast.READ_TABLE), found),
    ),
    finish(w.call(LOCATE_SLOWLY, linear, access)),
  ];
  return { name: 'locate', parameters: 2, locals: 1, body };
}

function enter(): w.FunctionDefinition {
  const [cpu, BUDGET, user, TABLE, PC, PAGE, SLOT] = [get(0), 1, get(2), 3, 4, 5, 6];
  const words = Array.from({ length: EIP + 1 }, (_, word) => word);
  const eflags = load(4, cpu, 4 * EFLAGS);
  const lazyFlags = [c.FLAG_KIND_ADDRESS, c.FLAG_A_ADDRESS, c.FLAG_B_ADDRESS].map((at) =>
    load(4, at),
  );
  const visits = w.shl(get(SLOT), 2);
  const [done, next] = [new Label(), new Label()];
  const body = [
    words.map((word) => store(4, c.stateAddress(word), 0, load(4, cpu, 4 * word))),
    store(4, c.stateAddress(EFLAGS), 0, and(eflags, ~STATUS_FLAGS)),
    store(4, c.FLAG_KIND_ADDRESS, 0, RAW.id),
    store(4, c.FLAG_B_ADDRESS, 0, and(eflags, STATUS_FLAGS)),
    store(4, c.STI_ADDRESS, 0, -1),
    store(4, c.CPU_ADDRESS, 0, cpu),
    set(TABLE, add(w.mul(user, fast.TABLE_BYTES), fast.CODE_TABLE)),
    w.block(
      done,
      w.loop(
        next,
        set(PC, load(4, c.stateAddress(EIP))),
        when(
          w.isZero(w.tee(PAGE, tableEntry(get(TABLE), get(PC)))),
          set(PAGE, w.call(CODE_PAGE_AT, get(PC), user)),
          w.UNLIKELY,
        ),
        set(SLOT, load(2, add(get(PAGE), w.shl(and(get(PC), 0xfff), 1)))),
        w.jumpIf(w.isZero(get(SLOT)), done, w.UNLIKELY),
        store(4, visits, c.VISITS, add(load(4, visits, c.VISITS), 1)),
        w.jumpIf(w.less(-1, w.tee(BUDGET, w.callSlot(get(SLOT), get(BUDGET)))), next, w.LIKELY),
      ),
    ),
    words.map((word) => store(4, cpu, 4 * word, load(4, c.stateAddress(word)))),
    store(4, cpu, 4 * EFLAGS, w.or(load(4, c.stateAddress(EFLAGS)), w.call(FLAGS, ...lazyFlags))),
    finish(get(BUDGET)),
  ];
  return { name: 'enter', parameters: 3, locals: 4, body };
}

let module: WebAssembly.Module | undefined;

export function createRuntime(
  memory: WebAssembly.Memory,
  table: WebAssembly.Table,
  slow: SlowPaths,
): Runtime {
  const passedOn = [passOn('codePageAt', CODE_PAGE_AT), passOn('openWindow', OPEN_WINDOW)];
  module ??= new WebAssembly.Module(
    w.encodeModule(IMPORTS, [flags(), locate(), enter(), ...passedOn]),
  );
  const locateSlowly = (linear: number, access: number): number => slow.locate(linear, access);
  const codePageAt = (linear: number, user: number): number => slow.codePageAt(linear, user);
  const env = { memory, table, locateSlowly, codePageAt, openWindow: slow.openWindow.bind(slow) };
  const { exports } = new WebAssembly.Instance(module, { env });
  return {
    enter: exports.enter as Runtime['enter'],
    services() {
      const services = new WebAssembly.Table({ element: 'anyfunc', initial: c.SERVICES.length });
      c.SERVICES.forEach((name, slot) => services.set(slot, exports[name]));
      return services;
    },
  };
}
