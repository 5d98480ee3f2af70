// The gradelib format: the course's script and library run unedited under Python, one family of
// tests at a time, in lock step with the guests that they boot. Start reading at runner.ts.
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { SOURCE_TIME_MS } from '../../../protocol/index.js';
import { scriptText, type GradelibSuite, type SuiteFile } from '../../../suite/index.js';
import type { FileEntry } from '../../sandbox/index.js';
import type { SuiteSource } from '../../shard/earned/provenance.js';
import type { SuiteFormat } from '../../shard/format.js';
import { installJudge } from './judge.js';
import { GradelibRunner } from './runner.js';

const HOME = 'course/term/assignment';

export const gradelib: SuiteFormat<GradelibSuite> = {
  shapeOf: ({ files }) => ({
    home: HOME,
    reserved: [],
    // The library finds its breakpoints in kernel.sym.
    readsSymbols: true,
    sources: () => files.flatMap(asSource),
  }),
  install(workspace) {
    const { files } = workspace.suite;
    const entries = files.map(asEntry);
    const command = installJudge(workspace);
    return {
      layout: { entries, guarded: entries.map(({ path }) => path) },
      // Students write up their work in README, which is no attempt on a test.
      inputs: files.filter(({ path }) => path !== 'README'),
      createRunner: (job) => new GradelibRunner(workspace, command, job),
    };
  },
};

function asEntry({ path, bytes, executable }: SuiteFile): FileEntry {
  const mode = executable ? 0o755 : 0o644;
  return { path: posix.join(HOME, path), kind: 'file', bytes, mode, mtimeMs: SOURCE_TIME_MS };
}

function asSource({ path, bytes }: SuiteFile): SuiteSource[] {
  if (!/\.[ch]$/.test(path)) return [];
  const sha256 = createHash('sha256').update(bytes).digest('hex');
  return [{ path, name: posix.basename(path), sha256, text: scriptText(bytes), edited: false }];
}
