// A deterministic x86 PC. It knows nothing of tests, gdb or the network.

export { FORMS, LOCKABLE, type Form, type Mnemonic } from './x86/cpu/table.js';
export type { Fpu } from './x86/cpu/x87/index.js';
export { INSTRUCTIONS_PER_SECOND } from './core/clock.js';
export { Machine, MAX_CPUS, type Snapshot } from './x86/machine.js';
export type { Processor, RegisterName } from './x86/processor.js';
export type * from './core/types.js';
export { ENGINE_VERSION } from './version.js';
export * as paging from './x86/memory/paging.js';
