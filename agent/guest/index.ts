// Running one guest: QEMU's flags, its programs, typing at its console, endings and replay.

export { checkWritable, configKey, createMachine, guestConfig } from './config.js';
export { imageDigest, readImage, writeBack } from './config.js';
export type { DiskWrites, GuestConfig } from './config.js';
export { Dialogue, type DialogueOptions } from './dialogue.js';
export { runDriven, type Driver } from './driven.js';
export { describeEnding, exitStatus, panicMessage, type Ending } from './ending.js';
export { Escapes, FAREWELL, throughTerminal, type Key } from './escapes.js';
export { missingWarning } from './flags.js';
export { parseElf, type Elf } from './elf.js';
export { loadPrograms, Programs } from './programs.js';
export { ProgramWatch, typedCommands, type ProgramImage } from './program-watch.js';
export { parseQemuFlags, qemuHelp, qemuVersion, type DiskFlag, type QemuFlags } from './flags.js';
export { Guest, type Debugger, type GuestLimits, type GuestOutcome } from './guest.js';
export { WarmGuests } from './warm.js';
export { runPaced, type PacedConsole } from './paced.js';
export { guestRecord, recordedConfig, replayMachine, replayWarning } from './record.js';
export type { ReadBlob } from './record.js';
export { runStandalone, VERSION_TEXT, type Standalone } from './standalone.js';
