// Where did this value come from? Each question starts from one kind of failure, and adds what it
// finds to the account of the symptom. A store that is wrong in itself goes first.

import type { Cause, Evidence } from '../diagnosis.js';
import type { Call, Fault } from '../events.js';
import type { WrongOutput } from '../locate.js';
import { who } from '../wording.js';
import { storiesOfCondition, storiesOfRefusal } from './conditions.js';
import { pageWithoutMemory, storiesOfFault, storyOfPointer } from './faults.js';
import { storiesOfOutput } from './output.js';
import { unlessTooFar } from './past.js';
import { tell, type Story } from './story.js';
import { Teller, UNALIGNED } from './teller.js';
import { follow } from './trail.js';

const MAX_STORIES = 2;
/** Hints: what kernels call the function that ends a process. */
const EXITS = ['exit', 'kexit', 'process_exit', 'proc_exit'];

async function ask(
  evidence: Evidence,
  question: (teller: Teller) => Promise<(Story | undefined)[]>,
): Promise<Story[]> {
  const all = (await unlessTooFar(question(new Teller(evidence)))) ?? [];
  const stories = all.filter((story): story is Story => !!story?.isTelling);
  const cause = stories.find(({ isCause }) => isCause);
  return cause ? [cause] : stories.slice(0, MAX_STORIES);
}

function joined(symptom: Cause, stories: Story[]): Cause {
  const lines = [...new Set(stories.flatMap((story) => story.lines))];
  if (!stories[0]?.isCause)
    return { symptom: symptom.lines, ...symptom, lines: [...symptom.lines, ...lines] };
  const [{ step, isOpen }] = stories;
  return {
    lines: [lines[0], ...symptom.lines, ...lines.slice(1)],
    step,
    symptom: isOpen ? symptom.lines : undefined,
  };
}

export async function withOriginOfFault(
  evidence: Evidence,
  fault: Fault,
  symptom: Cause,
): Promise<Cause> {
  return joined(symptom, await ask(evidence, (teller) => storiesOfFault(teller, fault)));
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
  const isCommands = ({ task, step }: Call) => task.role !== 'system' && step <= before;
  for (const event of [
    faults.findLast(({ step }) => step <= before),
    history.findLast(isCommands),
  ]) {
    const story = event && (await pageWithoutMemory(teller, event, event.task?.space));
    if (story) return story;
  }
  return undefined;
}

/** A function that panics has often been given a bad argument. */
async function storyOfArguments(teller: Teller, step: number): Promise<Story | undefined> {
  const call = await teller.callOf(step);
  return call
    ? { lines: [`The call that panicked was ${call}.`], isCause: false, isTelling: true }
    : undefined;
}

/** `step` is the call of the panic function, and `fault` the program's that was being handled. */
export async function withOriginOfPanic(
  evidence: Evidence,
  step: number,
  symptom: Cause,
  fault?: Fault,
): Promise<Cause> {
  const stories = await ask(evidence, async (teller) => {
    const ofFault = fault ? await storiesOfFault(teller, fault) : [];
    // The fault ended init, and the panic's own check says no more than that.
    if (fault && (await teller.lineOf(await teller.follower.past.visit(step))).match(/^\w*exit /))
      return ofFault;
    const [story, ...others] = await storiesBehind(teller, step);
    if (story && /^freewalk /.test(await teller.lineOf(await teller.follower.past.visit(step))))
      story.lines.push(
        'That page was never unmapped: it was still there when its page table was freed.',
      );
    const given = await storyOfArguments(teller, step);
    const isAboutArguments = !story || given?.lines[0].includes(UNALIGNED);
    return [
      await lastBadPage(teller, step),
      ...ofFault.filter((each) => each?.isCause),
      ...(isAboutArguments ? [given] : []),
      story,
      ...others,
    ];
  });
  return joined(symptom, stories);
}

/** `step` is a return from a trap, to the wrong address. */
export async function originOfReturn(evidence: Evidence, step: number): Promise<string[]> {
  const stories = await ask(evidence, async (teller) => {
    const visit = await teller.follower.past.visit(step);
    const trail = await follow(teller.follower, visit, visit.flow.target);
    return [await tell(teller, { words: 'That address', inProgram: false, isTarget: true }, trail)];
  });
  return stories.flatMap((story) => story.lines);
}

/** For a call that returned -1. */
export async function withOriginOfRefusal(
  evidence: Evidence,
  call: Call,
  symptom: Cause,
): Promise<Cause> {
  return joined(symptom, await ask(evidence, (teller) => storiesOfRefusal(teller, call)));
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

/** `calls` lists the last calls. It is left out if there is more to say, unless one of them was odd. */
export async function withOriginOfOutput(
  evidence: Evidence,
  wrong: WrongOutput,
  calls: Cause & { isOdd: boolean },
): Promise<Cause> {
  const stories = await ask(evidence, async (teller) => {
    const withoutMemory = await lastBadPage(teller, evidence.seen.wrongSteps[0] ?? Infinity);
    if (withoutMemory) return [withoutMemory];
    const ofDeath = wrong.difference?.actual === undefined ? await storiesOfDeath(teller) : [];
    return ofDeath.length > 0 ? ofDeath : storiesOfOutput(teller, wrong);
  });
  if (stories.length === 0) return { lines: calls.lines, step: calls.step, symptom: [] };
  const [{ isCause, step }, { lines }] = [stories[0], joined({ lines: [] }, stories)];
  if (isCause) return { lines, step };
  // The list has its own line on the checks of its last call.
  const isRepeated = (line: string) =>
    lines.includes(line) ||
    (line.startsWith("The kernel's last check") &&
      lines.some((each) => each.includes(' was refused in ')));
  const listed = calls.isOdd ? calls.lines.filter((line) => !isRepeated(line)) : [];
  return { lines: [...listed, ...lines], step, symptom: [] };
}
