// Explains a case whose guest ran to its end, but printed the wrong thing.
//
// Tests fault on purpose, and read address 0 on purpose. So an event counts only if it falls
// between the last line that was right and the first that was wrong, and a fault only if it can be
// tied to that line.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { Difference } from '../../../protocol/index.js';
import { effectsOf, type Effects } from '../call-effects.js';
import type { Call, Fault } from '../events.js';
import type { Evidence, Cause } from '../diagnosis.js';
import { withOriginOfFault, withOriginOfOutput } from '../flow/index.js';
import { writeAfter } from '../memory.js';
import type { Observation } from '../observation.js';
import { checksPassed, whyRefused } from '../checks.js';
import { quote } from '../quoting.js';
import { standardSignature } from '../signatures.js';
import { hex, who } from '../wording.js';
import { faultToBlame, fatalFaults, type WrongOutput } from '../locate.js';

const MAX_EXAMINED = 16;
const MAX_SHOWN = 4;

const isAdded = ({ name }: Call) => standardSignature(name) === undefined;

/** How the kernel came to the result of the last call, if that is what the wrong line is about. */
async function whyThatResult(
  evidence: Evidence,
  call: Call,
  difference?: Difference,
): Promise<string[]> {
  const failures = (line = '') => line.match(/(?<!\d)-1(?!\d)/g)?.length ?? 0;
  const tooMany = failures(difference?.actual) - failures(difference?.expected);
  if (call.returned?.result === -1) {
    return tooMany > 0 || (tooMany === 0 && isAdded(call)) ? whyRefused(evidence, call) : [];
  }
  return tooMany < 0 && difference?.actual !== undefined ? checksPassed(evidence, call) : [];
}

/** With no call to blame, what is left is the program itself, and where it was put. */
function noCalls({ seen }: Evidence): string[] {
  const commands = seen.tasks.all.filter(({ role }) => role === 'command');
  const printedOnly = seen.events.every((event) => event.kind === 'call' && event.name === 'exit');
  const code = commands[0]?.program?.sections.find(({ kind }) => kind === 'code');
  if (seen.tasks.commands !== 1 || !code || !printedOnly) return [];
  return [
    `${who(commands[0])} had made no system call, except to print. It is linked at ${hex(code.address)}.`,
  ];
}

interface Calls extends Cause {
  /** One of them did something that no kernel should, or changed a page's rights. */
  isOdd: boolean;
  wronglyChanged: number[];
  /** If one of them said that it had protected a page and had not: the write that got through. */
  laterWrite?: string[];
}

export async function lastCalls(
  evidence: Evidence,
  wrong: WrongOutput,
  until = Infinity,
): Promise<Calls> {
  const { difference } = wrong;
  const { seen, say } = evidence;
  const calls = seen.events.filter(
    (event): event is Call =>
      event.kind === 'call' &&
      event.step < until &&
      (event.returned?.printed ?? Infinity) < wrong.to,
  );
  const recent = calls.filter(({ printed }) => printed >= wrong.from);
  // What an earlier call set up may matter, if nothing of the kind was done since.
  const earlier = recent.some(isAdded)
    ? []
    : calls.filter((call) => isAdded(call) && !recent.includes(call));
  const examined = [...earlier.slice(-1), ...recent].slice(-MAX_EXAMINED);
  const effects = new Map<Call, Effects>();
  for (const call of examined) effects.set(call, await effectsOf(evidence, call));

  const weight = (call: Call) => {
    const { odd, clauses } = effects.get(call)!;
    return odd ? 3 : clauses.length > 0 || isAdded(call) ? 2 : call.returned?.result === -1 ? 1 : 0;
  };
  const ranked = examined.toSorted((a, b) => weight(b) - weight(a) || b.step - a.step);
  // Routine calls are worth a line only when no call did anything odd.
  const chosen = examined.some((call) => effects.get(call)!.odd)
    ? ranked.filter((call) => weight(call) > 1)
    : ranked;
  const shown = chosen.slice(0, MAX_SHOWN).sort((a, b) => a.step - b.step);
  if (shown.length === 0) return { lines: noCalls(evidence), isOdd: false, wronglyChanged: [] };
  await say.lines.prepare(shown.map(({ stack }) => stack));
  const subject = who({ ...shown[shown.length - 1].task, role: 'command' });
  // A call that goes on somewhere else, as into a signal's handler, is never seen to return.
  const isLeftOut = (event: Call | Fault) =>
    event.kind === 'call' &&
    event.name !== 'exit' &&
    event.step > shown[0].step &&
    event.step < until &&
    event.printed < wrong.to &&
    !shown.includes(event);
  const all = !seen.events.some(isLeftOut);
  const when = difference?.file === 'out' ? ' before that' : '';
  const lines = [`${all ? 'The' : 'Among the'} last system calls of ${subject}${when}:`];
  for (const call of shown) {
    const where = `${call.task.role === 'child' ? 'in a child, ' : ''}${await say.inProgram(call.stack)}`;
    lines.push(
      [`  ${await say.call(call, true)} (${where})`, ...effects.get(call)!.clauses].join(', '),
    );
  }
  const last = shown[shown.length - 1];
  const ineffective = shown.findLast((call) => effects.get(call)!.unprotected.length > 0);
  if (last === recent.at(-1) || effects.get(last)!.odd)
    lines.push(...(await whyThatResult(evidence, last, difference)));
  const laterWrite =
    ineffective &&
    (await writeAfter(evidence, ineffective, effects.get(ineffective)!.unprotected, wrong.to));
  const wronglyChanged = shown.flatMap((call) => effects.get(call)!.wronglyChanged);
  const isOdd = shown.some((call) => effects.get(call)!.clauses.length > 0);
  return { lines, isOdd, step: ranked[0].step, wronglyChanged, laterWrite };
}

