// Chooses the instructions of a region: all that has been seen to run from an entry point to the end
// of its function, with small callees copied in. The result is a graph with a node an instruction.

import { RELATIVE, type Instruction } from '../cpu/decode.js';

export interface Reach {
  readonly nodes: number;
  /** The most instructions that a callee may have, with its own callees, to be copied in. */
  readonly inlined: number;
}

/** A region is first made small, which is quick. One that is entered very often is made again. */
export const NEAR: Reach = { nodes: 320, inlined: 64 };
export const FAR: Reach = { nodes: 1000, inlined: 600 };

const MAX_RECURSIONS = 4;

export interface Edge {
  readonly eip: number;
  /** Undefined if the edge leaves the region. */
  node?: Node;
  /** Why it leaves, if not because the region had to end somewhere. */
  exit?: 'never-taken' | 'interpreted';
  /** For an edge to the root: which of the root's own edges to follow. */
  selector?: number;
}

export class Node {
  /** For `jcc`, the taken edge comes first. For an indirect branch, each is a guess to check. */
  edges: Edge[] = [];

  /** Only the root has no instruction. */
  constructor(
    readonly eip: number,
    readonly instruction?: Instruction,
  ) {}
}

export interface CodeSource {
  /** Undefined where the interpreter must run it. */
  instructionAt(eip: number): Instruction | undefined;
  hasRun(eip: number): boolean;
  /** Some of the places to which an indirect jump or call has gone. */
  targetsOf(eip: number): number[];
}

/** One copy of a function's body. */
interface Frame {
  nodes: Map<number, Node>;
  caller?: { frame: Frame; returnTo: number };
}

function directTarget(eip: number, { a, length }: Instruction): number | undefined {
  return a.kind === RELATIVE ? (eip + length + a.value) | 0 : undefined;
}

export function chooseRegion(source: CodeSource, entry: number, reach: Reach): Node {
  const waiting: [Node, Frame][] = [];
  const sizes = new Map<number, number>();
  const outermost: Frame = { nodes: new Map() };
  /** The outermost function's own `ret`s, and where they go after it has called itself. */
  const returns: Node[] = [];
  const recursions: Edge[] = [];
  let promised = 0;

  /** A function's size with its callees; Infinity if it is too large, recursive or not all compiled. */
  function inlinedSize(start: number): number {
    const known = sizes.get(start);
    if (known !== undefined) return known;
    sizes.set(start, Infinity);
    const reached = new Set([start]);
    let size = 0;
    for (const eip of reached) {
      const instruction = source.instructionAt(eip);
      if (!instruction || ++size > reach.inlined) return Infinity;
      const { mnemonic } = instruction;
      const target = directTarget(eip, instruction);
      const next = (eip + instruction.length) | 0;
      if (mnemonic === 'ret') continue;
      if (mnemonic === 'jmp' || mnemonic === 'call') {
        if (target === undefined || sizes.size > reach.nodes) return Infinity;
        if (mnemonic === 'call') size += inlinedSize(target);
        reached.add(mnemonic === 'call' ? next : target);
      } else if (target === undefined) {
        reached.add(next);
      } else {
        for (const way of [target, next]) if (source.hasRun(way)) reached.add(way);
      }
    }
    if (size <= reach.inlined) sizes.set(start, size);
    return size <= reach.inlined ? size : Infinity;
  }

  function edgeTo(eip: number, frame: Frame): Edge {
    let node = frame.nodes.get(eip);
    if (node) return { eip, node };
    const instruction = source.instructionAt(eip);
    if (!instruction) return { eip, exit: 'interpreted' };
    if (frame === outermost && promised++ >= reach.nodes) return { eip };
    node = new Node(eip, instruction);
    frame.nodes.set(eip, node);
    waiting.push([node, frame]);
    return { eip, node };
  }

  function callEdge(target: number, returnTo: number, frame: Frame): Edge {
    const size = inlinedSize(target);
    if (frame === outermost) {
      // Recursion to the entry is a loop, and so is the return from it.
      if (target === entry) {
        if (source.hasRun(returnTo)) recursions.push(edgeTo(returnTo, frame));
        return edgeTo(target, frame);
      }
      if (promised + size > reach.nodes) return { eip: target };
      promised += size;
    }
    return edgeTo(target, { nodes: new Map(), caller: { frame, returnTo } });
  }

  function edgesOf(eip: number, instruction: Instruction, frame: Frame): Edge[] {
    const target = directTarget(eip, instruction);
    const guesses = (edgeFor: (guess: number) => Edge): Edge[] =>
      source
        .targetsOf(eip)
        .map(edgeFor)
        .filter(({ node }) => node);
    const next = (eip + instruction.length) | 0;
    switch (instruction.mnemonic) {
      case 'jcc':
        return [target ?? next, next].map((way) =>
          source.hasRun(way) ? edgeTo(way, frame) : { eip: way, exit: 'never-taken' },
        );
      case 'jmp':
        return target === undefined ? guesses((to) => edgeTo(to, frame)) : [edgeTo(target, frame)];
      case 'call':
        return target === undefined
          ? guesses((to) => callEdge(to, next, frame))
          : [callEdge(target, next, frame)];
      case 'ret':
        return frame.caller ? [edgeTo(frame.caller.returnTo, frame.caller.frame)] : [];
      default:
        return [edgeTo(next, frame)];
    }
  }

  const root = new Node(entry);
  root.edges = [edgeTo(entry, outermost)];
  for (const [node, frame] of waiting) {
    if (node.instruction) node.edges = edgesOf(node.eip, node.instruction, frame);
    if (frame === outermost && node.instruction?.mnemonic === 'ret') returns.push(node);
  }
  const sites = recursions.filter(({ node }) => node).slice(0, MAX_RECURSIONS);
  for (const node of returns) node.edges = sites.map((site) => ({ ...site }));
  return root;
}
