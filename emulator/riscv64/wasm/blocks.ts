// Generates the making of decoded blocks, which the interpreter runs, and says how they are found.
//
// A block keeps the bytes that it was decoded from, and is used only while memory has the same. So
// nothing has to tell the interpreter that code has changed, and a block serves every process.

import * as w from '../../jit/wasm.js';
import { add, and, get, Label, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import { END_OF_BLOCK } from '../cpu/operations.js';
import * as l from '../layout.js';
import { call, global32, setGlobal32 } from './convention.js';
import { countDown } from './translate.js';

/** Added to an entry's operation, this makes the interpreter return there, once. */
export const PAUSE = 0x80;

export const NO_PROFILE = -1;

const LARGEST_BLOCK = l.B_ENTRIES + l.D_BYTES * (l.BLOCK_BYTES / 2 + 1);
const WORDS = Array.from({ length: l.BLOCK_BYTES / 8 }, (_, i) => 8 * i);

export const pauseAt = (entry: Code): Code =>
  w.store(1, entry, l.D_OPERATION, w.or(w.load(1, entry, l.D_OPERATION), PAUSE));

/** The offset in PROFILE for an address. `profileOf` in layout.ts is the same for the host. */
export const profileOf = (pc: Code): Code =>
  and(add(w.shl(q.low(pc), 1), and(w.sar(q.low(pc), 31), l.KERNEL_PROFILE)), l.PROFILE_MASK);

/** The block that was last decoded there, or else BLOCKS, whose count exceeds any budget. */
export const blockOf = (profile: Code): Code =>
  add(w.shl(w.load(2, profile, l.PROFILE + l.P_BLOCK), 4), l.BLOCKS);

export const jumpIfStale = (block: Code, code: Code, label: Label): Code =>
  WORDS.map((at) => w.jumpIf(q.ne(q.load(8, block, at), q.load(8, code, at)), label, w.UNLIKELY));

/** Of four fetched bytes, those of the first instruction. */
const wordOf = (bytes: Code): Code => w.select(w.eq(and(bytes, 3), 3), bytes, and(bytes, 0xffff));

/**
 * Decodes the instructions that lie in so many bytes at a host address, as far as one that always jumps.
 * Returns the block, which a profile keeps. With NO_PROFILE it lasts only until the next call.
 */
export function decodeBlock(): w.FunctionDefinition {
  const [code, room, profile] = [0, 1, 2].map(get);
  const [BLOCK, ENTRY, OFFSET, WORD, BY_WORD] = [3, 4, 5, 6, 7];
  const [block, entry, offset, word, byWord] = [BLOCK, ENTRY, OFFSET, WORD, BY_WORD].map(get);
  const [next, ended] = [new Label(), new Label()];
  const used = global32(l.BLOCKS_USED);
  const index = w.shr(w.sub(entry, add(block, l.B_ENTRIES)), 4);
  const place = [w.store(1, entry, l.D_OFFSET, offset), w.store(1, entry, l.D_INDEX, index)];
  const length = w.load(1, byWord, l.D_LENGTH);
  const forgetAll = countDown(
    OFFSET,
    w.constant(l.PROFILE_MASK / 4 + 1),
    when(
      w.load(2, w.shl(offset, 2), l.PROFILE + l.P_BLOCK),
      w.store(2, w.shl(offset, 2), l.PROFILE + l.P_BLOCK, 0),
    ),
  );
  const body = [
    when(w.above(used, l.BLOCKS_BYTES - 2 * LARGEST_BLOCK), [
      forgetAll,
      setGlobal32(l.BLOCKS_USED, 0),
    ]),
    set(ENTRY, add(w.tee(BLOCK, add(used, l.BLOCKS + l.B_ENTRIES)), l.B_ENTRIES)),
    WORDS.map((at) => q.store(8, block, at, q.load(8, code, at))),
    w.block(
      ended,
      w.loop(
        next,
        set(WORD, wordOf(w.load(4, add(code, offset)))),
        set(BY_WORD, add(w.shl(w.shr(w.mul(word, 0x9e3779b1), 18), 4), l.DECODED_BY_WORD)),
        when(
          w.or(w.ne(w.load(4, byWord, l.D_WORD), word), w.isZero(length)),
          w.drop(call('decode', word, byWord)),
        ),
        w.jumpIf(w.above(add(offset, length), room), ended),
        w.jumpIf(w.above(add(offset, length), l.BLOCK_BYTES), ended),
        [0, 8].map((at) => q.store(8, entry, at, q.load(8, byWord, at))),
        place,
        set(OFFSET, add(offset, length)),
        set(ENTRY, add(entry, l.D_BYTES)),
        w.jumpIf(w.isZero(w.load(1, byWord, l.D_ENDS_BLOCK)), next),
      ),
    ),
    w.store(1, entry, l.D_OPERATION, END_OF_BLOCK),
    place,
    w.store(4, block, l.B_COUNT, index),
    when(w.ne(profile, NO_PROFILE), [
      w.store(2, profile, l.PROFILE + l.P_BLOCK, w.shr(w.sub(block, l.BLOCKS), 4)),
      setGlobal32(l.BLOCKS_USED, add(used, w.sub(add(entry, l.D_BYTES), block))),
    ]),
    w.finish(block),
  ];
  return { name: 'decodeBlock', parameters: 3, locals: 5, body };
}
