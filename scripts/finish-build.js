// Writes into dist/ what the compiled source generates: the RISC-V interpreter.
import { writeFileSync } from 'node:fs';
import { generateRuntime } from '../dist/emulator/riscv64/wasm/generate.js';

const target = new URL('../dist/emulator/riscv64/runtime.wasm', import.meta.url);
writeFileSync(target, generateRuntime());
await import('./bundle.js');
