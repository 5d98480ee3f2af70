// Chooses the code of a region: all that has often run from an entry point to the end of its
// function, with small callees copied in. The result is a graph with a node for each basic block.

import { Node, type Edge } from '../../jit/graph.js';
import { transfers, type Instruction } from '../cpu/decode.js';
import { REGION_RESERVE } from '../layout.js';

const MAX_INSTRUCTIONS = 500;
/** The most instructions that a callee may have, with its own callees, to be copied in. */
const MAX_INLINED = 200;
/** Compiled code names addresses by their distance from its own, in 25 bits. */
const REACH = 1 << 22;
const RA = 1;

/** Instructions in one page, of which only the last may transfer control. */
export interface Block {
  readonly instructions: Instruction[];
  /** The addresses of the last instruction, and of the one after it. */
  readonly last: number;
  readonly end: number;
  /** Where the last instruction jumps to, unless that is only known at run time. */
  readonly target: number | undefined;
}

export interface CodeSource {
  /** Undefined where the interpreter must run it. */
  instructionAt(pc: number): Instruction | undefined;
  isWarm(pc: number): boolean;
}

/** One copy of a function's body. */
interface Frame {
  nodes: Map<number, Node<Block>>;
  caller?: { frame: Frame; returnTo: number };
}

function readBlock(source: CodeSource, start: number, limit = Infinity): Block | undefined {
  const instructions = [];
  let [last, end] = [start, start];
  while (
    end < limit &&
    instructions.length < REGION_RESERVE &&
    (end === start || end % 4096 !== 0)
  ) {
    const instruction = source.instructionAt(end);
    if (!instruction) break;
    instructions.push(instruction);
    [last, end] = [end, end + instruction.length];
    if (!transfers(instruction)) continue;
    // A loop gets a block of its own, so that its first iteration is not compiled apart.
    const head = last + instruction.imm;
    if (instruction.format === 'B' && head > start && head <= last)
      return readBlock(source, start, head);
    break;
  }
  if (instructions.length === 0) return undefined;
  return { instructions, last, end, target: targetOf(instructions, last) };
}

function targetOf(instructions: Instruction[], last: number): number | undefined {
  const { name, rs1, imm } = instructions.at(-1)!;
  if (name !== 'jalr') return last + imm;
  // A call that the linker has not shortened.
  const before = instructions.at(-2);
  const isPair = before?.name === 'auipc' && before.rd === rs1 && rs1 !== 0;
  return isPair && Math.abs(before.imm) < REACH
    ? last - before.length + before.imm + imm
    : undefined;
}

export function chooseRegion(source: CodeSource, entry: number): Node<Block> {
  const blocks = new Map<number, Block | undefined>();
  const sizes = new Map<number, number>();
  const waiting: [Node<Block>, Frame][] = [];
  const outermost: Frame = { nodes: new Map() };
  let reserved = 0;

  function blockAt(pc: number): Block | undefined {
    if (!blocks.has(pc))
      blocks.set(pc, Math.abs(pc - entry) < REACH ? readBlock(source, pc) : undefined);
    return blocks.get(pc);
  }

  /** A function's size with its callees; Infinity if it is too large, recursive or not all compiled. */
  function inlinedSize(start: number): number {
    const known = sizes.get(start);
    if (known !== undefined) return known;
    sizes.set(start, Infinity);
    const reached = new Set([start]);
    let size = 0;
    for (const pc of reached) {
      const block = blockAt(pc);
      if (!block || sizes.size > MAX_INLINED) return Infinity;
      const { instructions, target, end } = block;
      const last = instructions.at(-1)!;
      size += instructions.length;
      if (target === undefined) {
        if (last.rd !== 0 || last.rs1 !== RA) return Infinity;
      } else if (last.format === 'B') {
        for (const way of [target, end]) if (source.isWarm(way)) reached.add(way);
      } else if (transfers(last) && last.rd === 0) {
        reached.add(target);
      } else {
        if (transfers(last)) size += inlinedSize(target);
        reached.add(end);
      }
      if (size > MAX_INLINED) return Infinity;
    }
    sizes.set(start, size);
    return size;
  }

  function edgeTo(pc: number, frame: Frame): Edge<Block> {
    let node = frame.nodes.get(pc);
    if (node) return { pc, node };
    const block = blockAt(pc);
    if (!block) return { pc, exit: 'interpreted' };
    if (frame === outermost) {
      if (reserved >= MAX_INSTRUCTIONS) return { pc };
      reserved += block.instructions.length;
    }
    node = new Node(pc, block);
    frame.nodes.set(pc, node);
    waiting.push([node, frame]);
    return { pc, node };
  }

  function callEdge(target: number, returnTo: number, frame: Frame): Edge<Block> {
    const size = inlinedSize(target);
    if (frame === outermost) {
      if (reserved + size > MAX_INSTRUCTIONS) return { pc: target };
      reserved += size;
    }
    return edgeTo(target, { nodes: new Map(), caller: { frame, returnTo } });
  }

  function edgesOf({ instructions, target, end }: Block, frame: Frame): Edge<Block>[] {
    const last = instructions.at(-1)!;
    if (!transfers(last)) return [edgeTo(end, frame)];
    if (target === undefined) {
      return frame.caller ? [edgeTo(frame.caller.returnTo, frame.caller.frame)] : [];
    }
    if (last.format === 'B') {
      return [target, end].map((pc) =>
        source.isWarm(pc) ? edgeTo(pc, frame) : { pc, exit: 'never-taken' },
      );
    }
    return [last.rd === 0 ? edgeTo(target, frame) : callEdge(target, end, frame)];
  }

  const root = new Node<Block>(entry);
  root.edges = [edgeTo(entry, outermost)];
  for (const [node, frame] of waiting) node.edges = edgesOf(node.instruction!, frame);
  return root;
}
