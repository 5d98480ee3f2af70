// Puts a race into words: the variable, both accesses, and the locks that each held.

import { holdsIn } from '../locks/locks.js';
import { debugInfo, objectAt, placeIn, type Place } from '../symbols/index.js';
import type { Site, TraceContext } from '../trace/tracker.js';
import { count, hex, who, type Wording } from '../wording.js';
import type { Race, Write } from './writes.js';

const FRAMES = 3;

/** A variable's part; or else that of a struct which a call under way was given a pointer to. */
function placeOf(
  trace: TraceContext,
  site: Site,
  address: number,
  size: number,
): Place | undefined {
  const { kernel } = trace.programs;
  if (!kernel) return undefined;
  const info = debugInfo(kernel);
  let place = info.placeAt(address, size);
  for (let { frame } = site; frame && !place; frame = frame.caller) {
    const callee = kernel.functionAt(frame.target);
    // A compiler passes a static function's arguments as it likes: on x86, in registers.
    if (!callee || (callee.isLocal && trace.replay.cpus[0].addressBits === 32)) continue;
    const parameters = info.prototype(callee.name)?.parameters ?? [];
    [frame.arg0, frame.arg1, frame.arg2].forEach((pointer, i) => {
      const { name, type } = parameters[i] ?? {};
      if (type?.kind !== 'pointer' || type.target?.kind !== 'struct') return;
      place ??= placeIn(objectAt(`${name}->`, pointer, type.target), address, size);
    });
  }
  return place;
}

function variableOf(trace: TraceContext, { first, second }: Race): string | undefined {
  const [name, other] = [second, first].map((at) => placeOf(trace, at, at.address, at.size)?.name);
  return name ?? other;
}

function lockName(trace: TraceContext, site: Site, address: number): string {
  const word = placeOf(trace, site, address, 4);
  const whole = word?.parent?.type?.kind === 'struct' && /lock|mutex/.test(word.parent.type.name);
  return (whole ? word.parent : word)?.name ?? `the lock at ${hex(address)}`;
}

/** A race on a variable is one fault wherever it shows. A stray update is news for its place alone. */
export function keyOf(trace: TraceContext, race: Race): string {
  const variable = variableOf(trace, race)?.replace(/\[\d+\]/g, '[]');
  const place = trace.programs.kernel?.functionAt(race.second.pc)?.name.replace(/\..*/, '');
  return ['race', variable, (race.kind === 'stray' || !variable) && `in ${place}`]
    .filter(Boolean)
    .join(' ');
}

function locksOf(trace: TraceContext, write: Write): string {
  // A handler does not hold the sleeping locks of the thread that it interrupts.
  const own = holdsIn(write.held).filter(({ lock }) => lock.kind === 'spin' || !write.inInterrupt);
  const names = own.reverse().map(({ lock, site }) => lockName(trace, site, lock.address));
  return `holding ${names.join(' and ') || 'no lock'}`;
}

function actor({ inInterrupt, task, call, cpu }: Write, another: boolean): string {
  if (inInterrupt) return `an interrupt's handler on CPU ${cpu}`;
  if (!task) return `the kernel on CPU ${cpu}`;
  const name = another ? `another process (${who(task)})` : who(task);
  return `${name}${call ? `, in ${call.name}` : ''} on CPU ${cpu}${call ? ',' : ''}`;
}

const capital = (text: string): string =>
  text.replace(/^(a|an|the|another) /, (word) => word[0].toUpperCase() + word.slice(1));

export async function describeRace(
  trace: TraceContext,
  say: Wording,
  race: Race,
): Promise<string[]> {
  const { first, second, read } = race;
  const variable = variableOf(trace, race) ?? `the word at ${hex(second.address)}`;
  const where = async (write: Write): Promise<string> =>
    `in ${await say.inKernel(trace.stackOf(write), FRAMES)}, ${locksOf(trace, write)}`;
  const both = !!first.task && !!second.task && !first.inInterrupt && !second.inInterrupt;
  if (race.kind === 'lost') {
    const reading = await say.inKernel(
      trace.stackOf({ pc: (read ?? second).pc, frame: undefined }),
    );
    return [
      `A race on ${variable} lost an update.`,
      `${capital(actor(second, false))} read it in ${reading}.`,
      `Then ${actor(first, both)} changed it ${await where(first)}.`,
      `Then the first wrote over that ${await where(second)}.`,
    ];
  }
  const earlier = `${count(second.step - first.step, 'step')} earlier`;
  const headline =
    race.kind === 'stray'
      ? `${variable} is updated both with a lock and without it.`
      : `A race on ${variable}: nothing keeps two updates of it apart.`;
  return [
    headline,
    `${capital(actor(second, false))} read and wrote it ${await where(second)}.`,
    `${earlier}, ${actor(first, both)} wrote it ${await where(first)}.`,
  ];
}
