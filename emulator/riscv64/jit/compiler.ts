// Turns a region's graph into one WebAssembly function, from a hart and the steps that it may take to
// the steps that are left: its blocks and loops, and the checks of the budget and of each code page.

import * as graphs from '../../jit/graph.js';
import * as w from '../../jit/wasm.js';
import { get, Label, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import * as l from '../layout.js';
import * as c from '../wasm/convention.js';
import { emitByteLoop, findByteLoop, type ByteLoop } from './byte-loops.js';
import { BUDGET, FIRST_WIDE, RegionEmitter, SELECTOR, WIDE_LOCALS } from './emitter.js';
import type { Block } from './region.js';

type Node = graphs.Node<Block>;
type Edge = graphs.Edge<Block>;
type Position = graphs.Position<Block>;

/** Promises that bytes stay as they are while their code page stays bound. Returns its address. */
export type Claim = (start: number, length: number) => number;

const pageOf = (pc: number): number => pc - (pc & 0xfff);

export function compileRegion(
  root: Node,
  claim: Claim,
  isTraced: boolean,
): Uint8Array<ArrayBuffer> {
  const body = new Compiler(root, claim, new RegionEmitter(isTraced)).compile();
  const run = { name: 'run', parameters: 2, locals: FIRST_WIDE - 2, wideLocals: WIDE_LOCALS, body };
  return w.encodeModule({}, [run]);
}

class Compiler {
  private readonly positions: Map<Node, Position>;
  private readonly loops = new Map<Position, Label>();
  private readonly joins = new Map<Position, Label>();
  /** For each join, the registers that are in locals on all ways into it. */
  private readonly loadedAt = new Map<Position, number>();

  constructor(
    private readonly root: Node,
    private readonly claim: Claim,
    private readonly e: RegionEmitter,
  ) {
    this.positions = graphs.findStructure(root);
  }

  compile(): Code {
    return this.e.region(() => this.tree(this.positions.get(this.root)!));
  }

  /** A node and all that it dominates. Each join follows a block that its ways in break out of. */
  private tree(position: Position): void {
    const { e } = this;
    if (position.isJoin) e.loaded = this.loadedAt.get(position)!;
    if (position.isLoop) this.enterLoop(position);
    for (const join of position.joins) this.joins.set(join, new Label());
    let code = e.capture(() => this.node(position));
    for (const join of position.joins) {
      code = [w.block(this.joins.get(join)!, code), e.capture(() => this.tree(join))];
    }
    e.emit(position.isLoop ? w.loop(this.loops.get(position)!, code) : code);
  }

  /** Loads the registers that the loop updates, so that none goes from lap to lap through memory. */
  private enterLoop(head: Position): void {
    this.loops.set(head, new Label());
    for (const { instruction: block } of graphs.bodyOf(head)) {
      for (const { format, rd, rs1 } of block?.instructions ?? [])
        if (rd === rs1 && (format === 'I' || format === 'R')) this.e.register(rd);
    }
  }

  private follow(from: Position, edge: Edge): void {
    const { e } = this;
    if (!edge.node) return e.emit(e.exit(edge.pc, edge.exit === 'interpreted', 0));
    const target = this.positions.get(edge.node)!;
    const join = this.joins.get(target);
    if (edge.selector !== undefined) e.emit(set(SELECTOR, edge.selector));
    if (target.order <= from.order) return e.emit(w.jump(this.loops.get(target)!));
    if (!join) return this.tree(target);
    this.loadedAt.set(target, (this.loadedAt.get(target) ?? -1) & e.loaded);
    e.emit(w.jump(join));
  }

  private followIf(test: Code, from: Position, edge: Edge, hint?: Code): void {
    const { e } = this;
    const { loaded } = e;
    const taken = e.capture(() => this.follow(from, edge));
    e.emit(when(test, taken, hint));
    e.loaded = loaded;
  }

  private node(position: Position): void {
    const { e } = this;
    const { pc, instruction: block, edges } = position.node;
    if (!block) {
      edges
        .slice(1)
        .forEach((edge, i) => this.followIf(w.eq(get(SELECTOR), i + 1), position, edge));
      return this.follow(position, edges[0]);
    }

    const { length } = block.instructions;
    e.pc = pc;
    e.prepaid = 0;
    e.bailIf(w.less(get(BUDGET), length));
    this.checkPage(position, this.claim(pc, block.end - pc));
    const loop = position.isLoop ? findByteLoop(position.node) : undefined;
    if (loop && loop.place !== 'elsewhere') return this.testedLast(position, loop);
    if (loop) emitByteLoop(e, loop, () => e.emit(w.jump(this.loops.get(position)!)));
    e.compileBlock(block.instructions);
    this.leaveBlock(position);
  }

  /** The head of a loop that tests at its end. Its two forms, in bulk and plain, end at one place. */
  private testedLast(position: Position, loop: ByteLoop): void {
    const { e } = this;
    const { instruction: block, edges } = position.node;
    const [head, finished] = [this.loops.get(position)!, new Label()];
    const goOn = (repeats: Code): void =>
      e.emit(loop.place === 'last' ? w.jumpIf(repeats, head) : [], w.jump(finished));
    const { loaded } = e;
    const iteration = e.capture(() => {
      emitByteLoop(e, loop, goOn);
      e.compileBlock(block!.instructions);
      goOn(e.test!);
    });
    e.emit(w.block(finished, iteration));
    e.loaded = loaded;
    this.follow(position, edges.at(-1)!);
  }

  private leaveBlock(position: Position): void {
    const { e } = this;
    const { test, target } = e;
    const { edges } = position.node;
    if (test) {
      const [taken, passed] = edges.map((edge) => edge.exit !== 'never-taken');
      this.followIf(
        test,
        position,
        edges[0],
        taken === passed ? undefined : taken ? w.LIKELY : w.UNLIKELY,
      );
      return this.follow(position, edges[1]);
    }
    if (target && edges.length === 0) return e.emit(e.exit(target, false));
    if (target) e.emit(when(q.ne(target, edges[0].pc), e.exit(target, false), w.UNLIKELY));
    this.follow(position, edges[0]);
  }

  /** Fetching from another page goes through the TLB, and must find the code that was compiled. */
  private checkPage(position: Position, expected: number): void {
    const { e } = this;
    const page = pageOf(position.node.pc);
    // The root stands for the page through which the interpreter found this region.
    for (let before = position.dominator; before; before = before.dominator) {
      if (pageOf(before.node.pc) === page) return;
    }
    const entry = c.entryOf(page);
    const miss = e.capture(() => {
      e.emit(c.setGlobal64(l.ADDRESS, page));
      e.bailIf(w.isZero(c.callService('locate', c.HART, l.FETCH | 2)));
    });
    e.emit(when(q.ne(q.load(8, entry, l.FETCH_CACHE), page), miss, w.UNLIKELY));
    e.bailIf(w.ne(w.load(4, entry, l.FETCH_CACHE + l.ENTRY_CODE_PAGE), expected));
  }
}
