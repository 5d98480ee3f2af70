// Chooses the instructions of a region, among those that have been seen to run from an entry point. A
// small one goes to the end of its function, with small callees copied in. A large one also follows the
// calls and returns of a chain of small ones. The result is a graph with a node an instruction.

import { Node, type Edge } from '../../jit/graph.js';
import { RELATIVE, type Instruction } from '../cpu/decode.js';
import type { Profile } from './profile.js';

const LARGE_NODES = 1400;
const SMALL_NODES = 320;
/** The most instructions that a callee may have, with its own callees, to be copied in. */
const MAX_INLINED = 64;
/** The share of a hot block's visits that a branch's way needs to be taken in. */
const WARMTH = 1 / 64;
/** An indirect call that goes to more places than this is followed only along a chain. */
const FEW_CALLEES = 2;
const MAX_RECURSIONS = 4;

export interface CodeSource {
  /** Undefined where the interpreter must run it. */
  instructionAt(pc: number): Instruction | undefined;
  readonly profile: Profile;
}

/** One copy of a function's body. */
interface Frame {
  nodes: Map<number, Node<Instruction>>;
  /** Whether room has been set aside for all of it. */
  reserved?: boolean;
  caller?: { frame: Frame; returnTo: number };
}

function directTarget(pc: number, { a, length }: Instruction): number | undefined {
  return a.kind === RELATIVE ? (pc + length + a.value) | 0 : undefined;
}

/** `chain` has the entry points of the regions that a large one takes in. */
export function chooseRegion(
  source: CodeSource,
  entry: number,
  chain: readonly number[],
): Node<Instruction> {
  const room = chain.length > 0 ? LARGE_NODES : SMALL_NODES;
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
      if (!instruction || ++size > MAX_INLINED) return Infinity;
      const { mnemonic } = instruction;
      const target = directTarget(pc, instruction);
      const next = (pc + instruction.length) | 0;
      if (mnemonic === 'ret') continue;
      if (mnemonic === 'jmp' || mnemonic === 'call') {
        if (target === undefined || sizes.size > room) return Infinity;
        if (mnemonic === 'call') size += inlinedSize(target);
        reached.add(mnemonic === 'call' ? next : target);
      } else if (target === undefined) {
        reached.add(next);
      } else {
        for (const way of [target, next]) if (source.profile.hasRun(way, WARMTH)) reached.add(way);
      }
    }
    if (size <= MAX_INLINED) sizes.set(start, size);
    return size <= MAX_INLINED ? size : Infinity;
  }

  function edgeTo(pc: number, frame: Frame): Edge<Instruction> {
    let node = frame.nodes.get(pc);
    if (node) return { pc, node };
    const instruction = source.instructionAt(pc);
    if (!instruction) return { pc, exit: 'interpreted' };
    if (!frame.reserved && reserved++ >= room) return { pc };
    node = new Node(pc, instruction);
    frame.nodes.set(pc, node);
    waiting.push([node, frame]);
    return { pc, node };
  }

  function callEdge(target: number, returnTo: number, frame: Frame): Edge<Instruction> {
    // Recursion to the entry is a loop, and so is the return from it.
    if (frame === outermost && target === entry) {
      if (source.profile.hasRun(returnTo, 0)) recursions.push(edgeTo(returnTo, frame));
      return edgeTo(target, frame);
    }
    const caller = { frame, returnTo };
    const size = frame.reserved ? 0 : inlinedSize(target);
    if (reserved + size <= room) {
      reserved += size;
      return edgeTo(target, { nodes: new Map(), reserved: true, caller });
    }
    return chain.includes(target) ? edgeTo(target, { nodes: new Map(), caller }) : { pc: target };
  }

  function edgesOf(pc: number, instruction: Instruction, frame: Frame): Edge<Instruction>[] {
    const target = directTarget(pc, instruction);
    const guesses = (
      most: number,
      edgeFor: (to: number) => Edge<Instruction>,
    ): Edge<Instruction>[] => {
      const seen = source.profile.targetsOf(pc);
      const targets = seen.length > most ? seen.filter((to) => chain.includes(to)) : seen;
      return targets.map(edgeFor).filter(({ node }) => node);
    };
    const next = (pc + instruction.length) | 0;
    switch (instruction.mnemonic) {
      case 'jcc':
        return [target ?? next, next].map((way) =>
          source.profile.hasRun(way, WARMTH)
            ? edgeTo(way, frame)
            : { pc: way, exit: 'never-taken' },
        );
      case 'jmp':
        return target === undefined
          ? guesses(Infinity, (to) => edgeTo(to, frame))
          : [edgeTo(target, frame)];
      case 'call':
        return target === undefined
          ? guesses(FEW_CALLEES, (to) => callEdge(to, next, frame))
          : [callEdge(target, next, frame)];
      case 'ret':
        if (frame.caller) return [edgeTo(frame.caller.returnTo, frame.caller.frame)];
        return chain.length > 0 ? guesses(0, (to) => edgeTo(to, frame)) : [];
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
  for (const node of returns)
    if (node.edges.length === 0) node.edges = sites.map((site) => ({ ...site }));
  return root;
}
