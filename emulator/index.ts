// Deterministic machines. They know nothing of tests, gdb or the network. Code that works with any
// architecture holds a GuestMachine and its GuestCpus; Machine and Processor are their x86 forms.

export { INSTRUCTIONS_PER_SECOND } from './core/clock.js';
export { MAX_CPUS, type GuestMachine } from './core/guest-machine.js';
export type { Snapshot } from './core/snapshot.js';
export { RECORD, type TraceBatch, type Tracer } from './core/trace.js';
export type * from './core/types.js';
export { expand as expandRiscv } from './riscv64/cpu/compressed.js';
export { CSRS as RISCV_CSRS } from './riscv64/cpu/csr-numbers.js';
export { RiscvMachine } from './riscv64/machine.js';
export type * from './riscv64/types.js';
export { ENGINE_VERSION, RISCV_ENGINE_VERSION } from './version.js';
export * as x86Decoding from './x86/cpu/decode.js';
export type { Fpu } from './x86/cpu/x87/fpu.js';
export { Machine } from './x86/machine.js';
export * as paging from './x86/memory/paging.js';
export type { Processor, RegisterName } from './x86/processor.js';
export type * from './x86/types.js';
