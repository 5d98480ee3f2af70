// Puts a misuse of a page into words. It goes back to each event for its call stack.

import { backtrace, type Stack } from '../backtrace.js';
import type { Call, Task } from '../events.js';
import { WRITER_FRAMES } from '../memory.js';
import { lastChange } from '../page-tables.js';
import { hex, who, type Wording } from '../wording.js';
import type { Ledger } from './ledger.js';
import type { Misuse, PageEvent, Sharing } from './life.js';

const FRAMES = 4;

/** A call's result is told if it failed: an error path is where a release is most often forgotten. */
export const callPhrase = async (say: Wording, call: Call): Promise<string> =>
  `, during ${await say.call(call, call.returned?.result === -1)} by ${who(call.task)}`;

export class Story {
  /** The innermost functions of each event that was told, which are the same in another build. */
  readonly functions: string[] = [];

  constructor(
    private readonly ledger: Ledger,
    private readonly say: Wording,
  ) {}

  /** For a call of the allocator: `f (a.c:1), called from g (b.c:2), during fork() by sh`. */
  async caller(event: PageEvent, withCall = true): Promise<string> {
    const jump = await this.tailCall(event);
    const { elf, addresses } = await this.stackAt(event);
    const where = await this.where({
      elf,
      addresses: [...jump, event.site - 1, ...addresses.slice(2)],
    });
    return `${where}${withCall ? await this.occasion(event) : ''}`;
  }

  private async occasion({ task, during }: PageEvent): Promise<string> {
    if (during?.kind !== 'call') return task ? `, for ${who(task)}` : '';
    return callPhrase(this.say, during);
  }

  async tell(misuse: Misuse): Promise<string[]> {
    const { kind, page, at, freed, taken } = misuse;
    const name = `page ${hex(page)}`;
    if (kind === 'stale') return this.staleWrite(misuse);
    if (kind === 'use') {
      const lines = [
        `The ${name} was used after it was freed: ${await this.access(misuse)}.`,
        `It had been freed in ${await this.caller(freed!)}.`,
      ];
      return [...lines, ...(misuse.linear === undefined ? [] : await this.notFlushed(misuse))];
    }
    if (kind === 'double-free') {
      return [
        `The ${name} was freed twice: first in ${await this.caller(freed!)}.`,
        `It was freed again in ${await this.caller(at)}.`,
        ...(await this.reuse(misuse)),
      ];
    }
    const lines = [
      `The ${name} was freed while ${this.use(misuse)}.`,
      ...(misuse.shared ? await this.sharing(misuse.shared) : []),
      `It was freed in ${await this.caller(at)}.`,
    ];
    if (freed?.during && freed.during === at.during && taken && taken.step > freed.step) {
      lines.push(
        `That call had already freed it in ${await this.caller(freed, false)}, and since then it had been allocated in ${await this.caller(taken)}.`,
      );
    }
    return [...lines, ...(await this.reuse(misuse))];
  }

  /** A function that ends by jumping to the allocator has left the stack, but it ran just before. */
  private async tailCall({ step, cpu: index, site }: PageEvent): Promise<number[]> {
    const { replay, memory } = this.ledger;
    await replay.seek(step - 1);
    const cpu = replay.cpus[index];
    const [pc, sp] = [cpu.pc(), cpu.sp()];
    const from = memory.kernel.functionAt(pc);
    const resumes = cpu.resumesInterrupted(site);
    await replay.seek(step);
    // A call, or a return from an interrupt, is no such jump.
    const jumped = from && pc !== cpu.pc() && sp === cpu.sp() && !resumes;
    return jumped && from !== memory.kernel.functionAt(site - 1) ? [pc] : [];
  }

