// Saying why a case failed, from a replay of its guests and their ELF files.

export { backtrace, type Stack } from './backtrace.js';
export { parseElf, type Elf, type ElfSymbol } from '../guest/elf.js';
export { loadPrograms, Programs } from '../guest/programs.js';
export { explainBuild } from './build-log.js';
export { explainCase, findFault, type ExplainOptions } from './explain.js';
