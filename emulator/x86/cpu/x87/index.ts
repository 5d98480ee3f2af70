// The x87 floating-point unit. All arithmetic is done on integers, so results are exact in 80 bits
// and the same on every host.

export { Fpu, type FpuControlName, type FpuOutcome } from './fpu.js';
export type { FpuHost } from './host.js';
export { FPU_STATE_BYTES } from './registers.js';
