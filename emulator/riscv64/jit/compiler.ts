// Turns a region's graph into one WebAssembly function, from a hart and the steps that it may take to
// the steps that are left: its blocks and loops, and the checks of the budget and of each code page.

import { Assembler, BLOCK, IF, JUMP, JUMP_IF, LOOP, type Template } from '../../jit/assembler.js';
import * as graphs from '../../jit/graph.js';
import type { Instruction } from '../cpu/decode.js';
import { LOAD, sizeOf, STORE } from '../cpu/instructions.js';
import * as l from '../layout.js';
import { SP } from '../wasm/trace.js';
import { bulkFormOf, findByteLoop, type ByteLoop } from './byte-loops.js';
import { EXIT, FIRST, formOf, HERE, IMM, PIECES, RD, REGION, RS1, RS2 } from './emitter.js';
import { SECOND, TAKEN } from './emitter.js';
import type { Block } from './region.js';

type Node = graphs.Node<Block>;
type Edge = graphs.Edge<Block>;
type Position = graphs.Position<Block>;

/** Promises that bytes stay as they are while their code page stays bound. Returns its address. */
export type Claim = (start: number, length: number) => number;

/** Wider windows would more often lie across the edge of a page. */
const MAX_WINDOW = 320;

/** Offsets from one register that are translated once, for a block's run of loads or of stores. */
interface Window {
  base: number;
  low: number;
  high: number;
}

/** The window for one instruction of a block, if a later one can share it. */
function windowFor(block: Instruction[], start: number): Window | undefined {
  const first = block[start];
  const { rs1: base, imm, match } = first;
  let window: Window | undefined;
  for (let i = start + 1; i < block.length; i++) {
    if (block[i - 1].format !== 'S' && block[i - 1].rd === base) break;
    const next = block[i];
    if (next.rs1 !== base || (next.match & 0x7f) !== (match & 0x7f)) continue;
    const low = Math.min(window?.low ?? imm, next.imm);
    const high = Math.max(window?.high ?? imm + sizeOf(first), next.imm + sizeOf(next));
    if (high - low <= MAX_WINDOW) window = { base, low, high };
  }
  return window;
}

/** A label, and what holds on all ways to it so far. */
interface Join {
  label: number;
  loaded: number;
  credit: number;
}

let assembler: Assembler | undefined;

export function compileRegion(
  root: Node,
  claim: Claim,
  isTraced: boolean,
): Uint8Array<ArrayBuffer> {
  return new Compiler(root, claim, isTraced, (assembler ??= new Assembler(REGION))).compile();
}

class Compiler {
  private readonly positions: Map<Node, Position>;
  private readonly values: Int32Array;
  /** These two are by a position's order. */
  private readonly loops: number[] = [];
  private readonly joins: (Join | undefined)[] = [];
  private readonly claimed = new Map<Block, number>();
  // What holds at this point of the code, whichever way execution has come.
  /** A bit for each register that is in its local. */
  private loaded = 1;
  /** The steps that have not yet been taken off the budget, and those that it is sure to cover. */
  private taken = 0;
  private credit = l.REGION_RESERVE;

  constructor(
    private readonly root: Node,
    private readonly claim: Claim,
    private readonly isTraced: boolean,
    private readonly a: Assembler,
  ) {
    this.positions = graphs.findStructure(root);
    this.values = a.values;
  }

  compile(): Uint8Array<ArrayBuffer> {
    const { a, values, root } = this;
    a.begin();
    values[FIRST] = Math.floor(root.pc / 2 ** 32);
    values[SECOND] = root.pc;
    a.put(PIECES.start());
    a.open(BLOCK);
    this.tree(this.positions.get(root)!);
    a.close();
    a.put(PIECES.end());
    return a.finish();
  }

  private putAt(pc: number, template: Template): void {
    const { a, values } = this;
    values[HERE] = pc - this.root.pc;
    values[TAKEN] = this.taken;
    values[EXIT] = a.depth - 1;
    a.put(template);
  }

