// From something that the guest did to the condition that decided it, and to what that tested.

import type { Input } from '../../../gdbstub/arch/index.js';
import { checksPassed, placeOfCheck, refusal, type Check } from '../checks.js';
import type { Call } from '../events.js';
import type { Visit } from './past.js';
import { tell, type Story } from './story.js';
import { number, type Teller } from './teller.js';
import { NEARBY_STEPS, type Follower } from './follower.js';
import { follow, readingsOf, type Trail } from './trail.js';

const MAX_NESTING = 3;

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
    await follow(teller.follower, visit, input.pointer),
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
    const trail = await follow(follower, visit, [operand]);
    const isMasked = trail.links[0]?.move.kind === 'compute' && !trail.links[0].reading;
    const words = `The ${isMasked ? 'value' : number(operand.value)} that was tested in ${place}`;
    const other = visit.user ? operands.find((each) => each !== operand) : undefined;
    const expected = other && Number(BigInt.asIntN(32, other.value));
    const own = await tell(teller, { words, expected, line: place, inProgram: visit.user }, trail);
    const story = own.isCause ? own : ((await causeBehindPointer(teller, trail)) ?? own);
    const inner = depth > 1 && !story.isTelling && (await conditionBehind(follower, trail, visit));
    const ofResult =
      visit.user && !story.isCause ? await storiesOfResult(teller, trail, story) : [];
    if (inner) stories.push(...(await storiesOfCondition(teller, inner, depth - 1)));
    else if (ofResult.length > 0) stories.push(...ofResult);
    else if (story.isTelling) stories.push(story);
  }
  return stories;
}

/** A line about a check, and then what that tested. A cause behind it goes first. */
export async function storyOfCheck(teller: Teller, check: Check, line: string): Promise<Story> {
  const stories = await storiesOfCondition(teller, await teller.follower.past.visit(check.step), 1);
  const cause = stories.find(({ isCause }) => isCause);
  if (cause) return { ...cause, lines: [...cause.lines, line] };
  const lines = [line, ...stories.flatMap((story) => story.lines.slice(0, 2))];
  return { lines, step: check.step, isCause: false, isTelling: true };
}

export async function storiesOfRefusal(teller: Teller, call: Call): Promise<Story[]> {
  const { evidence } = teller;
  const { say } = evidence;
  const check = await refusal(evidence, call);
  if (!check) return [];
  const refused = `${await say.call(call, true)} (${await say.inProgram(call.stack)}) was refused`;
  return [
    await storyOfCheck(teller, check, `${refused} in ${await placeOfCheck(evidence, check)}.`),
  ];
}

/** For a trail that ends at a system call's constant result: the checks that led the kernel to it. */
export async function storiesOfResult(teller: Teller, trail: Trail, told: Story): Promise<Story[]> {
  const { follower, evidence } = teller;
  const origin = trail.links.at(-1);
  const call = origin && trail.end === 'constant' && follower.callAt(origin.visit);
  if (!call || `${call.returned?.result}` !== number(origin.value)) return [];
  if (call.returned?.result === -1) return storiesOfRefusal(teller, call);
  const passed = told.isTelling ? [] : await checksPassed(evidence, call);
  if (passed.length === 0) return [];
  const result = `${await evidence.say.call(call, true)} (${await evidence.say.inProgram(call.stack)})`;
  const lines = [
    `The result that the program then tested was that of ${result}, set in ${await teller.lineOf(origin.visit)}.`,
    ...passed,
  ];
  return [{ lines, step: call.step, isCause: false, isTelling: true }];
}
