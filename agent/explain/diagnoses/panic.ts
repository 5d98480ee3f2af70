// The kernel panicked.

import { commonStack, type Stack } from '../backtrace.js';
import { whyRefused } from '../checks.js';
import { badSwitch, faultLines, underWay } from '../crash.js';
import type { Evidence, Cause } from '../diagnosis.js';
import { withOriginOfFault, withOriginOfPanic } from '../flow/index.js';
import { lockBehindPanic } from '../locks/panic.js';
import { whyNotStarted } from '../missing-program.js';
import { quote } from '../quoting.js';

/** A panic prints within a few thousand instructions; other CPUs take turns in between. */
const STEPS_BEFORE_MESSAGE = 20_000_000;

/** The step of the call to the panic function, whose callers are `callers`. */
async function stepOfCall({ seen }: Evidence, callers: Stack): Promise<number> {
  const { step, cpu } = seen.panic!;
  const call =
    callers.elf && seen.replay.cpus[cpu].callBefore(callers.elf, callers.addresses[0] + 1);
  if (call === undefined) return step;
  const from = Math.max(0, step - STEPS_BEFORE_MESSAGE);
  return (await seen.replay.lastVisit(cpu, call, from, step)) ?? step;
}

export async function explainPanic(evidence: Evidence): Promise<Cause | undefined> {
  const { seen, say } = evidence;
  const { cpus, record } = seen.replay;
  if (record.ending !== 'panic') return undefined;
  const { panic } = seen;
  const headline = `The kernel stopped with ${quote(record.endingDetail)}`;
  if (!panic) return { lines: [`${headline}.`] };
  const { fault, call, previous } = panic;
  if (fault?.inKernel) {
    const lines = [`${headline}.`, ...(await faultLines(evidence, fault))];
    const loaded = await badSwitch(evidence, fault);
    if (loaded) return { ...loaded, lines: [...lines, ...loaded.lines] };
    return withOriginOfFault(evidence, fault, { lines, step: fault.step });
  }

  // The stack that printed the message and the one that stopped part in the panic function.
  const stopped = seen.stackOf(cpus[panic.cpu]);
  const { elf, addresses } = commonStack([panic.stack, stopped]);
  const callers = { elf, addresses: addresses.slice(1) };
  const known = callers.addresses.length > 0;
  const lines = [`${headline}${known ? ` in ${await say.inKernel(callers)}` : ''}.`];
  const lock = known ? await lockBehindPanic(evidence, panic.cpu, callers.addresses[0]) : undefined;
  if (lock)
    return { ...lock, lines: [...lock.lines, ...lines, ...(await underWay(evidence, call))] };
  if (fault) lines.push(...(await faultLines(evidence, fault)));
  lines.push(
    ...(await underWay(evidence, call)),
    ...(await say.backtrace(known ? callers : panic.stack)),
  );
  if (call && previous?.returned?.result === -1) {
    lines.push(`Its previous call was ${await say.call(previous, true)}.`);
    const explain = previous === seen.failedExec ? whyNotStarted : whyRefused;
    lines.push(...(await explain(evidence, previous)));
  }
  if (!known) return { lines, step: fault?.step ?? panic.step };
  const step = await stepOfCall(evidence, callers);
  return withOriginOfPanic(evidence, step, { lines, step: fault?.step ?? step }, fault);
}
