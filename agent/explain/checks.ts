// Finds the check that made a system call return -1 or a fault go unhandled, or the checks that let a
// call succeed.
//
// Compilers merge a function's `return -1`s into one, so the place of the return says nothing. The
// last condition before it does. Where that only tests what a callee returned, the callee's counts.

import {
  activationAt,
  firstCallee,
  type Activation,
  type Callee,
  type Condition,
} from './activation.js';
import { backtrace } from './backtrace.js';
import type { Call, Fault } from './events.js';
import type { Evidence } from './diagnosis.js';
import type { Observation } from './observation.js';
import { plain } from './quoting.js';

const MAX_DEPTH = 8;
const MAX_FRAMES = 3;
const MAX_LINES = 10;
/** Hints: these return 0 in a trap's handler without having refused anything. */
const NO_REFUSERS = /intr|killed|cpu|holding/;

export interface Check {
  step: number;
  /** How many calls lead to it, the handler's included. */
  depth: number;
}

const calleesOf = ({ events }: Activation) => events.filter((event) => event.kind === 'call');
const conditionsOf = ({ events }: Activation) =>
  events.filter((event) => event.kind === 'condition');
/** A result that is handed straight on may look ignored, since the way to the return can be long. */
const lastUsed = (activation: Activation) =>
  calleesOf(activation).findLast(
    ({ use, result }, index, all) =>
      use !== 'ignored' ||
      (result === -1 && activation.result === -1 && all[index] === activation.events.at(-1)),
  );

async function lastCheck(
  seen: Observation,
  activation: Activation,
  until: number,
  depth = 1,
): Promise<Check | undefined> {
  if (activation.result === undefined) return undefined;
  const [callee, conditions] = [lastUsed(activation), conditionsOf(activation)];
  const later = conditions.filter(({ step }) => step >= (callee?.step ?? 0));
  const next = callee && activation.events[activation.events.indexOf(callee) + 2];
  // Conditions that follow a failure, among calls whose results are ignored, only tidy up.
  const tidies = callee?.result === -1 || (next && calleesOf(activation).at(-1) !== callee);
  const failed = callee?.use === 'failure' || callee?.result === -1;
  if (callee && failed && (later.length <= 1 || tidies) && depth < MAX_DEPTH) {
    const inner = await lastCheck(seen, await activationAt(seen, callee, until), until, depth + 1);
    if (inner) return inner;
  }
  // A search that found nothing ends at its loop's condition. The slot that got furthest says more.
  const timesOf = ({ address }: Condition) =>
    conditions.filter((each) => each.address === address).length;
  const last = conditions.at(-1);
  const loop = conditions.slice(conditions.findIndex((each) => timesOf(each) > 1));
  const own = (last && timesOf(last) > 1 && loop.findLast((each) => timesOf(each) === 1)) || last;
  return own && { step: own.step, depth };
}

async function handlingOf(seen: Observation, call: Call): Promise<Activation | undefined> {
  if (!call.returned) return undefined;
  const entry = await firstCallee(seen, call, 'indirect-call', call.returned.step);
  const handling = entry && (await activationAt(seen, entry, call.returned.step));
  return handling?.result === call.returned.result ? handling : undefined;
}

/** The check that made a call return -1, if the kernel's way there is clear. */
export async function refusal({ seen }: Evidence, call: Call): Promise<Check | undefined> {
  const handling = call.returned?.result === -1 && (await handlingOf(seen, call));
  return handling ? lastCheck(seen, handling, call.returned!.step) : undefined;
}

/** The checks at which the functions that a trap's handler had called gave up on its fault. */
export async function givingUp({ seen }: Evidence, fault: Fault): Promise<Check[]> {
  const until = seen.panic?.step ?? seen.replay.record.steps;
  const entry = await firstCallee(seen, fault, 'call', until);
  const callees = entry ? calleesOf(await activationAt(seen, entry, until)) : [];
  const report = callees.findIndex(({ prints }) => prints);
  const refuses = ({ use, address }: Callee) =>
    use === 'failure' && !NO_REFUSERS.test(seen.programs.kernel?.functionAt(address)?.name ?? '');
  const checks: Check[] = [];
  for (const callee of callees.slice(0, report < 0 ? undefined : report).filter(refuses)) {
    const check = await lastCheck(seen, await activationAt(seen, callee, until), until);
    if (check) checks.push(check);
  }
  return checks;
}

export async function placeOfCheck({ seen, say }: Evidence, check: Check): Promise<string> {
  const { elf, addresses } = backtrace(await seen.replay.seek(check.step), seen.programs.kernel);
  return say.inKernel({ elf, addresses: addresses.slice(0, check.depth) }, MAX_FRAMES);
}

/** For a call that returned -1. Nothing, if it did not or if the kernel's way there is unclear. */
export async function whyRefused(evidence: Evidence, call: Call): Promise<string[]> {
  const check = await refusal(evidence, call);
  if (!check) return [];
  const where = await placeOfCheck(evidence, check);
  return [`The kernel's last check before it returned that -1 was in ${where}.`];
}

/** For a call that should not have succeeded: the lines at which the kernel could have refused it. */
export async function checksPassed({ seen, say }: Evidence, call: Call): Promise<string[]> {
  const handling = await handlingOf(seen, call);
  if (!handling) return [];
  // A handler often leaves the work to its last callee.
  const callee = calleesOf(handling).at(-1);
  const delegates = callee && callee.use !== 'ignored';
  const inner = delegates ? [await activationAt(seen, callee, call.returned!.step)] : [];
  const addresses = new Set([handling, ...inner].flatMap(conditionsOf).map((it) => it.address));
  const stacks = [...addresses].map((at) => ({ elf: seen.programs.kernel, addresses: [at] }));
  await say.lines.prepare(stacks);
  const byFile = new Map<string, Set<number>>();
  for (const stack of stacks) {
    const frames = await say.lines.frames(stack);
    const { file, line } = frames.find((frame) => !frame.file?.endsWith('.h')) ?? frames[0];
    if (file && line) byFile.set(file, (byFile.get(file) ?? new Set<number>()).add(line));
  }
  const total = [...byFile.values()].reduce((sum, lines) => sum + lines.size, 0);
  if (total === 0 || total > MAX_LINES) return [];
  const places = [...byFile].map(
    ([file, lines]) => `${plain(file)}:${[...lines].sort((a, b) => a - b).join(', ')}`,
  );
  return [`That ${call.name} got past the kernel's conditions at ${places.join(' and ')}.`];
}
