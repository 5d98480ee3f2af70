// Builds a submission for a suite: lays it out, repairs it, and runs the suite's set-up.
import { posix } from 'node:path';
import { create, getBundle } from '../../protocol/index.js';
import type { BlobStore, BuildOutcome, Flag, Shard } from '../../protocol/index.js';
import { TooLargeError } from '../sandbox/index.js';
import type { CaseRunner, InstalledSuite } from './format.js';
import { asFileEntry } from './product.js';
import { repairsOf } from './supervise/command.js';
import type { Workspace } from './workspace/workspace.js';

/** Leaves the workspace at its checkpoint, if the status is `built`. */
export async function build(
  workspace: Workspace,
  installed: InstalledSuite,
  runner: CaseRunner,
  shard: Shard,
  blobs: BlobStore,
): Promise<BuildOutcome> {
  const { suite, sandbox, toolchain, tree, folder } = workspace;
  const started = performance.now();
  const outcome = create('BuildOutcome', { status: 'built' });
  let doubt: string | undefined;
  const finish = () => Object.assign(outcome, { durationMs: performance.now() - started });
  const fail = (explanation: string, status: BuildOutcome['status'] = 'build-failed') =>
    Object.assign(finish(), { status, explanation: doubt ?? explanation, doubt });
  const has = (name: string) => sandbox.files.stat(`${tree}/${name}`) !== undefined;
  const lacksTree = () => suite.xv6 && !['Makefile', 'makefile', 'GNUmakefile'].some(has);
  const makefile = posix.join(suite.tree, 'Makefile');
  const noTree = `no xv6 source in ${suite.tree}/ (looked for ${makefile}). Put your tree there.`;

  try {
    await folder.placeTree(async () => (await getBundle(blobs, shard.tree)).map(asFileEntry));
    if (suite.xv6 && !has('.') && !runner.mayBringTree) return fail(noTree);
    if (has('.')) toolchain.repairTree(tree);
    outcome.repairs = repairsOf(toolchain.takeReport());
    outcome.flags.push(...replacedFlags(folder.differingCopies(installed.inputs)));
    folder.placeSuite(installed.layout);

    const setUp = await runner.prepare();
    if (setUp) {
      const { failure } = setUp;
      [outcome.log, doubt] = [setUp.log, setUp.doubt];
      outcome.repairs.push(...setUp.repairs);
      outcome.flags.push(...setUp.flags);
      if (!setUp.repeatable) outcome.hostDecided = true;
      if (failure?.ending === 'farm-error') return fail(failure.detail, 'farm-error');
      if (failure) return fail(lacksTree() ? noTree : failure.detail);
      folder.renewGuarded();
    }
    if (lacksTree() && !has('Makefile.test')) return fail(noTree);
    folder.checkpoint();
    return finish();
  } catch (error) {
    if (error instanceof TooLargeError) return fail(`after pre, ${error.message}`);
    throw error;
  }
}

function replacedFlags(paths: string[]): Flag[] {
  const text = `the course's copy was used in place of its own ${paths.slice(0, 5).join(', ')}`;
  return paths.length > 0 ? [{ kind: 'test-replaced', text }] : [];
}