  private load(register: number): void {
    if (this.loaded & (1 << register)) return;
    this.loaded |= 1 << register;
    this.values[RD] = register;
    this.a.put(PIECES.loadRd());
  }

  private pay(): void {
    if (this.taken === 0) return;
    this.values[TAKEN] = this.taken;
    this.a.put(PIECES.pay());
    this.taken = 0;
  }

  /** A node and all that it dominates. Each join follows a block that its ways in break out of. */
  private tree(position: Position): void {
    const { a } = this;
    const { joins, isLoop } = position;
    if (isLoop) this.enterLoop(position);
    for (let i = joins.length - 1; i >= 0; i--) {
      this.joins[joins[i].order] = { label: a.open(BLOCK), loaded: -1, credit: l.REGION_RESERVE };
    }
    this.node(position);
    for (let i = 0; i < joins.length; i++) {
      a.close();
      ({ loaded: this.loaded, credit: this.credit } = this.joins[joins[i].order]!);
      this.taken = 0;
      this.tree(joins[i]);
    }
    if (isLoop) a.close();
  }

  /** Loads the registers that the loop updates, so that none goes from lap to lap through memory. */
  private enterLoop(head: Position): void {
    for (const { instruction: block } of graphs.bodyOf(head)) {
      for (const { format, rd, rs1 } of block?.instructions ?? [])
        if (rd === rs1 && (format === 'I' || format === 'R')) this.load(rd);
    }
    this.pay();
    this.credit = 0;
    this.loops[head.order] = this.a.open(LOOP);
  }

  private follow(from: Position, edge: Edge): void {
    const { a } = this;
    if (!edge.node) return this.putAt(edge.pc, PIECES.exit(edge.exit === 'interpreted' ? 1 : 0));
    const target = this.positions.get(edge.node)!;
    if (edge.selector !== undefined) {
      this.values[FIRST] = edge.selector;
      a.put(PIECES.setSelector());
    }
    if (target.order > from.order && !target.isJoin) return this.tree(target);
    this.pay();
    if (target.order <= from.order) return a.branch(JUMP, this.loops[target.order]);
    const join = this.joins[target.order]!;
    join.loaded &= this.loaded;
    if (this.credit < join.credit) join.credit = this.credit;
    a.branch(JUMP, join.label);
  }

  /** The test is on the stack. */
  private followIf(from: Position, edge: Edge, isLikely?: boolean): void {
    const { a, loaded, taken, credit } = this;
    a.open(IF, isLikely);
    this.follow(from, edge);
    a.close();
    this.loaded = loaded;
    this.taken = taken;
    this.credit = credit;
  }

  private node(position: Position): void {
    const { pc, instruction: block, edges } = position.node;
    if (!block) {
      for (let i = 1; i < edges.length; i++) {
        this.values[FIRST] = i;
        this.a.put(PIECES.isSelected());
        this.followIf(position, edges[i]);
      }
      return this.follow(position, edges[0]);
    }

    if (this.credit < block.instructions.length) {
      this.pay();
      this.putAt(pc, PIECES.checkBudget());
      this.credit = l.REGION_RESERVE;
    }
    this.checkPage(position, block);
    const loop = position.isLoop ? findByteLoop(position.node) : undefined;
    if (loop) return this.byteLoop(position, block, loop);
    this.instructions(pc, block.instructions);
    this.leaveBlock(position, block);
  }

