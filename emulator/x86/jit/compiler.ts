// Turns a region's graph into one WebAssembly function: its blocks and loops, its exits, and the
// checks of the budget and of each code page that it runs into.

import * as graphs from '../../jit/graph.js';
import * as w from '../../jit/wasm.js';
import { get, Label, set, type Code } from '../../jit/wasm.js';
import type { Instruction } from '../cpu/decode.js';
import { EBP, EIP } from '../cpu/state.js';
import { DEFINITIONS, mayChangeFramePointer } from '../instructions/definitions.js';
import * as l from '../layout.js';
import { global, setGlobal, setState, state, tableEntry } from '../wasm/convention.js';
import * as c from './convention.js';
import { RegionEmitter } from './emitter.js';
import { Path } from './path.js';
import { noteTarget } from './profile.js';

type Node = graphs.Node<Instruction>;
type Edge = graphs.Edge<Instruction>;
type Position = graphs.Position<Instruction>;

export interface RegionContext {
  user: number;
  tracing: boolean;
  /** The number to report when a stack window fails to open; undefined to use none. */
  windowOwner: number | undefined;
  /** Whether the instruction has been seen to read a device's register. */
  readsDevice(eip: number): boolean;
  /** Promises that an instruction's bytes stay as they are while its code pages stay bound. */
  claim(eip: number, length: number): void;
  /** The address of the code page for a linear page, some of which has been claimed. */
  codePageOf(page: number): number;
}

const FLAG_HOMES = [
  [c.FLAG_KIND, l.FLAG_KIND],
  [c.FLAG_A, l.FLAG_A],
  [c.FLAG_B, l.FLAG_B],
];

export function compileRegion(root: Node, context: RegionContext): Uint8Array<ArrayBuffer> {
  return new Compiler(root, context).compile();
}

class Compiler {
  private readonly e: RegionEmitter;
  private readonly positions: Map<Node, Position>;
  private readonly loops = new Map<Position, Label>();
  private readonly joins = new Map<Position, { label: Label; path?: Path }>();

  constructor(
    private readonly root: Node,
    private readonly context: RegionContext,
  ) {
    this.e = new RegionEmitter(context.user, context.windowOwner, context.tracing);
    this.positions = graphs.findStructure(root);
  }

  compile(): Uint8Array<ArrayBuffer> {
    const { e, root } = this;
    // The dispatcher found this region through its first page.
    e.path = new Path([root.pc >>> 12]);
    const graph = e.capture(() => this.tree(this.positionOf(root)));

    const registers = (mask: number): number[] =>
      [0, 1, 2, 3, 4, 5, 6, 7].filter((r) => mask & (1 << r));
    const [findCpu, cpu] = [set(c.SELECTOR, global(l.CPU)), get(c.SELECTOR)];
    const body = [
      findCpu,
      registers(e.used).map((r) => set(c.FIRST_REGISTER + r, state(r, 0, cpu))),
      FLAG_HOMES.map(([local, address]) => set(local, global(address))),
      set(c.SELECTOR, 0),
      w.block(e.leaveLabel, w.block(e.bailLabel, graph), set(c.BUDGET, w.xor(get(c.BUDGET), -1))),
      findCpu,
      registers(e.changed).map((r) => setState(r, get(c.FIRST_REGISTER + r), cpu)),
      FLAG_HOMES.map(([local, address]) => setGlobal(address, get(local))),
      setState(EIP, get(c.EXIT_EIP), cpu),
      w.finish(get(c.BUDGET)),
    ];
    const run = { name: 'run', parameters: 1, locals: e.localCount - 1, body };
    return w.encodeModule({}, [run]);
  }

  private positionOf(node: Node): Position {
    const position = this.positions.get(node);
    if (!position) throw new Error('a region has an edge to a node that is not in it');
    return position;
  }

