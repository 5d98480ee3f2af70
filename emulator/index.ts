// A deterministic x86 PC. It knows nothing of tests, gdb or the network.

/** Changes whenever the same guest could take other steps: results and replays depend on it. */
export const ENGINE_VERSION = 'xv6farm-1';

export { FORMS, LOCKABLE, type Form, type Mnemonic } from './cpu/table.js';
export type { Fpu } from './cpu/x87/index.js';
export { INSTRUCTIONS_PER_SECOND } from './devices/clock.js';
export { Machine, MAX_CPUS, type Snapshot } from './machine.js';
export type { Processor, RegisterName } from './processor.js';
export type * from './types.js';