  private instructions(start: number, block: Instruction[]): void {
    const { a, values, isTraced } = this;
    /** For loads, and for stores. */
    const windows: (Window | undefined)[] = [undefined, undefined];
    values[HERE] = start - this.root.pc;
    values[EXIT] = a.depth - 1;
    for (let i = 0; i < block.length; i++) {
      const instruction = block[i];
      const { rs1, rs2, rd, imm, match } = instruction;
      values[RS1] = rs1;
      values[RS2] = rs2;
      values[IMM] = imm;
      values[TAKEN] = this.taken++;
      const accesses = (match & 0x7f) === LOAD || (match & 0x7f) === STORE;
      // A record finds its physical address in the entry that has just been used.
      const inWindow = accesses && (!isTraced || rs1 === SP) && this.window(windows, block, i);
      const { template, readsRs1, readsRs2, writesRd } = formOf(instruction, inWindow, isTraced);
      if (readsRs1) this.load(rs1);
      if (readsRs2) this.load(rs2);
      values[RD] = rd;
      a.put(template);
      values[HERE] += instruction.length;
      if (!writesRd) continue;
      this.loaded |= 1 << rd;
      if (windows[0]?.base === rd) windows[0] = undefined;
      if (windows[1]?.base === rd) windows[1] = undefined;
    }
    this.credit -= block.length;
  }

  /** Whether a load or store lies in a window, which is opened now if need be. */
  private window(windows: (Window | undefined)[], block: Instruction[], index: number): boolean {
    const { values } = this;
    const { format, rs1, imm } = block[index];
    const size = sizeOf(block[index]);
    const which = format === 'S' ? 1 : 0;
    let window = windows[which];
    if (window?.base !== rs1 || imm < window.low || imm + size > window.high) {
      window = windowFor(block, index);
      if (!window) return false;
      windows[which] = window;
      this.load(rs1);
      values[FIRST] = window.low;
      values[SECOND] = window.high - 1;
      this.a.put(PIECES.openWindow((which ? l.WRITE : l.READ) | size));
    }
    values[FIRST] = imm - window.low;
    return true;
  }

  /** The head of a loop that fills or copies: it is tried in bulk, and else run plainly. */
  private byteLoop(position: Position, block: Block, loop: ByteLoop): void {
    const { a } = this;
    const { pc, edges } = position.node;
    const { attempt, advance, registers } = bulkFormOf(loop, this.isTraced);
    const head = this.loops[position.order];
    for (const register of registers) this.load(register);
    const { loaded } = this;
    // If the test comes at the end of the loop, then its two forms end at one place.
    const finished = loop.place === 'elsewhere' ? head : a.open(BLOCK);
    this.putAt(pc, attempt);
    a.open(IF);
    this.putAt(pc, advance);
    if (loop.place === 'last') a.branch(JUMP_IF, head);
    a.branch(JUMP, finished);
    a.close();
    this.instructions(pc, block.instructions);
    if (loop.place === 'elsewhere') return this.leaveBlock(position, block);
    this.pay();
    if (loop.place === 'last') a.branch(JUMP_IF, head);
    a.close();
    this.loaded = loaded;
    this.credit = 0;
    this.follow(position, edges[edges.length - 1]);
  }

  private leaveBlock(position: Position, { instructions, end }: Block): void {
    const { a } = this;
    const { edges } = position.node;
    const { format, name } = instructions[instructions.length - 1];
    if (format === 'B') {
      const taken = edges[0].exit !== 'never-taken';
      const passed = edges[1].exit !== 'never-taken';
      this.followIf(position, edges[0], taken === passed ? undefined : taken);
      return this.follow(position, edges[1]);
    }
    if (name === 'jalr') {
      if (edges.length === 0) return this.putAt(end, PIECES.exitToTarget());
      this.putAt(edges[0].pc, PIECES.targetDiffers());
      a.open(IF, false);
      a.put(PIECES.exitToTarget());
      a.close();
    }
    this.follow(position, edges[0]);
  }

  /** Claims a block's bytes. If it is the first in its page, that page must be the one claimed. */
  private checkPage(position: Position, block: Block): void {
    const { pc } = position.node;
    let expected = this.claimed.get(block);
    if (expected === undefined)
      this.claimed.set(block, (expected = this.claim(pc, block.end - pc)));
    // The root stands for the page through which the interpreter found this region.
    for (let before = position.dominator; before; before = before.dominator) {
      if ((before.node.pc ^ pc) >>> 12 === 0) return;
    }
    this.values[FIRST] = expected;
    this.putAt(pc, PIECES.checkPage());
  }
}
