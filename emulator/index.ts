// A deterministic x86 PC. It knows nothing of tests, gdb or the network.

export { FORMS, LOCKABLE, type Form, type Mnemonic } from './cpu/table.js';
export type { Fpu } from './cpu/x87/index.js';
export { INSTRUCTIONS_PER_SECOND } from './devices/clock.js';
export { Machine, MAX_CPUS, type Snapshot } from './machine.js';
export type { Processor, RegisterName } from './processor.js';
export type * from './types.js';
export { ENGINE_VERSION } from './version.js';
export * as paging from './memory/paging.js';
