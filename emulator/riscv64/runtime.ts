// Loads the WebAssembly that wasm/ generates, and says what it offers and needs. `hart` is the address
// of a hart's block, `offset` is one in RAM, and `kind` describes an access to the global ADDRESS.

import { readFileSync } from 'node:fs';

export interface RuntimeImports {
  /** Fills an entry of the cache of decoded instructions. */
  decode(word: number, entry: number): void;
  /** Makes the way for an access that is not a plain one. Returns a host address, or 0 for a fault. */
  access(kind: number): number;
  /** Whether such accesses to the whole page are allowed, and nobody has to see them. */
  mayCache(kind: number): boolean;
  /** Whether the PMP lets the walk read an entry. */
  mayWalk(offset: number): boolean;
  ensureFrame(offset: number): number;
  /** For a page that has no frame. */
  locateSparse(offset: number, kind: number): number;
  /** Fills the rest of such a page, if its start has that byte already. Returns the count, or 0. */
  fillSparse(offset: number, byte: number): number;
  /** Sets an entry's accessed and dirty bits. */
  markEntry(offset: number, flags: number): void;
  findCode(frame: number): number;
  /** The block at the hart's PC is hot. */
  compile(): void;
  readHostCsr(hart: number, csr: number): boolean;
  writeHostCsr(hart: number, csr: number): void;
  notify(event: number, detail: number): void;
  flushTrace(): void;
}

export interface Runtime {
  run(hart: number, budget: number): number;
  nextInterrupt(hart: number): number;
  readCsr(hart: number, csr: number): number;
  writeCsr(hart: number, csr: number): number;
  translate(hart: number, kind: number): number;
  clearCaches(hart: number): number;
  swapCaches(saveAt: number, loadFrom: number): number;
  record: unknown;
  locate: unknown;
  fillBytes: unknown;
  copyBytes: unknown;
}

let module: WebAssembly.Module | undefined;

/** `table` holds the compiled regions. */
export function createRuntime(
  memory: WebAssembly.Memory,
  table: WebAssembly.Table,
  imports: RuntimeImports,
): Runtime {
  module ??= new WebAssembly.Module(readFileSync(new URL('runtime.wasm', import.meta.url)));
  const env = { memory, table, ...imports } as WebAssembly.ModuleImports;
  return new WebAssembly.Instance(module, { env }).exports as unknown as Runtime;
}
