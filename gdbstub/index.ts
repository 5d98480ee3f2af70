// gdb's remote serial protocol over any byte stream, in three layers: packets/ is the wire format,
// commands/ gives packets their meaning against a Target, and machine/ is the emulator as a Target.

export { MachineTarget, type MachineTargetOptions } from './replay/machine-target.js';
export type { Programs } from './replay/programs.js';
export { serveConnection } from './stub.js';
export * from './target.js';
