// Any other grader: the course's command runs once, and names the cases. Start reading at runner.ts.
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { SOURCE_TIME_MS } from '../../../protocol/index.js';
import { scriptText, type CommandSuite } from '../../../suite/index.js';
import type { FileEntry } from '../../sandbox/index.js';
import type { SuiteFormat } from '../../shard/format.js';
import type { SuiteLayout } from '../../shard/workspace/folder.js';
import { GraderRunner } from './runner.js';

/** Each is a mount of its own. The rest are checked after the run. */
const MOST_GUARDED = 200;

export const command: SuiteFormat<CommandSuite> = {
  shapeOf: (suite) => ({
    home: homeOf(suite),
    reserved: [],
    sources: () =>
      suite.files
        .filter(({ path }) => /\.[ch]$/.test(path))
        .map(({ path, bytes }) => ({
          path,
          name: posix.basename(path),
          sha256: createHash('sha256').update(bytes).digest('hex'),
          text: scriptText(bytes),
          // Nothing is known of what a grader does to its sources on the way.
          edited: true,
        })),
  }),
  install: (workspace) => ({
    layout: layOut(workspace.suite),
    inputs: workspace.suite.files.filter(({ path }) => path !== 'xv6farm.yaml'),
    createRunner: (job) => new GraderRunner(workspace, job),
  }),
};

/** Deep enough for each `..` of the tree and the files. */
function homeOf({ tree, files, homeNames }: CommandSuite): string {
  const ups = [tree, ...files.map(({ path }) => path)].map(
    (path) => path.split('/').lastIndexOf('..') + 1,
  );
  const depth = ups.reduce((most, each) => Math.max(most, each), 3);
  return [...Array<string>(depth - 1).fill('course'), homeNames.at(-1) ?? 'assignment'].join('/');
}

function layOut(suite: CommandSuite): SuiteLayout {
  const home = homeOf(suite);
  const scripts = new Set(suite.scripts);
  const entries = suite.files.map(({ path, bytes, executable }): FileEntry => ({
    path: posix.join(home, path),
    kind: 'file',
    bytes: scripts.has(path) ? Buffer.from(scriptText(bytes), 'latin1') : bytes,
    mode: executable || scripts.has(path) ? 0o755 : 0o644,
    mtimeMs: SOURCE_TIME_MS,
  }));
  const judging = suite.files
    .map(({ path }) => path)
    .filter((path) => /\.[ch]$|expect|golden/i.test(path));
  const guarded = [...new Set([...scripts, ...judging])]
    .filter((path) => !suite.writable.includes(path))
    .slice(0, MOST_GUARDED)
    .map((path) => posix.join(home, path));
  return {
    entries: [{ path: home, kind: 'folder', bytes: new Uint8Array() }, ...entries],
    guarded,
  };
}
