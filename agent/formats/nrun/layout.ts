// Lays a submission and a suite out in a scratch folder, as the suite's scripts expect them.
import { posix } from 'node:path';
import { SOURCE_TIME_MS } from '../../../protocol/index.js';
import { scriptText, type NRunSuite } from '../../../suite/index.js';
import type { FileEntry } from '../../sandbox/index.js';
import type { SuiteLayout } from '../../shard/workspace/folder.js';
import type { Workspace } from '../../shard/workspace/workspace.js';

/** The same for most suites, so that paths in debug information, and with them builds, repeat. */
const USUAL_HOME = ['course', 'term', 'assignment'];

/** Where the scripts start, relative to the scratch folder: deep enough for each of their `..`. */
export function homeOf(suite: NRunSuite): string {
  const paths = [suite.tree, ...[...suite.files, ...suite.testers].map((each) => each.path)];
  const ups = Math.max(...paths.map((path) => path.split('/').lastIndexOf('..') + 1));
  const names = [...USUAL_HOME];
  names.splice(Math.max(0, names.length - suite.homeNames.length), Infinity, ...suite.homeNames);
  while (names.length < ups) names.unshift('up');
  return names.join('/');
}

/** The folder of the cases, relative to the home. */
export function casesFolderOf({ inPlace, suite }: Workspace<NRunSuite>): string {
  return inPlace ? suite.folder : 'tests';
}

/** `missing` has stand-ins for the testers that the suite lacks. */
export function layOutSuite(suite: NRunSuite, missing: Map<string, string>): SuiteLayout {
  const home = homeOf(suite);
  const entries: FileEntry[] = [];
  const guarded: string[] = [];
  // A suite of other programs may have them write beside their inputs, unseen by any scan.
  const guardsAll = suite.xv6 && !suite.writesTests;
  const add = (path: string, bytes: Uint8Array, mode: number, isScript: boolean) => {
    if (/^[/~]|\$/.test(path)) return;
    const full = posix.join(home, path);
    entries.push({ path: full, kind: 'file', bytes, mode, mtimeMs: SOURCE_TIME_MS });
    if (isScript && !(guardsAll && path.startsWith('tests/'))) guarded.push(full);
  };
  for (const { path, bytes, executable } of suite.files) {
    const isTester = suite.testers.some((tester) => tester.path === path);
    const hasShebang = bytes[0] === 0x23 && bytes[1] === 0x21;
    const isScript = isTester || hasShebang || path === 'tests/pre';
    const content = isScript ? Buffer.from(scriptText(bytes), 'latin1') : bytes;
    const imported = !path.startsWith('tests/') && /\.(py|exp|tcl|sh|pl|pm|awk)$/.test(path);
    // `chmod +x tests/*.sh` must still work, so of the rest only those that we call are guarded.
    const guard = path === 'tests/pre' || isTester || imported;
    add(path, content, executable || isTester ? 0o755 : 0o644, guard);
  }
  for (const [path, text] of missing) add(path, Buffer.from(text), 0o755, true);
  const none = new Uint8Array();
  entries.unshift(
    { path: `${home}/tests`, kind: 'folder', bytes: none },
    { path: `${home}/tests-out`, kind: 'folder', bytes: none },
  );
  if (guardsAll) guarded.push(`${home}/tests`);
  const { folder } = suite;
  if (/^[^/.]/.test(folder) && !['tests', 'tests-out', suite.tree].includes(folder)) {
    const target = posix.relative(`/${posix.dirname(folder)}`, '/tests') || '.';
    entries.push({ path: `${home}/${folder}`, kind: 'link', bytes: Buffer.from(target) });
  }
  return { entries, guarded };
}
