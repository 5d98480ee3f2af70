export { checkSandbox, openSandbox } from './open.js';
export { DEFAULT_LIMITS } from './limits.js';
export { findProgram, isSystemPath, SYSTEM_PATH } from './system.js';
export { SandboxError, TooLargeError } from './types.js';
export type {
  Command,
  FileEntry,
  FileInfo,
  Files,
  LimitName,
  Limits,
  CommandResult,
  ProgramCall,
  Running,
  Sandbox,
  SandboxOptions,
} from './types.js';
