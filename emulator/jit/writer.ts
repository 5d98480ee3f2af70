// Writes the body of a WebAssembly function one statement after another.

import * as w from './wasm.js';
import type { Code, Value } from './wasm.js';

export class Writer {
  code: Code[] = [];

  /** `localCount` begins as the number of parameters, and of any locals with a fixed use. */
  constructor(public localCount: number) {}

  emit(...code: Code[]): void {
    this.code.push(code);
  }

  /** The code that `generate` emits, in place of adding it to the current sequence. */
  capture(generate: () => void): Code {
    const outer = this.code;
    const inner = (this.code = []);
    generate();
    this.code = outer;
    return inner;
  }

  /** A new 32-bit local. */
  temporary(): number {
    return this.localCount++;
  }

  /** Evaluates a value now, for later use. */
  keep(value: Value): Code {
    if (typeof value === 'number') return w.constant(value);
    const local = this.temporary();
    this.emit(w.set(local, value));
    return w.get(local);
  }

  when(test: Code, generate: () => void, hint?: Code): void {
    this.emit(w.when(test, this.capture(generate), hint));
  }

  returnIf(test: Code, value: Value, hint?: Code): void {
    this.emit(w.when(test, w.finish(value), hint));
  }

  /** As a call of a routine, with its body copied in. V8 does not do that for WebAssembly. */
  inline(routine: Routine, ...args: Value[]): Code {
    const parameters: Code[] = [];
    const passed = this.capture(() => parameters.push(...args.map((arg) => this.keep(arg))));
    const first = this.localCount;
    const body = this.capture(() => this.emit(w.finish(routine(this, ...parameters) ?? 0)));
    const zeroed = Array.from({ length: this.localCount - first }, (_, i) => w.set(first + i, 0));
    return [passed, zeroed, w.inlined(body, this.temporary())];
  }

  /** Repeats what `generate` emits for as long as `test` holds. */
  while(test: Code, generate: () => void): void {
    const again = new w.Label();
    this.emit(w.loop(again, w.when(test, [this.capture(generate), w.jump(again)])));
  }
}

/** Emits a function's body, given its parameters, and returns its result. That is 0 by default. */
export type Routine = (f: Writer, ...parameters: Code[]) => Value | void;

export function define(name: string, routine: Routine): w.FunctionDefinition {
  const parameters = Math.max(routine.length - 1, 0);
  const f = new Writer(parameters);
  const result = routine(f, ...Array.from({ length: parameters }, (_, i) => w.get(i))) ?? 0;
  return { name, parameters, locals: f.localCount - parameters, body: [f.code, w.finish(result)] };
}
