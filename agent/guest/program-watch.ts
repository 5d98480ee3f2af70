// Sees whether a guest really runs the programs that are typed at it. It looks at traps and at the
// returns from them, which changes no step, and only until each program has been seen.

import type { InputEvent } from '../../emulator/index.js';
import type { Inspector, ObservableMachine } from '../../gdbstub/arch/index.js';

export interface ProgramImage {
  entry: number;
  /** Its code and constants. */
  sections: { address: number; bytes: Uint8Array }[];
  /** The functions that count as the program itself, and not its library or start-up code. */
  functions: { address: number; size: number }[];
}

const PAGE_SIZE = 4096;
const STACK_BYTES = 4 * PAGE_SIZE;

/** The first word of each command in the lines that were typed, without its folder. */
export function typedCommands(input: readonly InputEvent[]): string[] {
  const typed = input.map(({ byte }) => String.fromCharCode(byte)).join('');
  const lines = typed.slice(0, Math.max(typed.lastIndexOf('\r'), typed.lastIndexOf('\n'), 0));
  return lines
    .split(/[\r\n;|&(]/)
    .flatMap((command) => /^\s*(?:[\w.]*\/)*([\w.-]+)/.exec(command)?.[1] ?? []);
}

export class ProgramWatch {
  /** The commands whose programs have run. */
  readonly ran = new Set<string>();
  /** By how much a kernel has moved a program from where it was linked. */
  private readonly shifts = new Map<ProgramImage, number>();

  /** `imagesOf` gives the programs that a command may rightly start. None: it is not watched. */
  constructor(private readonly imagesOf: (command: string) => ProgramImage[]) {}

  /** Takes over the machine's observer. `cpus` are passed in so that this file loads no emulator. */
  observe(machine: ObservableMachine, cpus: Inspector[]): void {
    let lastKey: InputEvent | undefined;
    let awaited: { command: string; image: ProgramImage }[] = [];
    const look = (index: number, returning: boolean) => {
      const key = machine.inputLog.at(-1);
      if (key !== lastKey && (key?.byte === 0x0d || key?.byte === 0x0a)) {
        awaited = [...new Set(typedCommands(machine.inputLog))]
          .filter((command) => !this.ran.has(command))
          .flatMap((command) => this.imagesOf(command).map((image) => ({ command, image })));
      }
      lastKey = key;
      const cpu = cpus[index];
      if (awaited.length === 0 || !cpu.inUserMode()) return;
      for (const { command, image } of awaited) {
        if (this.runs(cpu, image, returning)) this.ran.add(command);
      }
      awaited = awaited.filter(({ command }) => !this.ran.has(command));
    };
    machine.observer = {
      trap: ({ cpu }) => look(cpu, false),
      trapReturn: (cpu) => look(cpu, true),
    };
  }

  private runs(cpu: Inspector, image: ProgramImage, returning: boolean): boolean {
    const pc = cpu.pc();
    const base = cpu.linearPc() - pc;
    let shift = this.shifts.get(image) ?? 0;
    if (!isLoaded(cpu, image, base + shift, base + pc)) {
      shift = pc - image.entry;
      if (!returning || !isLoaded(cpu, image, base + shift, base + pc)) return false;
      this.shifts.set(image, shift);
    }
    const isOwn = (at: number) =>
      image.functions.some(
        ({ address, size }) => at - shift >= address && at - shift <= address + size,
      );
    if (isOwn(pc) || cpu.returnAddresses().some(isOwn)) return true;
    // In a library, the program itself is among the return addresses.
    const stack = Buffer.from(cpu.read(cpu.linearSp(), STACK_BYTES));
    for (let at = 0; at + 4 <= stack.length; at += 4) {
      if (isOwn(stack.readUInt32LE(at))) return true;
    }
    return false;
  }
}

/** A kernel may leave out pages until they are used, but not the one that runs. */
function isLoaded(cpu: Inspector, image: ProgramImage, shift: number, pc: number): boolean {
  let holdsPc = false;
  for (const { address, bytes } of image.sections) {
    for (let done = 0; done < bytes.length;) {
      const at = (address + shift + done) >>> 0;
      const count = Math.min(PAGE_SIZE - (at % PAGE_SIZE), bytes.length - done);
      const found = cpu.read(at, count);
      const wanted = bytes.subarray(done, (done += count));
      if (found.length === 0) continue;
      if (Buffer.compare(found, wanted) !== 0) return false;
      holdsPc ||= pc >= at && pc < at + count;
    }
  }
  return holdsPc;
}
