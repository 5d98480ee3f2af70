// Loops that fill or copy memory. xv6 writes junk over each page that it frees or allocates, which is
// nearly all of a boot and most of `usertests`. Such a loop is found by what its registers do, and runs
// up to a page at once, with the same steps and the same state at the end.

import { RECORD } from '../../core/trace.js';
import { Template } from '../../jit/assembler.js';
import type { Node } from '../../jit/graph.js';
import * as w from '../../jit/wasm.js';
import { get, set, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import type { Instruction } from '../cpu/decode.js';
import { LOAD, sizeOf, STORE } from '../cpu/instructions.js';
import * as l from '../layout.js';
import * as c from '../wasm/convention.js';
import { accessOperands } from '../wasm/trace.js';
import { BUDGET, COUNT, getRegister, here, record, setRegister } from './emitter.js';
import type { Block } from './region.js';

const FEWEST_ITERATIONS = 8;

/** A register's value before the iteration, plus an offset. */
interface Operand {
  register: number;
  offset: number;
}

interface Access {
  address: Operand;
  instruction: Instruction;
}

type Test = (a: q.Value, b: q.Value) => Code;

/** By a branch's name and whether it is taken, the tests that may keep such a loop going. */
const TESTS: Record<string, Test | undefined> = {
  'bne true': q.ne,
  'beq false': q.ne,
  'bltu true': q.below,
  'bgeu false': q.below,
  'blt true': q.less,
  'bge false': q.less,
};

export interface ByteLoop {
  /** The same for loops that are the same. */
  key: string;
  /** What each iteration adds to the registers that count. */
  strides: Map<number, number>;
  load?: Access;
  store: Access;
  /** The loop goes on while the test holds of these, which draw nearer by `closing` each time. */
  test: Test;
  ends: Operand[];
  closing: number;
  length: number;
  /**
   * Where the test is. If it is `last` in the loop's one block, or `alone` in a second, then the
   * iteration that fails it is done in bulk too, so that a whole page is filled at once.
   */
  place: 'last' | 'alone' | 'elsewhere';
}

/** The one or two blocks of one page that lead from a loop's head back to it. */
function cycleOf(head: Node<Block>): Node<Block>[] {
  const leadsBack = ({ edges }: Node<Block>): boolean => edges.some(({ node }) => node === head);
  if (leadsBack(head)) return [head];
  const next = head.edges.find(({ node }) => node?.instruction && leadsBack(node))?.node;
  return next && Math.floor(next.pc / 4096) === Math.floor(head.pc / 4096) ? [head, next] : [];
}

export function findByteLoop(head: Node<Block>): ByteLoop | undefined {
  const cycle = cycleOf(head);
  const strides = new Map<number, number>();
  const stride = (register: number): number => strides.get(register) ?? 0;
  const operand = (register: number, imm = 0): Operand => ({
    register,
    offset: stride(register) + imm,
  });
  let load: Access | undefined;
  let store: Access | undefined;
  let test: Test | undefined;
  let ends: Operand[] = [];
  let length = 0;
  let key = '';
  for (const node of cycle) {
    for (const instruction of node.instruction!.instructions) {
      const { name, format, match, rd, rs1, rs2, imm } = instruction;
      const access = { address: operand(rs1, imm), instruction };
      length++;
      key += `${instruction.word} `;
      if (name === 'addi' && rd === rs1 && rd !== 0) strides.set(rd, stride(rd) + imm);
      else if ((match & 0x7f) === LOAD && rd !== 0 && !load && !store) load = access;
      else if ((match & 0x7f) === STORE && !store) store = access;
      else if (format === 'B' && ends.length === 0) {
        const goesOnIf = `${name} ${node.edges[0].node === (node === head ? cycle.at(-1) : head)}`;
        test = TESTS[goesOnIf];
        key += goesOnIf;
        ends = [operand(rs1), operand(rs2)];
      } else if (name !== 'jal' || rd !== 0) return undefined;
    }
  }
  if (!store || !test) return undefined;
  const [size, data] = [sizeOf(store.instruction), store.instruction.rs2];
  if (stride(store.address.register) !== size || strides.has(data)) return undefined;
  if (load) {
    if (stride(load.address.register) !== size || sizeOf(load.instruction) !== size)
      return undefined;
    if (load.instruction.rd !== data || ends.some(({ register }) => register === data))
      return undefined;
  }
  if (test === q.ne && stride(ends[0].register) < stride(ends[1].register)) ends.reverse();
  const [rise, fall] = [stride(ends[0].register), -stride(ends[1].register)];
  // Only one end moves, so neither wraps round while the test holds.
  if (rise * fall !== 0 || ![1, size].includes(rise + fall)) return undefined;
  const second = cycle.at(1)?.instruction!.instructions;
  const place = !second ? 'last' : second[0].format === 'B' ? 'alone' : 'elsewhere';
  return {
    key: key + place,
    strides,
    load,
    store,
    test,
    ends,
    closing: rise + fall,
    length,
    place,
  };
}

/** Many iterations at once. */
export interface BulkForm {
  /** Those that must be in their locals. */
  registers: number[];
  /** Moves the bytes if it can, and leaves whether it has. */
  attempt: Template;
  /** Then counts the steps and updates the registers. If the test is `last`, it leaves that. */
  advance: Template;
}

const bulkForms = new Map<string, BulkForm>();
const MAX_BULK_FORMS = 64;

export function bulkFormOf(loop: ByteLoop, isTraced: boolean): BulkForm {
  const key = `${loop.key} ${isTraced}`;
  if (bulkForms.size === MAX_BULK_FORMS) bulkForms.clear();
  if (!bulkForms.has(key)) bulkForms.set(key, makeBulkForm(loop, isTraced));
  return bulkForms.get(key)!;
}

function makeBulkForm(loop: ByteLoop, isTraced: boolean): BulkForm {
  const { strides, load, store, test, ends, closing, length, place } = loop;
  const size = sizeOf(store.instruction);
  const valueOf = ({ register, offset }: Operand): Code => q.add(getRegister(register), offset);
  const [low, high] = ends.map(valueOf);
  const [to, from] = [store, load ?? store].map(({ address }) => valueOf(address));
  const data = load ? q.constant(0) : getRegister(store.instruction.rs2);
  const distance = q.sub(high, low);
  const repeated = q.mul(q.and(data, 0xff), 0x0101010101010101n);
  const isUnfit = w.or(
    w.isZero(test(low, high)),
    w.and(q.low(q.or(to, from)), size - 1),
    w.and(q.low(distance), closing - 1),
    q.ne(q.shl(q.xor(data, repeated), 64 - 8 * size), 0),
  );
  const passes = q.shr(distance, Math.log2(closing));
  // No more than a page is done at once.
  const wanted = w.add(
    w.select(q.below(passes, 4096), q.low(passes), 4096),
    +(place !== 'elsewhere'),
  );
  const affordable = w.divUnsigned(get(BUDGET), length);
  const count = get(COUNT);
  const transfer = load
    ? [c.setGlobal64(l.DATA, to), c.callService('copyBytes', c.HART, w.mul(count, size))]
    : c.callService('fillBytes', c.HART, w.mul(count, size), q.low(data));

  const move = [c.setGlobal64(l.ADDRESS, from), set(COUNT, w.shr(transfer, Math.log2(size)))];
  const attempt = [
    set(COUNT, 0),
    w.when(w.isZero(isUnfit), [
      set(COUNT, wanted),
      set(COUNT, w.select(w.below(count, affordable), count, affordable)),
      w.either(w.notBelow(count, FEWEST_ITERATIONS), move, set(COUNT, 0)),
    ]),
    count,
  ];

  const lastMoved = (bytes: w.Value, isSigned = true): Code =>
    q.load(size, w.sub(c.global32(l.DATA), bytes), 0, isSigned);
  const bytes = w.mul(count, size);
  const recordRange = (kind: number, address: Code): Code => [
    accessOperands(here, { kind, size, address, value: load ? lastMoved(bytes) : data }),
    record(kind | RECORD.RANGE, bytes),
  ];
  const advance = [
    isTraced ? [load ? recordRange(RECORD.LOAD, from) : [], recordRange(RECORD.STORE, to)] : [],
    // A test that is alone is still to come.
    set(BUDGET, w.sub(get(BUDGET), w.sub(w.mul(count, length), +(place === 'alone')))),
    [...strides].map(([register, stride]) =>
      setRegister(register, q.add(getRegister(register), q.mul(q.fromUnsigned(count), stride))),
    ),
    load
      ? setRegister(load.instruction.rd, lastMoved(size, !load.instruction.name.endsWith('u')))
      : [],
    place === 'last' ? test(getRegister(ends[0].register), getRegister(ends[1].register)) : [],
  ];
  const registers = [...strides.keys(), ends[0].register, ends[1].register, store.instruction.rs2];
  return { registers, attempt: new Template(attempt), advance: new Template(advance) };
}
