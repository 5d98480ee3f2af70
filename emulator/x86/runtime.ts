// Loads the WebAssembly that wasm/ generates, and says what it offers and needs. Truth values from it
// are numbers, and `access` is described as in layout.ts.

import { readFileSync } from 'node:fs';
import { MAX_REGIONS } from './layout.js';
import { SERVICES } from './wasm/convention.js';

/** The parts of a step that the interpreter leaves to the host. Each may throw a fault. */
export interface StepImports {
  /** Fetches the instruction at EIP, and returns the address of its decoded form. */
  decode(): number;
  raise(vector: number): never;
  read(segment: number, offset: number, size: number): number;
  readForUpdate(segment: number, offset: number, size: number, atomic: number): number;
  write(segment: number, offset: number, size: number, value: number): void;
  noteAtomic(segment: number, offset: number, unchanged: number): void;
  readPort(port: number, size: number): number;
  writePort(port: number, size: number, value: number): void;
  /** One iteration of `ins` or `outs`. */
  input(offset: number, size: number): void;
  output(segment: number, offset: number, size: number): void;
  /** As many iterations as the device has a buffer for. Returns how many. */
  transferPort(physical: number, bytes: number, size: number, output: number): number;
  flushTrace(): void;
}

export interface MemoryImports {
  /** Whether nobody has to see an access to a page that may be watched. */
  isUnobserved(linear: number, length: number, entry: number, access: number): boolean;
  invalidate(linear: number): void;
  // `Ram`'s methods, for pages that are thin or hold compiled code.
  locateRam(physical: number, length: number, write: number): number;
  fillRam(physical: number, length: number, byte: number): void;
  peekRam(physical: number): number;
  pokeRam(physical: number, value: number): void;
}

export interface JitImports {
  findCode(physical: number, linear: number, user: number): number;
  /** The block at EIP is hot. Returns whether it now has a region. */
  compile(): boolean;
  /** A region's stack window can never open where its stack now is. */
  windowFailed(slot: number): void;
}

/** The generators in wasm/ say what these do. */
export interface RuntimeExports {
  run(limit: number, end: number): number;
  storeFlags(): void;
  findDecoded(host: number, big: number): number;
  addDecoded(decoded: number): void;
  codePageAt(linear: number, privilege: number): number;
  translate(linear: number, access: number): number;
  cache(linear: number, entry: number, access: number, mayWrite: number): void;
  clearTables(): void;
  enterHandler(vector: number, software: number, flags: number, errorCode: number): number;
  leaveHandler(size: number): number;
}

let loaded: { module: WebAssembly.Module; handlers: Map<string, number> } | undefined;

function load(): NonNullable<typeof loaded> {
  const module = new WebAssembly.Module(readFileSync(new URL('x86.wasm', import.meta.url)));
  const names = Buffer.from(WebAssembly.Module.customSections(module, 'slots')[0]).toString();
  return { module, handlers: new Map(names.split('\n').map((name, i) => [name, MAX_REGIONS + i])) };
}

/** The parts of a machine are given this first, and supply its imports afterwards. */
export class Runtime {
  private readonly code = (loaded ??= load());
  /** The regions, and then the interpreter's handlers. */
  readonly table = new WebAssembly.Table({
    element: 'anyfunc',
    initial: MAX_REGIONS + this.code.handlers.size,
  });
  exports!: RuntimeExports;

  link(memory: WebAssembly.Memory, imports: StepImports & MemoryImports & JitImports): void {
    const env = { memory, table: this.table, ...imports } as unknown as WebAssembly.ModuleImports;
    const { exports } = new WebAssembly.Instance(this.code.module, { env });
    this.exports = exports as unknown as RuntimeExports;
  }

  /** The slot of the handler for a variant of an instruction. The first leaves it to the host. */
  handlerOf(variant: string): number {
    return this.code.handlers.get(variant) ?? MAX_REGIONS;
  }

  /** A new table for regions to import. It keeps alive every one that has. */
  services(): WebAssembly.Table {
    const services = new WebAssembly.Table({ element: 'anyfunc', initial: SERVICES.length });
    const functions = this.exports as unknown as Record<string, unknown>;
    SERVICES.forEach((name, slot) => services.set(slot, functions[name]));
    return services;
  }
}
