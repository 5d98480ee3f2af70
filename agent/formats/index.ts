// The suite formats that an agent can run. A new one is a folder here and a line in this table.
import type { Suite } from '../../suite/index.js';
import type { SuiteFormat } from '../shard/format.js';

const FORMATS = {
  command: async () => (await import('./command/index.js')).command,
  nrun: async () => (await import('./nrun/index.js')).nrun,
  gradelib: async () => (await import('./gradelib/index.js')).gradelib,
};

export function loadFormat(suite: Suite): Promise<SuiteFormat> {
  return FORMATS[suite.format ?? 'nrun']();
}