/** A child's death may be what a test wants. It is told if it is the only one, in a short run. */
function loneDeath(seen: Observation, wrong: WrongOutput): Fault | undefined {
  const deaths = fatalFaults(seen, wrong);
  // xv6's printf makes a call for each byte.
  const others = seen.events.filter((event) => event.kind !== 'call' || event.name !== 'write');
  return deaths.length === 1 && others.length <= MAX_EXAMINED ? deaths[0] : undefined;
}

async function death(evidence: Evidence, fault: Fault): Promise<Cause> {
  const killed = `${who(fault.task)} was killed: it ${await evidence.say.fault(fault)}.`;
  return withOriginOfFault(evidence, fault, { lines: [killed], step: fault.step });
}

async function withoutFault(evidence: Evidence, wrong: WrongOutput, calls: Calls): Promise<Cause> {
  const { seen } = evidence;
  const told = await withOriginOfOutput(evidence, wrong, {
    ...calls,
    lines: [...calls.lines, ...(calls.laterWrite ?? [])],
  });
  const isOwnWord = wrong.line !== undefined && wrong.difference?.actual === undefined;
  const said = isOwnWord ? [`The guest printed ${quote(wrong.line!)}.`] : [];
  if (!told.symptom) return { ...told, lines: [...said, ...told.lines] };

  // A child's death counts if the value that was wrong was stored as the kernel ended that child.
  const deaths = fatalFaults(seen, wrong).filter(({ printed }) => printed <= (wrong.wrongAt ?? -1));
  const cpu = deaths.length > 0 && told.step !== undefined && (await seen.replay.seek(told.step));
  const tied = deaths.findLast(
    ({ task, step }) =>
      cpu &&
      task &&
      step < told.step! &&
      seen.tasks.isOnStackOf(cpu, task) &&
      seen.history.every(
        (call) =>
          call.task.kernelStack !== task.kernelStack || call.step < step || call.step > told.step!,
      ),
  );
  // With nothing else to go by, the only death is told if it has a cause.
  const fault = tied ?? (deaths.length === 1 ? deaths[0] : undefined);
  const ofDeath = fault && (await death(evidence, fault));
  if (ofDeath && (tied || ofDeath.step !== fault.step))
    return { ...ofDeath, lines: [...said, ...ofDeath.lines] };

  return { ...told, lines: [...said, ...told.lines], symptom: said };
}

export async function explainWrongOutput(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, wrong } = evidence;
  if (!wrong) return undefined;
  let fault = faultToBlame(seen, wrong);
  // A grader may judge many tests by one long run, and the last calls belong to only one of them.
  const isShort = seen.tasks.commands === 1 && seen.events.length <= MAX_EXAMINED;
  if (!wrong.difference) fault ??= loneDeath(seen, wrong);
  if (!wrong.difference && !fault && !isShort && !wrong.line) return undefined;
  const calls = await lastCalls(evidence, wrong, fault?.step);
  // No test expects a fault on a page that a failed or an absurd call has changed.
  fault ??= fatalFaults(seen, wrong).find(
    ({ access }) =>
      access && calls.wronglyChanged.includes(access.address - (access.address % PAGE_SIZE)),
  );
  if (!fault) return withoutFault(evidence, wrong, calls);
  const told = await death(evidence, fault);
  const addsCalls = told.symptom && (calls.isOdd || told.lines.length === 1);
  return addsCalls ? { ...told, lines: [...told.lines, ...calls.lines] } : told;
}
