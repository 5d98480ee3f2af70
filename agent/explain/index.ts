// Saying why a case failed, from a replay of its guests and their ELF files.

export { explainBuild } from './build-log.js';
export { explainCase, findFault, type ExplainOptions } from './explain.js';
export { sanitizeGuests } from './sanitize.js';
