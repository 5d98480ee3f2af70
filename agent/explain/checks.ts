// Finds the check that made a system call return -1, or the checks that let it succeed, by stepping
// through its handler.
//
// Compilers merge a function's `return -1`s into one, so the place of the return says nothing. The
// last condition before it does. Where that only tests what a callee returned, the callee's counts.

import type { Inspector } from '../../gdbstub/arch/index.js';
import { backtrace } from './backtrace.js';
import type { Call } from './events.js';
import type { Evidence } from './diagnosis.js';
import { standardSignature } from './signatures.js';
import { plain } from './quoting.js';

/**
 * xv6's own calls check their arguments at once. One that fails later tidies up first, and then
 * its last condition is not the cause.
 */
const MAX_STEPS = { standard: 2_000, added: 200_000 };
const MAX_FRAMES = 3;
const MAX_LINES = 10;

interface Check {
  step: number;
  /** How many calls lead to it, the handler's included. */
  depth: number;
}

interface Activation {
  last?: Check;
  /** The check of a callee that has just failed. It stands in for the next condition here. */
  inherited?: Check;
  /** The addresses of its own conditions. */
  conditions: Set<number>;
  /** Those of its latest callee, if it used the result. A handler often leaves the work to that. */
  delegated: number[];
}

interface Handled extends Activation {
  result: number;
}

/** The handler is the first function that the kernel calls through a pointer. */
async function follow({ seen }: Evidence, call: Call): Promise<Handled | undefined> {
  const most = MAX_STEPS[standardSignature(call.name) === undefined ? 'added' : 'standard'];
  const until = Math.min(call.returned?.step ?? 0, call.step + most);
  const { machine, cpus } = seen.replay;
  await seen.replay.seek(call.step + 1);
  const active: Activation[] = [];
  let interruptedAt: string | undefined;
  const placeOf = (cpu: Inspector) => `${cpu.pc()} ${cpu.sp()}`;
  machine.observer = {
    trap({ cpu }) {
      if (seen.tasks.isOnStackOf(cpus[cpu], call.task)) interruptedAt ??= placeOf(cpus[cpu]);
    },
  };
  try {
    for (let step = machine.steps; step < until; step++) {
      const cpu = cpus[machine.currentCpu];
      const own = !machine.idle && seen.tasks.isOnStackOf(cpu, call.task);
      if (own && interruptedAt === placeOf(cpu)) interruptedAt = undefined;
      const [address, kind] = [cpu.linearPc(), own && cpu.nextInstruction()];
      await seen.replay.runTo(step + 1);
      if (interruptedAt !== undefined) continue;

      const inner = active.at(-1);
      if (kind === 'indirect-call' || (inner && kind === 'call')) {
        if (inner) inner.inherited = undefined;
        active.push({ conditions: new Set(), delegated: [] });
      } else if (inner && kind === 'condition') {
        inner.last = inner.inherited ?? { step, depth: active.length };
        inner.inherited = undefined;
        inner.conditions.add(address);
      } else if (inner && kind === 'return') {
        inner.last = inner.inherited ?? inner.last;
        active.pop();
        const [outer, result] = [active.at(-1), cpu.useOfResult()];
        if (!outer) return { ...inner, result: cpu.result() };
        outer.delegated = result === 'ignored' ? [] : [...inner.conditions];
        if (result === 'failure') outer.inherited = inner.last;
      }
    }
    return undefined;
  } finally {
    machine.observer = undefined;
  }
}

/** The check that made a call return -1, if the kernel's way there is clear. */
export async function refusal(evidence: Evidence, call: Call): Promise<Check | undefined> {
  const handled = call.returned?.result === -1 ? await follow(evidence, call) : undefined;
  return handled?.result === -1 ? handled.last : undefined;
}

/** For a call that returned -1. Nothing, if it did not or if the kernel's way there is unclear. */
export async function whyRefused(evidence: Evidence, call: Call): Promise<string[]> {
  const { seen, say } = evidence;
  const check = await refusal(evidence, call);
  if (!check) return [];
  const { elf, addresses } = backtrace(await seen.replay.seek(check.step), seen.programs.kernel);
  const where = await say.inKernel({ elf, addresses: addresses.slice(0, check.depth) }, MAX_FRAMES);
  return [`The kernel's last check before it returned that -1 was in ${where}.`];
}

/** For a call that should not have succeeded: the lines at which the kernel could have refused it. */
export async function checksPassed(evidence: Evidence, call: Call): Promise<string[]> {
  const { seen, say } = evidence;
  const handled = await follow(evidence, call);
  if (!handled || handled.result !== call.returned?.result) return [];
  const stacks = [...handled.conditions, ...handled.delegated].map((address) => ({
    elf: seen.programs.kernel,
    addresses: [address],
  }));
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
