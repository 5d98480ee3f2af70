// From something that the guest did to the condition that decided it, and to what that tested.

import type { Input } from '../../../gdbstub/arch/index.js';
import { refusal } from '../checks.js';
import type { Visit } from './past.js';
import { tell, type Story } from './story.js';
import { number, type Teller } from './teller.js';
import { NEARBY_STEPS, readingsOf, type Follower, type Trail } from './trail.js';

const MAX_NESTING = 3;
const STRAIGHT_STEPS = 6;

/** The values that a condition compared. With flags, they are those of the instruction that set them. */
async function operandsOf(follower: Follower, condition: Visit): Promise<[Visit, Input[]]> {
  const { tested } = condition.flow;
  const [first] = tested;
  if (!first || !('register' in first) || first.register !== 'flags') return [condition, tested];
  const writer = await follower.writerOf(condition, first.register, NEARBY_STEPS);
  return writer ? [writer.visit, writer.move.from] : [condition, []];
}

/** A callee that returns a constant, such as 0 or -1, has a condition of its own behind it. */
async function conditionBehind(
  follower: Follower,
  trail: Trail,
  at: Visit,
): Promise<Visit | undefined> {
  const origin = trail.links.at(-1)?.visit;
  const onlyStack = readingsOf(trail).every(({ area }) => area === 'stack');
  if (!origin || trail.end !== 'constant' || !onlyStack || origin.cpu !== at.cpu) return undefined;
  const file = await follower.fileOf(at);
  if (origin.user !== at.user || file?.functionAt(origin.pc) === file?.functionAt(at.pc))
    return undefined;
  return origin.sp < at.sp ? follower.lastCondition(at.step, [origin.pc]) : undefined;
}

/** A sound word may have been read through a damaged pointer. That is told only if it has a cause. */
async function causeBehindPointer(teller: Teller, trail: Trail): Promise<Story | undefined> {
  const reading = readingsOf(trail).find(({ area }) => area !== 'stack');
  if (!reading || reading.visit.user || !('address' in reading.input)) return undefined;
  const { visit, input } = reading;
  const words = `The pointer that was followed in ${await teller.lineOf(visit)}`;
  const story = await tell(
    teller,
    { words, inProgram: false },
    await teller.follower.follow(visit, input.pointer),
  );
  return story.isCause ? story : undefined;
}

/** The stories of what a condition tested, where they are worth telling. */
export async function storiesOfCondition(
  teller: Teller,
  condition: Visit,
  depth = MAX_NESTING,
): Promise<Story[]> {
  const { follower } = teller;
  const [visit, operands] = await operandsOf(follower, condition);
  const place = (await teller.lineOf(condition)) || 'its last condition';
  const stories: Story[] = [];
  for (const operand of operands) {
    const trail = await follower.follow(visit, [operand]);
    const isMasked = trail.links[0]?.move.kind === 'compute' && !trail.links[0].reading;
    const words = `The ${isMasked ? 'value' : number(operand.value)} that was tested in ${place}`;
    const other = visit.user ? operands.find((each) => each !== operand) : undefined;
    const expected = other && Number(BigInt.asIntN(32, other.value));
    const own = await tell(teller, { words, expected, line: place, inProgram: visit.user }, trail);
    const story = own.isCause ? own : ((await causeBehindPointer(teller, trail)) ?? own);
    const inner = depth > 1 && !story.isTelling && (await conditionBehind(follower, trail, visit));
    if (inner) stories.push(...(await storiesOfCondition(teller, inner, depth - 1)));
    else if (story.isTelling) stories.push(story);
    else stories.push(...(await storiesOfRefusal(teller, trail)));
  }
  return stories;
}

/** The branch that led straight to an instruction, with no call in between. */
async function conditionJustBefore(follower: Follower, visit: Visit): Promise<Visit | undefined> {
  const condition = await follower.lastCondition(visit.step, [visit.pc]);
  return condition && visit.step - condition.step <= STRAIGHT_STEPS ? condition : undefined;
}

/** For a trail that ends at the -1 of a system call: what the check that refused it tested. */
export async function storiesOfRefusal(teller: Teller, { links, end }: Trail): Promise<Story[]> {
  const { follower, evidence } = teller;
  const origin = links.at(-1);
  const call = origin && end === 'constant' && follower.callAt(origin.visit);
  if (!call || call.returned?.result !== -1 || number(origin.value) !== '-1') return [];
  const check =
    (await refusal(evidence, call)) ?? (await conditionJustBefore(follower, origin.visit));
  if (!check) return [];
  const stories = await storiesOfCondition(teller, await follower.past.visit(check.step), 1);
  const { say } = evidence;
  const refused = `${await say.call(call, true)} (${await say.inProgram(call.stack)}) was refused ${await teller.where(check.step, 2, false)}.`;
  return stories.map((story, index) => ({
    ...story,
    lines: index === 0 && !story.isCause ? [refused, ...story.lines] : [...story.lines, refused],
  }));
}
