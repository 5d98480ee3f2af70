// Follows tasks into the kernel and out again, from traps and returns alone: no kernel structure is
// read. A task is known by its kernel stack, and it has returned if it resumes where it left.

import type { GuestMachine } from '../../emulator/index.js';
import { PAGE_SIZE, type Inspector, type MachineObserver } from '../../gdbstub/arch/index.js';
import { backtrace } from './backtrace.js';
import type { Call, Fault, Moment, Task } from './events.js';
import type { Programs } from '../guest/programs.js';
import { callName, standardSignature } from './signatures.js';

const MAX_PATH = 60;
const MAX_KERNEL_STACK = 4 * PAGE_SIZE;
const MAX_PENDING_FORKS = 64;
export const KERNEL_BASE = 0x80000000;

interface Place {
  pc: number;
  sp: number;
}

const isAt = (place: Place | undefined, { pc, sp }: Place) => place?.pc === pc && place.sp === sp;

/** A program's ordinary printing, which says nothing that the console does not. */
export function isConsoleWrite({
  name,
  words: [fd, buffer, count],
  returned,
  task,
}: Call): boolean {
  const ordinary =
    buffer >= PAGE_SIZE
      ? buffer < KERNEL_BASE
      : task.program?.sectionAt(buffer)?.kind === 'constants';
  return name === 'write' && (fd === 1 || fd === 2) && returned?.result === count && ordinary;
}

export class Tasks {
  /** How many commands the shell has started. */
  commands = 0;
  /** How many tasks have begun otherwise than by `fork` or `exec`. The first process is one. */
  strays = 0;
  private shellHasRead = false;
  /** Whether a task that is seen for the first time may be an old one. */
  private hasForgotten = false;
  private readonly byStack = new Map<number, Task>();
  private readonly resumesAt = new Map<Task, Place>();
  /** Forks whose child has not run yet. */
  private readonly pendingForks: (Place & { call: Call })[] = [];

  constructor(
    private readonly machine: GuestMachine,
    private readonly programs: Programs,
    private readonly firstKey: number,
  ) {}

  /** The last task on each kernel stack. Some have ended. */
  get all(): Task[] {
    return [...this.byStack.values()];
  }

  /** Call when a part of the run is skipped. Each task is met anew when it returns to user mode. */
  forget(): void {
    this.hasForgotten = true;
    this.byStack.clear();
    this.resumesAt.clear();
    this.pendingForks.length = 0;
  }

  /** The task that a CPU is running, in user mode or on its kernel stack. */
  on(cpu: Inspector): Task | undefined {
    const [named, sp] = [cpu.kernelStack(), cpu.sp()];
    if (cpu.inUserMode()) return this.byStack.get(named ?? 0);
    const task = this.byStack.get(this.stackAt(named, sp));
    // Where a register names the stack, the kernel also runs in the task's address space, except
    // that `exec` changes it.
    const own =
      named === undefined ||
      task?.space === cpu.addressSpace() ||
      (task?.open?.kind === 'call' && task.open.name === 'exec');
    return own ? task : undefined;
  }

  /** The top of the task's kernel stack that holds `sp`, or 0. `named` is `Inspector.kernelStack`. */
  stackAt(named: number | undefined, sp: number): number {
    let top = Infinity;
    for (const each of named === undefined ? this.byStack.keys() : [named])
      if (each >= sp && each < top) top = each;
    return top - sp <= MAX_KERNEL_STACK ? top : 0;
  }

  /** Whether a CPU is in the kernel on a task's behalf. */
  isOnStackOf(cpu: Inspector, { kernelStack }: Task): boolean {
    return !cpu.inUserMode() && this.stackAt(cpu.kernelStack(), cpu.sp()) === kernelStack;
  }

  callOn(cpu: Inspector): Call | undefined {
    const open = cpu.inUserMode() ? undefined : this.on(cpu)?.open;
    return open?.kind === 'call' ? open : undefined;
  }

  /** Whether a task is known to have exited, or to have become another program. */
  fateOf(task: Task): 'exit' | 'exec' | undefined {
    const name = task.open?.kind === 'call' ? task.open.name : undefined;
    const isReplaced = this.byStack.get(task.kernelStack) !== task;
    if (name === 'exec' && isReplaced) return 'exec';
    return name === 'exit' || isReplaced ? 'exit' : undefined;
  }

  /** For a pass that wants nothing else of traps. */
  observer(cpus: Inspector[]): Required<Pick<MachineObserver, 'trap' | 'trapReturn'>> {
    return {
      trap: (event) => {
        const [cpu, { steps: step, consoleBytes: printed }] = [cpus[event.cpu], this.machine];
        if (!cpu.inUserMode()) return;
        if (cpu.trapOf(event).kind === 'software')
          this.call(cpu, { step, printed, cpu: cpu.index });
        else this.enter(cpu);
      },
      trapReturn: (index) => cpus[index].inUserMode() && this.resume(cpus[index]),
    };
  }

