// Chooses the instructions of a region: all that has been seen to run from an entry point to the end
// of its function, with small callees copied in. The result is a graph with a node an instruction.

import { Node, type Edge } from '../../jit/graph.js';
import { RELATIVE, type Instruction } from '../cpu/decode.js';
import type { Profile } from './profile.js';

export interface RegionLimits {
  readonly nodes: number;
  /** The most instructions that a callee may have, with its own callees, to be copied in. */
  readonly inlined: number;
  /** The share of a hot block's visits that a branch's way needs to be taken in. */
  readonly warmth: number;
}

/** A region is first made small, which is quick. One that is entered very often is made again. */
export const SMALL_REGION: RegionLimits = { nodes: 320, inlined: 64, warmth: 1 / 64 };
export const LARGE_REGION: RegionLimits = { nodes: 1000, inlined: 600, warmth: 0 };

const MAX_RECURSIONS = 4;

export interface CodeSource {
  /** Undefined where the interpreter must run it. */
  instructionAt(pc: number): Instruction | undefined;
  readonly profile: Profile;
}

/** One copy of a function's body. */
interface Frame {
  nodes: Map<number, Node<Instruction>>;
  caller?: { frame: Frame; returnTo: number };
}

function directTarget(pc: number, { a, length }: Instruction): number | undefined {
  return a.kind === RELATIVE ? (pc + length + a.value) | 0 : undefined;
}

export function chooseRegion(
  source: CodeSource,
  entry: number,
  limits: RegionLimits,
): Node<Instruction> {
  const waiting: [Node<Instruction>, Frame][] = [];
  const sizes = new Map<number, number>();
  const outermost: Frame = { nodes: new Map() };
  /** The outermost function's own `ret`s, and where they go after it has called itself. */
  const returns: Node<Instruction>[] = [];
  const recursions: Edge<Instruction>[] = [];
  let reserved = 0;

  /** A function's size with its callees; Infinity if it is too large, recursive or not all compiled. */
  function inlinedSize(start: number): number {
    const known = sizes.get(start);
    if (known !== undefined) return known;
    sizes.set(start, Infinity);
    const reached = new Set([start]);
    let size = 0;
    for (const pc of reached) {
      const instruction = source.instructionAt(pc);
      if (!instruction || ++size > limits.inlined) return Infinity;
      const { mnemonic } = instruction;
      const target = directTarget(pc, instruction);
      const next = (pc + instruction.length) | 0;
      if (mnemonic === 'ret') continue;
      if (mnemonic === 'jmp' || mnemonic === 'call') {
        if (target === undefined || sizes.size > limits.nodes) return Infinity;
        if (mnemonic === 'call') size += inlinedSize(target);
        reached.add(mnemonic === 'call' ? next : target);
      } else if (target === undefined) {
        reached.add(next);
      } else {
        for (const way of [target, next])
          if (source.profile.hasRun(way, limits.warmth)) reached.add(way);
      }
    }
    if (size <= limits.inlined) sizes.set(start, size);
    return size <= limits.inlined ? size : Infinity;
  }

  function edgeTo(pc: number, frame: Frame): Edge<Instruction> {
    let node = frame.nodes.get(pc);
    if (node) return { pc, node };
    const instruction = source.instructionAt(pc);
    if (!instruction) return { pc, exit: 'interpreted' };
    if (frame === outermost && reserved++ >= limits.nodes) return { pc };
    node = new Node(pc, instruction);
    frame.nodes.set(pc, node);
    waiting.push([node, frame]);
    return { pc, node };
  }

  function callEdge(target: number, returnTo: number, frame: Frame): Edge<Instruction> {
    const size = inlinedSize(target);
    if (frame === outermost) {
      // Recursion to the entry is a loop, and so is the return from it.
      if (target === entry) {
        if (source.profile.hasRun(returnTo, 0)) recursions.push(edgeTo(returnTo, frame));
        return edgeTo(target, frame);
      }
      if (reserved + size > limits.nodes) return { pc: target };
      reserved += size;
    }
    return edgeTo(target, { nodes: new Map(), caller: { frame, returnTo } });
  }

  function edgesOf(pc: number, instruction: Instruction, frame: Frame): Edge<Instruction>[] {
    const target = directTarget(pc, instruction);
    const guesses = (edgeFor: (guess: number) => Edge<Instruction>): Edge<Instruction>[] =>
      source.profile
        .targetsOf(pc)
        .map(edgeFor)
        .filter(({ node }) => node);
    const next = (pc + instruction.length) | 0;
    switch (instruction.mnemonic) {
      case 'jcc':
        return [target ?? next, next].map((way) =>
          source.profile.hasRun(way, limits.warmth)
            ? edgeTo(way, frame)
            : { pc: way, exit: 'never-taken' },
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

  const root = new Node<Instruction>(entry);
  root.edges = [edgeTo(entry, outermost)];
  for (const [node, frame] of waiting) {
    if (node.instruction) node.edges = edgesOf(node.pc, node.instruction, frame);
    if (frame === outermost && node.instruction?.mnemonic === 'ret') returns.push(node);
  }
  const sites = recursions.filter(({ node }) => node).slice(0, MAX_RECURSIONS);
  for (const node of returns) node.edges = sites.map((site) => ({ ...site }));
  return root;
}
