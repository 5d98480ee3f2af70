// gdb's remote serial protocol over any byte stream, in three layers: packets/ is the wire format,
// commands/ gives packets their meaning against a Target, and replay/ is the emulator as a Target
// that runs in both directions. arch/ holds all that they know of a CPU.

export { MachineTarget, type MachineTargetOptions } from './replay/machine-target.js';
export type { Process, ProcessList, Programs } from './replay/programs.js';
export { serveConnection } from './stub.js';
export * from './target.js';
