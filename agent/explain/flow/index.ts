// Where did this value come from? Each question starts from one kind of failure, and adds what it
// finds to the account of the symptom. A store that is wrong in itself goes first.

import type { Cause, Evidence } from '../diagnosis.js';
import type { Call, Fault } from '../events.js';
import type { WrongOutput } from '../locate.js';
import { who } from '../wording.js';
import { storiesOfCondition } from './conditions.js';
import { pageWithoutMemory, storyOfFault, storyOfPointer } from './faults.js';
import { storiesOfOutput } from './output.js';
import { TooFar } from './past.js';
import type { Story } from './story.js';
import { Teller } from './teller.js';

const MAX_STORIES = 2;
/** Hints: what kernels call the function that ends a process. */
const EXITS = ['exit', 'kexit', 'process_exit', 'proc_exit'];

async function ask(
  evidence: Evidence,
  question: (teller: Teller) => Promise<(Story | undefined)[]>,
): Promise<Story[]> {
  try {
    const stories = (await question(new Teller(evidence))).filter((story) => story?.isTelling);
    const cause = stories.find((story) => story?.isCause);
    return cause ? [cause] : (stories as Story[]).slice(0, MAX_STORIES);
  } catch (thrown) {
    if (thrown instanceof TooFar) return [];
    throw thrown;
  }
}

function joined(symptom: Cause, stories: Story[]): Cause {
  const lines = [...new Set(stories.flatMap((story) => story.lines))];
  if (!stories[0]?.isCause) return { ...symptom, lines: [...symptom.lines, ...lines] };
  return { lines: [lines[0], ...symptom.lines, ...lines.slice(1)], step: stories[0].step };
}

export async function withOriginOfFault(
  evidence: Evidence,
  fault: Fault,
  symptom: Cause,
): Promise<Cause> {
  return joined(
    symptom,
    await ask(evidence, async (teller) => [await storyOfFault(teller, fault)]),
  );
}

/** For an access through a bad pointer that did not fault. */
export async function withOriginOfPointer(
  evidence: Evidence,
  access: { step: number; address: number },
  symptom: Cause,
): Promise<Cause> {
  return joined(
    symptom,
    await ask(evidence, async (teller) => [await storyOfPointer(teller, access, access.address)]),
  );
}

async function storiesBehind(teller: Teller, step: number): Promise<Story[]> {
  const { follower } = teller;
  const kernel = follower.seen.programs.kernel;
  const cpu = await follower.past.seek(step);
  const condition =
    kernel && (await follower.lastCondition(step, cpu.backtrace(kernel).slice(0, 2)));
  return condition ? storiesOfCondition(teller, condition) : [];
}

/** A page without memory, as the last fault or the last call of a command found it. */
async function lastBadPage(teller: Teller, before: number): Promise<Story | undefined> {
  const { faults, history } = teller.follower.seen;
  const isCommands = ({ task, step }: Call | Fault) =>
    task && task.role !== 'system' && step <= before;
  for (const event of [faults.findLast(isCommands), history.findLast(isCommands)]) {
    const story = event && (await pageWithoutMemory(teller, event, event.task?.space));
    if (story) return story;
  }
  return undefined;
}

/** `step` is the call of the panic function. */
export async function withOriginOfPanic(
  evidence: Evidence,
  step: number,
  symptom: Cause,
): Promise<Cause> {
  const stories = await ask(evidence, async (teller) => [
    await lastBadPage(teller, step),
    ...(await storiesBehind(teller, step)),
  ]);
  return joined(symptom, stories);
}

/** A program that the kernel ended, though it neither faulted nor asked to exit. */
async function storiesOfDeath(teller: Teller): Promise<Story[]> {
  const { past, seen } = teller.follower;
  const { firstKey, record } = seen.replay;
  const exit = EXITS.map((name) => seen.programs.kernel?.symbol(name)).find(Boolean);
  const lastCalls = new Map(seen.history.map((call) => [call.task, call]));
  const suspects = [...lastCalls.values()].filter(
    ({ task, name }) =>
      task.role !== 'system' && !['exit', 'exec'].includes(name) && task.open?.kind !== 'fault',
  );
  const last = suspects.find(({ task }) => task.role === 'command') ?? suspects.at(-1);
  if (!exit || !last || firstKey === 0) return [];
  const later = seen.history.find(
    ({ step, task }) => step > last.step && task.kernelStack === last.task.kernelStack,
  );
  const [step] = await past.arrivals(exit.address, last.step, later?.step ?? record.steps, (cpu) =>
    seen.tasks.isOnStackOf(cpu, last.task),
  );
  if (step === undefined) return [];
  const ended = `${who(last.task)} was ended by the kernel ${await teller.where(step, 2, false)}, though it had not called exit.`;
  const stories = await storiesBehind(teller, step);
  return stories.map((story) => ({
    ...story,
    lines: story.lines.toSpliced(story.isCause ? 1 : 0, 0, ended),
  }));
}

/** The calls that `symptom` lists are left out if a cause is found. */
export async function withOriginOfOutput(
  evidence: Evidence,
  wrong: WrongOutput,
  symptom: Cause,
): Promise<Cause> {
  const stories = await ask(evidence, async (teller) => {
    const withoutMemory = await lastBadPage(teller, evidence.seen.wrongSteps[0] ?? Infinity);
    if (withoutMemory) return [withoutMemory];
    return wrong.difference?.actual === undefined
      ? storiesOfDeath(teller)
      : storiesOfOutput(teller, wrong);
  });
  if (stories.length === 0) return symptom;
  const { lines } = joined({ lines: [] }, stories);
  return {
    lines: stories[0].isCause ? lines : [...lines, ...symptom.lines],
    step: stories[0].step,
  };
}