  private async sharing({ fork, root, linear, step }: Sharing): Promise<string[]> {
    const { replay, memory } = this.ledger;
    await replay.seek(step);
    const entry = replay.cpus[0].pageEntry(linear, root);
    const write = await lastChange(replay, memory.kernel, entry, [fork.step, step]);
    if (!write) return [];
    return [
      `The page was shared, yet freed as if it had one user: a second mapping had been made in ${await this.where(write.stack)}${await callPhrase(this.say, fork)}.`,
    ];
  }

  private async stackAt({ step, cpu }: PageEvent): Promise<Stack> {
    const { replay, memory } = this.ledger;
    await replay.seek(step);
    return backtrace(replay.cpus[cpu], memory.kernel);
  }

  async where(stack: Stack): Promise<string> {
    const frames = await this.say.lines.frames(stack);
    this.functions.push(...frames.slice(0, 2).map((frame) => frame.function ?? ''));
    return this.say.inKernel(stack, FRAMES);
  }

  private other(victim: Task | undefined, { task }: PageEvent): string {
    if (!victim) return 'another process';
    const isAlike = victim !== task && who(victim) === who(task);
    return isAlike ? `another process of ${who({ ...victim, role: 'command' })}` : who(victim);
  }

  private use({ kind, linear, victim, at }: Misuse): string {
    const register = this.ledger.replay.cpus[0].addressSpaceRegister;
    if (kind === 'stack') return 'the kernel was still running on it as its stack';
    if (kind === 'loaded') return `it was still in use as a page table, through ${register}`;
    const owner = this.other(victim, at);
    return linear === undefined
      ? `it was still a page table of ${owner}, which went on to run with it in ${register}`
      : `${owner} still had it mapped, at ${hex(linear)}`;
  }

  private async reuse({ reused = [], touched, kind }: Misuse): Promise<string[]> {
    const [first, second] = reused;
    if (second) {
      const both = `in ${await this.caller(first, false)}; and in ${await this.caller(second, false)}`;
      return [`So it was handed out twice: ${both}.`];
    }
    if (first) return [`Still mapped, it was handed out again in ${await this.caller(first)}.`];
    return touched && kind === 'mapped' ? ['It was then used while it was on the free list.'] : [];
  }

  private async access({ at, write }: Misuse): Promise<string> {
    const stack = await this.stackAt(at);
    const cpu = this.ledger.replay.cpus[at.cpu];
    const did = write ? 'wrote to it' : 'read it';
    if (!cpu.inUserMode())
      return `the kernel ${did} in ${await this.where(stack)}${await this.occasion(at)}`;
    return `${who(at.task)} ${did} (${await this.say.inProgram(backtrace(cpu, at.task?.program))})`;
  }

  private async staleWrite(misuse: Misuse): Promise<string[]> {
    const { linear, victim, at } = misuse;
    const access = await this.access(misuse);
    return [
      ...(await this.notFlushed(misuse)),
      `The page at ${hex(linear!)} was read-only and shared with ${this.other(victim, at)}, but ${access} with no fault, and so changed it for both.`,
    ];
  }

  /** The store that made the TLB's entry stale. */
  async change({ at, linear }: Misuse): ReturnType<typeof lastChange> {
    const { replay, memory } = this.ledger;
    await replay.seek(at.step);
    const entry = replay.cpus[at.cpu].pageEntry(linear!);
    const from = at.step > replay.firstKey ? replay.firstKey : 0;
    return lastChange(replay, memory.kernel, entry, [from, at.step]);
  }

  private async notFlushed(misuse: Misuse): Promise<string[]> {
    const write = await this.change(misuse);
    const { missingFlush, index } = this.ledger.replay.cpus[misuse.at.cpu];
    if (write) await this.where(write.stack);
    const where = write ? ` in ${await this.say.inKernel(write.stack, WRITER_FRAMES)}` : '';
    const onCpu = write && write.cpu !== index ? ` on CPU ${index}` : '';
    return [
      `The CPU used a stale TLB entry: the PTE for ${hex(misuse.linear!)} was changed${where}, and ${missingFlush}${onCpu}.`,
    ];
  }
}