  /** A node and all that it dominates. Each join follows a block that its ways in break out of. */
  private tree(position: Position): void {
    const { e } = this;
    if (position.isLoop) {
      e.emit(e.chargeBudget);
      const changesFrame = ({ instruction }: Node) =>
        instruction && mayChangeFramePointer(instruction);
      const keepsFrame = e.path.windows.length > 0 && !graphs.bodyOf(position).some(changesFrame);
      e.path = e.path.intoLoop(keepsFrame ? [EBP] : []);
      this.loops.set(position, new Label());
    }
    if (!position.isLoop && position.joins.length === 0) return this.node(position);

    for (const join of position.joins) this.joins.set(join, { label: new Label() });
    let code = e.capture(() => this.node(position));
    for (const join of position.joins) {
      const { label, path } = this.joins.get(join) ?? {};
      if (!label || !path) throw new Error('a join was reached before its ways in');
      e.path = path;
      code = [w.block(label, code), e.capture(() => this.tree(join))];
    }
    const loop = this.loops.get(position);
    e.emit(loop ? w.loop(loop, code) : code);
  }

  private follow(from: Position, edge: Edge): void {
    const { e } = this;
    if (!edge.node) {
      return e.emit(e.exit(edge.pc, edge.exit === 'interpreted' ? e.bailLabel : e.leaveLabel));
    }
    const target = this.positionOf(edge.node);
    const loop = target.order <= from.order && this.loops.get(target);
    const join = this.joins.get(target);
    if (loop) {
      if (edge.selector !== undefined) e.emit(set(c.SELECTOR, edge.selector));
      e.emit(e.chargeBudget, w.jump(loop));
    } else if (join) {
      e.emit(e.chargeBudget, w.jump(join.label));
      e.path.uncounted = 0;
      if (join.path) join.path.meet(e.path);
      else join.path = e.path;
    } else {
      this.tree(target);
    }
  }

  private followIf(test: Code, from: Position, edge: Edge, hint?: Code): void {
    const { e } = this;
    const { path } = e;
    e.path = path.fork();
    e.emit(
      w.when(
        test,
        e.capture(() => this.follow(from, edge)),
        hint,
      ),
    );
    e.path = path;
  }

  private node(position: Position): void {
    const { e } = this;
    const { pc: eip, instruction, edges } = position.node;
    if (!instruction) {
      edges
        .slice(1)
        .forEach((edge, i) => this.followIf(w.eq(get(c.SELECTOR), i + 1), position, edge));
      return this.follow(position, edges[0]);
    }

    e.beginInstruction(eip, instruction, this.context.readsDevice(eip));
    this.checkBudget();
    this.context.claim(eip, instruction.length);
    this.checkPage(eip);
    this.checkPage((eip + instruction.length - 1) | 0);
    DEFINITIONS[instruction.mnemonic]?.(e, instruction);
    const { target, taken: test } = e;
    e.path.uncounted++;

    if (test) {
      const [taken, passed] = edges.map((edge) => edge.exit !== 'never-taken');
      const hint = taken === passed ? undefined : taken ? w.LIKELY : w.UNLIKELY;
      this.followIf(test, position, edges[0], hint);
      return this.follow(position, edges[1]);
    }
    const last = edges.at(-1);
    const returnsInside = instruction.mnemonic === 'ret' && edges.length === 1;
    if (target && !returnsInside) e.emit(noteTarget(eip, target));
    if (!last) return e.emit(e.exit(target ?? eip, e.leaveLabel));
    if (target) {
      // Code that follows an edge reuses the local that holds the target, but never comes back here.
      for (const edge of edges.slice(0, -1)) this.followIf(w.eq(target, edge.pc), position, edge);
      e.emit(w.when(w.ne(target, last.pc), e.exit(target, e.leaveLabel), w.UNLIKELY));
    }
    this.follow(position, last);
  }

  private checkBudget(): void {
    const { e } = this;
    if (e.path.untilBudgetCheck === 0) {
      e.bailIf(w.atMost(get(c.BUDGET), c.STRIDE + e.path.uncounted));
      e.path.untilBudgetCheck = c.STRIDE;
    }
    e.path.untilBudgetCheck--;
  }

  /** Fetching from another page goes through the TLB, and must find the code that was compiled. */
  private checkPage(linear: number): void {
    const { e, context } = this;
    const page = linear >>> 12;
    if (e.path.pages.includes(page)) return;
    e.path.pages = [...e.path.pages, page];
    const expected = context.codePageOf(page);
    const bound = tableEntry(l.CODE_TABLE + context.user * l.TABLE_BYTES, linear);
    const fetched = e.call('codePageAt', linear, context.user * l.ACCESS_USER);
    e.emit(w.when(w.ne(bound, expected), w.when(w.ne(fetched, expected), e.bail), w.UNLIKELY));
  }
}
