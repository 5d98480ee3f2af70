// Questions about one instruction of a replay: whose it is, and what came just before it.

import type { Move } from '../../../gdbstub/arch/index.js';
import { TRAP_REGISTER } from '../../../gdbstub/arch/index.js';
import type { Elf } from '../../guest/elf.js';
import type { Call } from '../events.js';
import type { Observation } from '../observation.js';
import { Past, type Visit } from './past.js';

/** A condition that lies further back decided something else. */
export const NEARBY_STEPS = 400;

export class Follower {
  readonly past: Past;
  private readonly programs = new Map<Visit, Elf | undefined>();

  constructor(readonly seen: Observation) {
    this.past = new Past(seen.replay);
  }

  async fileOf(visit: Visit): Promise<Elf | undefined> {
    const { programs, history } = this.seen;
    if (!visit.user) return programs.kernel;
    if (!this.programs.has(visit)) {
      const call = history.findLast(
        ({ step, task }) => step < visit.step && task.space === visit.space,
      );
      const cpu = await this.past.seek(visit.step);
      this.programs.set(visit, programs.running(cpu, undefined, call?.task.program?.command));
    }
    return this.programs.get(visit);
  }

  isRam(physical: number): boolean {
    const { cpus, machine } = this.seen.replay;
    const offset = physical - cpus[0].ramBase;
    return offset >= 0 && offset < machine.config.memoryMiB * 2 ** 20;
  }

  /** The instruction that last wrote a register before a visit, among the CPU's last `most`. */
  async writerOf(
    visit: Visit,
    register: string,
    most = Infinity,
  ): Promise<{ visit: Visit; move: Move } | undefined> {
    for await (const { step, completed, trapped, writes } of this.past.before(
      visit.cpu,
      visit.step,
    )) {
      if (most-- === 0) return undefined;
      if (trapped && register.startsWith(TRAP_REGISTER)) return undefined;
      if (!completed || !writes.includes(register)) continue;
      const writer = await this.past.visit(step);
      const move = writer.flow.moves.findLast(
        ({ to }) => 'register' in to && to.register === register,
      );
      return move && { visit: writer, move };
    }
    return undefined;
  }

  /** The last condition before a step in any of these functions, by addresses inside them. */
  async lastCondition(step: number, addresses: number[]): Promise<Visit | undefined> {
    const { past } = this;
    const visit = await past.visit(step);
    const file = await this.fileOf(visit);
    const functions = addresses.flatMap((address) => file?.functionAt(address) ?? []);
    let left = NEARBY_STEPS;
    for await (const each of past.before(visit.cpu, step)) {
      if (left-- === 0) break;
      const inside = each.user === visit.user && functions.includes(file!.functionAt(each.pc)!);
      if (inside && each.completed && each.isCondition) return past.visit(each.step);
    }
    return undefined;
  }

  /** The system call that a visit to the kernel is part of. */
  callAt({ user, step, sp }: Pick<Visit, 'user' | 'step' | 'sp'>): Call | undefined {
    const { history, tasks } = this.seen;
    const top = user ? 0 : tasks.stackAt(undefined, sp);
    const call = history.findLast((each) => each.step <= step && each.task.kernelStack === top);
    // After `exit` the stack is another task's, though the call never returns.
    if (call?.name === 'exit') return undefined;
    return call && step <= (call.returned?.step ?? Infinity) ? call : undefined;
  }
}
