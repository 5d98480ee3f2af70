// The package's API: grading, the emulator and the gdb stub. docs/api.md shows each in use.
export { grade, type GradeOptions } from './api/index.js';
export type { CaseResults, Results, RunEvent, SubmissionResults } from './coordinator/index.js';
export { ENGINE_VERSION, INSTRUCTIONS_PER_SECOND, Machine } from './emulator/index.js';
export type { InputEvent, MachineConfig, Observer, Processor } from './emulator/index.js';
export type { RunLimits, Snapshot, Stop, Trap, Watchpoint } from './emulator/index.js';
export { MachineTarget, serveConnection, TargetError, type Target } from './gdbstub/index.js';
export type { Verdict } from './protocol/index.js';
