// Finds the loops and joins in a region's graph, which WebAssembly needs as nested blocks.
//
// Dominators are found as in Cooper, Harvey and Kennedy, "A Simple, Fast Dominance Algorithm". A loop
// with two ways in cannot be nested, so its offending edge is sent back through the root, which then
// chooses where to go on.

import type { Node } from '../x86/jit/region.js';

export interface Position {
  readonly node: Node;
  /** Its index in reverse postorder: an edge that does not lead to a higher one closes a loop. */
  order: number;
  dominator: Position | undefined;
  readonly predecessors: Position[];
  isLoop: boolean;
  isJoin: boolean;
  /** The joins that it immediately dominates, in order. */
  readonly joins: Position[];
}

function number(root: Node): Map<Node, Position> {
  const positions = new Map<Node, Position>();
  const postorder: Position[] = [];
  const visit = (node: Node): Position => {
    let position = positions.get(node);
    if (position) return position;
    position = {
      node,
      order: 0,
      dominator: undefined,
      predecessors: [],
      isLoop: false,
      isJoin: false,
      joins: [],
    };
    positions.set(node, position);
    for (const edge of node.edges) if (edge.node) visit(edge.node).predecessors.push(position);
    postorder.push(position);
    return position;
  };
  visit(root);
  return new Map(
    postorder
      .reverse()
      .map((position, order) => [position.node, Object.assign(position, { order })]),
  );
}

function commonDominator(a: Position, b: Position): Position {
  while (a !== b) {
    if (a.order > b.order) a = a.dominator ?? b;
    else b = b.dominator ?? a;
  }
  return a;
}

/** Once no loop has two ways in, edges that close loops have no say in who dominates: one pass does. */
function findDominators(positions: Iterable<Position>): void {
  for (const position of positions) {
    const forward = position.predecessors.filter(({ order }) => order < position.order);
    position.isLoop = forward.length < position.predecessors.length;
    position.isJoin = forward.length > 1;
    if (forward.length > 0) position.dominator = forward.reduce(commonDominator);
    if (position.isJoin) position.dominator?.joins.push(position);
  }
}

/** Returns whether it had to change the graph. */
function redirectSideEntries(root: Node, positions: Map<Node, Position>): boolean {
  let changed = false;
  for (const target of positions.values()) {
    if (!target.isLoop) continue;
    for (const source of target.predecessors) {
      if (source.order < target.order || commonDominator(source, target) === target) continue;
      let selector = root.edges.findIndex(({ node }) => node === target.node);
      if (selector < 0) selector = root.edges.push({ eip: target.node.eip, node: target.node }) - 1;
      for (const edge of source.node.edges) {
        if (edge.node === target.node) Object.assign(edge, { node: root, selector });
      }
      changed = true;
    }
  }
  return changed;
}

/** The nodes from which a loop's head can be reached again without leaving the loop. */
export function bodyOf(head: Position): Node[] {
  const body = new Set([head]);
  for (const { predecessors, order } of body) {
    for (const source of predecessors) {
      if (order !== head.order || source.order >= order) body.add(source);
    }
  }
  return [...body].map(({ node }) => node);
}

export function findStructure(root: Node): Map<Node, Position> {
  for (;;) {
    const positions = number(root);
    findDominators(positions.values());
    if (!redirectSideEntries(root, positions)) return positions;
  }
}
