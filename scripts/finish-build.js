// Writes into dist/ what the compiled source generates: the interpreters.
import { writeFileSync } from 'node:fs';
import * as riscv64 from '../dist/emulator/riscv64/wasm/generate.js';
import * as x86 from '../dist/emulator/x86/wasm/generate.js';

for (const [path, { generateRuntime }] of [
  ['riscv64/runtime.wasm', riscv64],
  ['x86/x86.wasm', x86],
]) {
  writeFileSync(new URL(`../dist/emulator/${path}`, import.meta.url), generateRuntime());
}
await import('./bundle.js');