  /** A CPU leaves user mode, to come back at `pc`. */
  enter(cpu: Inspector, open?: Call | Fault, pc = cpu.pc()): void {
    const task = open?.task ?? this.on(cpu);
    if (!task) return;
    task.open = open;
    this.resumesAt.set(task, { pc, sp: cpu.sp() });
  }

  call(cpu: Inspector, { step, printed }: Moment): Call | undefined {
    const task = this.on(cpu);
    if (!task) return undefined;
    const { number, words, resumesAt } = cpu.systemCall();
    const { name, inStub } = callName(task.program, cpu, number);
    this.shellHasRead ||= step < this.firstKey || name === 'read';
    const paths = [...(standardSignature(name) ?? '')].map((letter, i) =>
      letter === 's' ? readPath(cpu, words[i]) : undefined,
    );
    const stack = backtrace(cpu, task.program);
    if (inStub && stack.addresses.length > 1) stack.addresses.shift();
    const call: Call = {
      kind: 'call',
      step,
      printed,
      cpu: cpu.index,
      task,
      name,
      number,
      words,
      paths,
      stack,
    };
    this.enter(cpu, call, resumesAt);
    if (
      name === 'fork' &&
      this.pendingForks.push({ pc: resumesAt, sp: cpu.sp(), call }) > MAX_PENDING_FORKS
    ) {
      this.pendingForks.shift();
    }
    return call;
  }

  /** A CPU has gone back to user mode. Gives the task that it runs. */
  resume(cpu: Inspector): Task {
    const place = { pc: cpu.pc(), sp: cpu.sp() };
    const [space, result, kernelStack] = [cpu.addressSpace(), cpu.result(), cpu.kernelStack() ?? 0];
    const { steps: step, consoleBytes: printed } = this.machine;
    const task = this.byStack.get(kernelStack);
    const open = task?.open;
    if (task?.space === space && isAt(this.resumesAt.get(task), place)) {
      if (open?.kind === 'call') {
        open.returned = { step, printed, result };
        if (!isConsoleWrite(open)) task.previous = open;
        const failedFork = this.pendingForks.findIndex(({ call }) => call === open && result < 0);
        if (failedFork >= 0) this.pendingForks.splice(failedFork, 1);
      }
      return this.markResumed(task);
    }

    const forked = result === 0 ? this.pendingForks.findIndex((fork) => isAt(fork, place)) : -1;
    let fresh: Pick<Task, 'program' | 'role'>;
    if (forked >= 0) {
      const [{ call }] = this.pendingForks.splice(forked, 1);
      call.child = { step, space };
      fresh = {
        program: call.task.program,
        role: call.task.role === 'system' ? 'system' : 'child',
      };
    } else if (task && open?.kind === 'call' && open.name === 'exec') {
      open.returned = { step, printed, result: 0 };
      const program = this.programs.running(cpu, space, open.paths[0]?.replace(/^.*\//, ''));
      const started = task.role === 'system' && this.hasTakenKeys(step);
      if (started) this.commands++;
      fresh = { program, role: started ? 'command' : task.role };
    } else if (task?.space === space && !(open?.kind === 'call' && open.name === 'exit')) {
      // The kernel has sent it somewhere else, as to a signal handler.
      return this.markResumed(task);
    } else {
      if (!this.hasForgotten) this.strays++;
      const sibling = this.all.findLast(
        (other) => other.space === space && other.role !== 'system',
      );
      const program = this.programs.running(cpu, space, sibling?.program?.command);
      const role = this.hasTakenKeys(step) ? 'child' : 'system';
      fresh = { program, role: this.hasForgotten ? 'command' : role };
    }
    if (task) this.resumesAt.delete(task);
    this.byStack.delete(kernelStack);
    const next = { ...fresh, space, kernelStack };
    this.byStack.set(kernelStack, next);
    return next;
  }

  /** Keys from a file come before init has even started the shell. */
  private hasTakenKeys(step: number): boolean {
    return this.firstKey > 0 && step > this.firstKey && this.shellHasRead;
  }

  private markResumed(task: Task): Task {
    if (task.open?.kind === 'fault') task.open.handled = true;
    task.open = undefined;
    return task;
  }
}

function readPath(cpu: Inspector, address: number): string | undefined {
  if (address === 0 || !cpu.walk(address).user) return undefined;
  const text = Buffer.from(cpu.read(address, MAX_PATH)).toString('latin1');
  return /^([ -~]*)\0/.exec(text)?.[1];
}
