// Records a probe's access that stays inside one word of plain memory.

import { ANCHOR_SP } from '../../core/idle-detector.js';
import { FootprintCode } from '../../jit/footprint.js';
import * as w from '../../jit/wasm.js';
import { and, or } from '../../jit/wasm.js';
import type { Routine } from '../../jit/writer.js';
import * as l from '../layout.js';
import { call, detectorWord, global, pageOffset, setGlobal } from './convention.js';
import { writes } from './translation.js';

const footprint = new FootprintCode(
  global(l.FOOTPRINT),
  global(l.MAX_WRITTEN),
  detectorWord(ANCHOR_SP),
);

export const probe = {
  /** `access` has ACCESS_UPDATE if a read comes before its write. */
  record(f, linear, host, access) {
    f.returnIf(w.isZero(global(l.FOOTPRINT)), 0);
    f.returnIf(footprint.overflowed, 0);
    const page = and(call('translate', linear, access), ~0xfff);
    const word = f.keep(and(or(page, pageOffset(linear)), ~3));
    const overwrites = w.eq(and(access, ~l.ACCESS_USER), 4 | l.ACCESS_WRITE);
    footprint.record(f, { word, linear, host, writes: writes(access), overwrites });
    f.emit(w.when(footprint.overflowed, setGlobal(l.END, 0)));
  },
} satisfies Record<string, Routine>;
