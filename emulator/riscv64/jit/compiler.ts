// Turns a region's graph into one WebAssembly function, from a hart and the steps that it may take to
// the steps that are left: its blocks and loops, and the checks of the budget and of each code page.

import * as graphs from '../../jit/graph.js';
import * as w from '../../jit/wasm.js';
import { get, Label, set, when, type Code } from '../../jit/wasm.js';
import * as q from '../../jit/wasm64.js';
import * as l from '../layout.js';
import * as c from '../wasm/convention.js';
import { emitByteLoop, findByteLoop } from './byte-loops.js';
import { BUDGET, FIRST_WIDE, RegionEmitter, SELECTOR, WIDE_LOCALS } from './emitter.js';
import type { Block } from './region.js';

type Node = graphs.Node<Block>;
type Edge = graphs.Edge<Block>;
type Position = graphs.Position<Block>;

/** Promises that bytes stay as they are while their code page stays bound. Returns its address. */
export type Claim = (start: number, length: number) => number;

/** A way into a join, with room for putting back the registers that not all ways have in locals. */
interface Arrival {
  loaded: number;
  dirty: number;
  putBack: Code[];
}

const pageOf = (pc: number): number => pc - (pc & 0xfff);

export function compileRegion(root: Node, claim: Claim): Uint8Array<ArrayBuffer> {
  const body = new Compiler(root, claim).compile();
  const run = { name: 'run', parameters: 2, locals: FIRST_WIDE - 2, wideLocals: WIDE_LOCALS, body };
  return w.encodeModule({}, [run]);
}

class Compiler {
  private readonly e = new RegionEmitter();
  private readonly positions: Map<Node, Position>;
  private readonly loops = new Map<Position, Label>();
  private readonly joins = new Map<Position, Label>();
  private readonly arrivals = new Map<Position, Arrival[]>();

  constructor(
    private readonly root: Node,
    private readonly claim: Claim,
  ) {
    this.positions = graphs.findStructure(root);
  }

  compile(): Code {
    return this.e.capture(() => this.tree(this.positions.get(this.root)!));
  }

  /** A node and all that it dominates. Each join follows a block that its ways in break out of. */
  private tree(position: Position): void {
    const { e } = this;
    if (position.isJoin) this.merge(this.arrivals.get(position)!);
    if (position.isLoop) {
      this.loops.set(position, new Label());
      e.emit(e.putBack());
      e.loaded = e.dirty = 0;
    }
    for (const join of position.joins) {
      this.joins.set(join, new Label());
      this.arrivals.set(join, []);
    }
    let code = e.capture(() => this.node(position));
    for (const join of position.joins) {
      code = [w.block(this.joins.get(join)!, code), e.capture(() => this.tree(join))];
    }
    e.emit(position.isLoop ? w.loop(this.loops.get(position)!, code) : code);
  }

  private merge(arrivals: Arrival[]): void {
    const { e } = this;
    e.loaded = arrivals.reduce((all, { loaded }) => all & loaded, -1);
    e.dirty = arrivals.reduce((any, { dirty }) => any | dirty, 0) & e.loaded;
    for (const { dirty, putBack } of arrivals) putBack.push(e.putBack(dirty & ~e.loaded));
  }

  private follow(from: Position, edge: Edge): void {
    const { e } = this;
    if (!edge.node) return e.emit(e.exit(edge.pc, edge.exit === 'interpreted', 0));
    const target = this.positions.get(edge.node)!;
    const join = this.joins.get(target);
    if (edge.selector !== undefined) e.emit(set(SELECTOR, edge.selector));
    if (target.order <= from.order) return e.emit(e.putBack(), w.jump(this.loops.get(target)!));
    if (!join) return this.tree(target);
    const arrival: Arrival = { loaded: e.loaded, dirty: e.dirty, putBack: [] };
    this.arrivals.get(target)!.push(arrival);
    e.emit(arrival.putBack, w.jump(join));
  }

  private followIf(test: Code, from: Position, edge: Edge, hint?: Code): void {
    const { e } = this;
    const { loaded, dirty } = e;
    const taken = e.capture(() => this.follow(from, edge));
    e.emit(when(test, taken, hint));
    e.loaded = loaded;
    e.dirty = dirty;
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
    const loop = position.isLoop ? findByteLoop(pc, block) : undefined;
    const finished = new Label();
    const iteration = e.capture(() => {
      if (loop) {
        emitByteLoop(e, loop, (repeats) =>
          e.emit(e.putBack(), w.jumpIf(repeats, this.loops.get(position)!), w.jump(finished)),
        );
      }
      e.emit(set(BUDGET, w.sub(get(BUDGET), length)));
      e.compileBlock(block.instructions);
      if (loop) e.emit(e.putBack(), w.jumpIf(e.test!, this.loops.get(position)!));
    });
    if (loop) {
      e.emit(w.block(finished, iteration));
      e.loaded = e.dirty = 0;
      return this.follow(position, edges[1]);
    }
    e.emit(iteration);
    this.leaveBlock(position);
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
