// Follows tasks into the kernel and out again, from traps and `iret` alone: no kernel structure is
// read. A task is known by its kernel stack, and it has returned if it resumes where it left.

import type { Machine, Processor } from '../../emulator/index.js';
import { backtrace, readWord } from './backtrace.js';
import type { Call, Fault, Moment, Task } from './events.js';
import { kernelStackOf, PAGE } from './page-tables.js';
import type { Programs } from '../guest/programs.js';
import { callName, INT_BYTES, MAX_ARGUMENTS, standardSignature } from './signatures.js';

const MAX_PATH = 60;
const MAX_KERNEL_STACK = 4 * PAGE;
const MAX_UNBORN = 64;
export const KERNEL_BASE = 0x80000000;

interface Place {
  eip: number;
  esp: number;
}

const isAt = (place: Place | undefined, { eip, esp }: Place) =>
  place?.eip === eip && place.esp === esp;

/** Whether a CPU is in the kernel on a task's behalf. */
export function isOnStackOf(cpu: Processor, { kernelStack }: Task): boolean {
  const depth = kernelStack - cpu.get('esp');
  return depth >= 0 && depth <= MAX_KERNEL_STACK && kernelStackOf(cpu) === kernelStack;
}

/** A program's ordinary printing, which says nothing that the console does not. */
export function isConsoleWrite({
  name,
  words: [fd, buffer, count],
  returned,
  task,
}: Call): boolean {
  const ordinary =
    buffer >= PAGE ? buffer < KERNEL_BASE : task.program?.sectionAt(buffer)?.kind === 'constants';
  return name === 'write' && (fd === 1 || fd === 2) && returned?.result === count && ordinary;
}

export class Tasks {
  /** How many commands the shell has started. */
  commands = 0;
  private readonly byStack = new Map<number, Task>();
  private readonly resumesAt = new Map<Task, Place>();
  /** Forks whose child has not run yet. */
  private readonly unborn: (Place & { call: Call })[] = [];

  constructor(
    private readonly machine: Machine,
    private readonly programs: Programs,
    private readonly firstKey: number,
  ) {}

  /** The last task on each kernel stack. Some have ended. */
  get all(): Task[] {
    return [...this.byStack.values()];
  }

  /** The task that a CPU is running, in user mode or on its kernel stack. */
  on(cpu: Processor): Task | undefined {
    const task = this.byStack.get(kernelStackOf(cpu));
    if (!task || cpu.cpl === 3) return task;
    // `exec` changes the address space while it is under way.
    const own =
      task.cr3 === cpu.get('cr3') || (task.open?.kind === 'call' && task.open.name === 'exec');
    return own && isOnStackOf(cpu, task) ? task : undefined;
  }

  callOn(cpu: Processor): Call | undefined {
    const open = cpu.cpl === 3 ? undefined : this.on(cpu)?.open;
    return open?.kind === 'call' ? open : undefined;
  }

  /** A CPU leaves user mode, to come back `skip` bytes further on. */
  enter(cpu: Processor, open?: Call | Fault, skip = 0): void {
    const task = this.on(cpu);
    if (!task) return;
    task.open = open;
    this.resumesAt.set(task, { eip: cpu.get('eip') + skip, esp: cpu.get('esp') });
  }

  call(cpu: Processor, moment: Moment): Call | undefined {
    const task = this.on(cpu);
    if (!task) return undefined;
    const [eip, esp] = [cpu.get('eip'), cpu.get('esp')];
    const { name, inStub } = callName(task.program, eip, cpu.get('eax'));
    const words = Array.from(
      { length: MAX_ARGUMENTS },
      (_, i) => readWord(cpu, esp + 4 + i * 4) ?? 0,
    );
    const paths = [...(standardSignature(name) ?? '')].map((letter, i) =>
      letter === 's' ? readPath(cpu, words[i]) : undefined,
    );
    const stack = backtrace(cpu, task.program);
    if (inStub && stack.addresses.length > 1) stack.addresses.shift();
    const call: Call = { kind: 'call', ...moment, task, name, words, paths, stack };
    this.enter(cpu, call, INT_BYTES);
    if (name === 'fork' && this.unborn.push({ eip: eip + INT_BYTES, esp, call }) > MAX_UNBORN) {
      this.unborn.shift();
    }
    return call;
  }

  /** A CPU has gone back to user mode. */
  resume(cpu: Processor): void {
    const place = { eip: cpu.get('eip'), esp: cpu.get('esp') };
    const [cr3, eax, kernelStack] = [cpu.get('cr3'), cpu.get('eax'), kernelStackOf(cpu)];
    const step = this.machine.steps;
    const task = this.byStack.get(kernelStack);
    const open = task?.open;
    if (task?.cr3 === cr3 && isAt(this.resumesAt.get(task), place)) {
      if (open?.kind === 'call') {
        open.returned = { step, result: eax | 0 };
        if (!isConsoleWrite(open)) task.previous = open;
        const failedFork = this.unborn.findIndex(({ call }) => call === open && eax >>> 31);
        if (failedFork >= 0) this.unborn.splice(failedFork, 1);
      }
      this.goOn(task);
      return;
    }

    const born = eax === 0 ? this.unborn.findIndex((fork) => isAt(fork, place)) : -1;
    let fresh: Pick<Task, 'program' | 'role'>;
    if (born >= 0) {
      const [{ call }] = this.unborn.splice(born, 1);
      call.child = { step, cr3 };
      fresh = {
        program: call.task.program,
        role: call.task.role === 'system' ? 'system' : 'child',
      };
    } else if (task && open?.kind === 'call' && open.name === 'exec') {
      open.returned = { step, result: 0 };
      const program = this.programs.running(cpu, cr3, open.paths[0]?.replace(/^.*\//, ''));
      const started = task.role === 'system' && this.firstKey > 0 && step > this.firstKey;
      if (started) this.commands++;
      fresh = { program, role: started ? 'command' : task.role };
    } else if (task?.cr3 === cr3 && !(open?.kind === 'call' && open.name === 'exit')) {
      // The kernel has sent it somewhere else, as to a signal handler.
      this.goOn(task);
      return;
    } else {
      const sibling = this.all.findLast((other) => other.cr3 === cr3 && other.role !== 'system');
      const program = this.programs.running(cpu, cr3, sibling?.program?.command);
      fresh = { program, role: this.firstKey > 0 && step > this.firstKey ? 'child' : 'system' };
    }
    if (task) this.resumesAt.delete(task);
    this.byStack.delete(kernelStack);
    this.byStack.set(kernelStack, { ...fresh, cr3, kernelStack });
  }

  private goOn(task: Task): void {
    if (task.open?.kind === 'fault') task.open.handled = true;
    task.open = undefined;
  }
}

function readPath(cpu: Processor, address: number): string | undefined {
  if (address === 0 || !cpu.walk(address).user) return undefined;
  const text = Buffer.from(cpu.read(address, MAX_PATH)).toString('latin1');
  return /^([ -~]*)\0/.exec(text)?.[1];
}
