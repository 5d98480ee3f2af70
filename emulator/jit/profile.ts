// What the interpreter has seen run, which decides what is compiled, and when. Addresses share slots,
// so each answer is a guess: it may choose a speed, never a result.

/** Compiling an instruction costs about as much as interpreting it this often. */
const HOT_THRESHOLD = 200;
const SLOTS = 1 << 17;

const slotOf = (pc: number): number => (pc ^ (pc >>> 15)) & (SLOTS - 1);

export class Profile {
  /** How often the interpreter has begun a block at each address. */
  private readonly visits = new Uint16Array(SLOTS);
  /** For each branch, the last two places where the interpreter went on after it. */
  private readonly targets = new Int32Array(2 * SLOTS);

  constructor(private readonly threshold = HOT_THRESHOLD) {}

  /** Counts a visit to a block that has no region. Returns whether it is time to compile one. */
  visit(pc: number): boolean {
    if (++this.visits[slotOf(pc)] < this.threshold) return false;
    this.visits[slotOf(pc)] = 1;
    return true;
  }

  markAsRun(pc: number): void {
    this.visits[slotOf(pc)] ||= 1;
  }

  hasRun(pc: number): boolean {
    return this.visits[slotOf(pc)] !== 0;
  }

  noteTarget(from: number, to: number): void {
    const { targets } = this;
    const at = 2 * slotOf(from);
    if (targets[at] === to) return;
    targets[at + 1] = targets[at];
    targets[at] = to;
  }

  /** Some of the places to which an indirect jump or call has gone. */
  targetsOf(pc: number): number[] {
    return [1, 0].map((way) => this.targets[2 * slotOf(pc) + way]).filter((to) => to !== 0);
  }
}
