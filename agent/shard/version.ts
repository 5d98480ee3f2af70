// The version that results are kept under: in the cache, and in a run folder that is used again.
export { codeVersion as runnerVersion } from '../../protocol/index.js';
