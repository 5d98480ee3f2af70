// A region's graph, and the loops and joins in it, which WebAssembly needs as nested blocks.
//
// Dominators are found as in Cooper, Harvey and Kennedy, "A Simple, Fast Dominance Algorithm". A loop
// with two ways in cannot be nested, so its offending edge is sent back through the root, which then
// chooses where to go on.

export interface Edge<I> {
  readonly pc: number;
  /** Undefined if the edge leaves the region. */
  node?: Node<I>;
  /** Why it leaves, if not because the region had to end somewhere. */
  exit?: 'never-taken' | 'interpreted';
  /** For an edge to the root: which of the root's own edges to follow. */
  selector?: number;
}

/** One instruction, of an architecture's own type `I`. */
export class Node<I> {
  /** A conditional branch's taken edge comes first. An indirect branch's are guesses to check. */
  edges: Edge<I>[] = [];

  /** Only the root has no instruction. */
  constructor(
    readonly pc: number,
    readonly instruction?: I,
  ) {}
}

export class Position<I> {
  /** Its index in reverse postorder: an edge that does not lead to a higher one closes a loop. */
  order = 0;
  dominator: Position<I> | undefined = undefined;
  readonly predecessors: Position<I>[] = [];
  isLoop = false;
  isJoin = false;
  /** The joins that it immediately dominates, in order. */
  readonly joins: Position<I>[] = [];

  constructor(readonly node: Node<I>) {}
}

function number<I>(root: Node<I>): Map<Node<I>, Position<I>> {
  const positions = new Map<Node<I>, Position<I>>();
  const postorder: Position<I>[] = [];
  const visit = (node: Node<I>): Position<I> => {
    let position = positions.get(node);
    if (position) return position;
    position = new Position(node);
    positions.set(node, position);
    for (const edge of node.edges) if (edge.node) visit(edge.node).predecessors.push(position);
    postorder.push(position);
    return position;
  };
  visit(root);
  postorder.reverse().forEach((position, order) => (position.order = order));
  return new Map(postorder.map((position) => [position.node, position]));
}

function commonDominator<I>(a: Position<I>, b: Position<I>): Position<I> {
  while (a !== b) {
    if (a.order > b.order) a = a.dominator ?? b;
    else b = b.dominator ?? a;
  }
  return a;
}

/** Once no loop has two ways in, edges that close loops have no say in who dominates: one pass does. */
function findDominators<I>(positions: Iterable<Position<I>>): void {
  for (const position of positions) {
    const forward = position.predecessors.filter(({ order }) => order < position.order);
    position.isLoop = forward.length < position.predecessors.length;
    position.isJoin = forward.length > 1;
    if (forward.length > 0) position.dominator = forward.reduce(commonDominator);
    if (position.isJoin) position.dominator?.joins.push(position);
  }
}

/** Returns whether it had to change the graph. */
function redirectSideEntries<I>(root: Node<I>, positions: Map<Node<I>, Position<I>>): boolean {
  let changed = false;
  for (const target of positions.values()) {
    if (!target.isLoop) continue;
    for (const source of target.predecessors) {
      if (source.order < target.order || commonDominator(source, target) === target) continue;
      let selector = root.edges.findIndex(({ node }) => node === target.node);
      if (selector < 0) selector = root.edges.push({ pc: target.node.pc, node: target.node }) - 1;
      for (const edge of source.node.edges) {
        if (edge.node === target.node) Object.assign(edge, { node: root, selector });
      }
      changed = true;
    }
  }
  return changed;
}

/** The nodes from which a loop's head can be reached again without leaving the loop. */
export function bodyOf<I>(head: Position<I>): Node<I>[] {
  const body = new Set([head]);
  for (const { predecessors, order } of body) {
    for (const source of predecessors) {
      if (order !== head.order || source.order >= order) body.add(source);
    }
  }
  return [...body].map(({ node }) => node);
}

export function findStructure<I>(root: Node<I>): Map<Node<I>, Position<I>> {
  for (;;) {
    const positions = number(root);
    findDominators(positions.values());
    if (!redirectSideEntries(root, positions)) return positions;
  }
}
