// A system call that is wired wrongly: it has no handler, runs another call's, or its handler fetches
// the wrong argument. Each is so on every use of the call, so the first use is examined.

import type { ElfSymbol } from '../../guest/elf.js';
import { followHandler } from '../calls/arguments.js';
import { findCallTable, isNamedAfter, type CallTable } from '../calls/call-table.js';
import { readsWrongArgument, swapsArguments } from '../calls/wrong-argument.js';
import { laterEnding } from '../crash.js';
import type { Cause, Evidence } from '../diagnosis.js';
import type { Call } from '../events.js';
import { plain, quote } from '../quoting.js';

/** A call that is first made later than this after the command is not followed. */
const MAX_STEPS = 500e6;

const declared = ({ seen, say }: Evidence, { address }: ElfSymbol): Promise<string> =>
  say.inFunction(seen.programs.kernel, address);

/** What the kernel printed while it had the call, which is no `write`. */
function kernelLine({ seen }: Evidence, { printed, returned, name }: Call): string | undefined {
  if (!returned || name === 'write' || name === 'read') return undefined;
  const text = Buffer.from(seen.replay.record.console.subarray(printed, returned.printed));
  return /[^\r\n]+(?=\r?\n$)/.exec(text.toString('latin1'))?.[0];
}

async function madeBy(evidence: Evidence, call: Call): Promise<string[]> {
  const line = kernelLine(evidence, call);
  const result = call.returned ? `It returned ${call.returned.result}` : 'It did not return';
  const printed = line === undefined ? '' : `, and the kernel printed ${quote(line)}`;
  return [`The first such call was ${await evidence.say.callUnderWay(call)}. ${result}${printed}.`];
}

async function hasNoEntry(evidence: Evidence, table: CallTable, call: Call): Promise<Cause> {
  const name = plain(call.name);
  const meant = evidence.seen.programs.kernel!.symbol(`sys_${call.name}`);
  const [listedAt] = [...table.handlers].find(([, handler]) => handler === meant) ?? [];
  const lines = [
    `${name} is system call ${call.number}, and the kernel's table, ${table.name}, has no entry ${call.number}.`,
  ];
  if (meant) {
    const where = listedAt === undefined ? 'is not in the table' : `is its entry ${listedAt}`;
    lines.push(`${await declared(evidence, meant)} ${where}.`);
  }
  return { lines: [...lines, ...(await madeBy(evidence, call))], step: call.step };
}

/** The program's stub of another call, after which `handler` is named. */
function otherStub({ name, task }: Call, handler: ElfSymbol): ElfSymbol | undefined {
  if (isNamedAfter(handler, name)) return undefined;
  return task.program?.symbols.find((each) => each.isFunction && isNamedAfter(handler, each.name));
}

async function runsAnother(
  evidence: Evidence,
  table: CallTable,
  call: Call,
  handler: ElfSymbol,
): Promise<Cause | undefined> {
  const { program } = call.task;
  const [own, other] = [program?.symbol(call.name), otherStub(call, handler)];
  if (!program || !own || !other || own.address === other.address) return undefined;
  const size = Math.min(own.size, other.size);
  const [a, b] = [own, other].map(({ address }) => program.read(address, size));
  const sharesNumber = Buffer.compare(a, b) === 0;
  const meant = evidence.seen.programs.kernel!.symbol(`sys_${call.name}`);
  // With no function of its own, it may be meant to share the other's.
  if (!sharesNumber && !meant) return undefined;
  const runs = await declared(evidence, handler);
  const lines = [
    sharesNumber
      ? `${own.name} and ${other.name} have the same system call number, ${call.number}. So a call of ${own.name} runs ${runs}.`
      : `${own.name} is system call ${call.number}, but entry ${call.number} of the kernel's table, ${table.name}, is ${runs}, and not ${meant!.name}.`,
  ];
  return { lines: [...lines, ...(await madeBy(evidence, call))], step: call.step };
}

async function examine(
  evidence: Evidence,
  table: CallTable,
  call: Call,
): Promise<Cause | undefined> {
  const { seen, say } = evidence;
  const handler = table.handlers.get(call.number);
  const failed = !call.returned || call.returned.result === -1;
  const wasRefused = failed && kernelLine(evidence, call) !== undefined;
  // A kernel may serve a call or two outside its table, but then does not complain of them.
  const isUnserved = wasRefused || (failed && seen.programs.kernel!.symbol(`sys_${call.name}`));
  if (!handler) return isUnserved ? hasNoEntry(evidence, table, call) : undefined;
  const another = await runsAnother(evidence, table, call, handler);
  if (another || call.task.role === 'system') return another;

  const signature = (await say.signature(call)) ?? '';
  const passed = signature.length;
  if ((passed === 0 && !wasRefused) || call.step > seen.replay.firstKey + MAX_STEPS)
    return undefined;
  const { reached, reads } = await followHandler(seen, call, handler);
  if (reached || !wasRefused) {
    const wrong = await readsWrongArgument(evidence, call, reads, passed);
    return wrong ?? swapsArguments(evidence, call, reads, signature);
  }
  const line = `${await declared(evidence, handler)} is entry ${call.number} of the kernel's table, ${table.name}, but the kernel refused that number without calling it.`;
  return { lines: [line, ...(await madeBy(evidence, call))], step: call.step };
}

export async function explainSystemCall(evidence: Evidence): Promise<Cause | undefined> {
  const { seen } = evidence;
  const { machine } = seen.replay;
  const table = seen.programs.kernel && findCallTable(seen.programs.kernel);
  if (!table) return undefined;
  const end = machine.snapshot();
  for (const call of seen.firstCalls.values()) {
    // A test may try a number that no call has, and then has no stub for it.
    if (!call.task.program?.symbol(call.name)) continue;
    const cause = await examine(evidence, table, call);
    if (!cause) continue;
    return { ...cause, lines: [...cause.lines, ...laterEnding(evidence)] };
  }
  machine.restore(end);
  return undefined;
}
