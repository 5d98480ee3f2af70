// Builds a submission for a suite: lays it out, repairs it, and runs `pre`.
import { posix } from 'node:path';
import { create, getBundle } from '../../protocol/index.js';
import type { BlobStore, BuildOutcome, Flag, Shard } from '../../protocol/index.js';
import { scriptText } from '../../suite/index.js';
import { TooLargeError } from '../sandbox/index.js';
import { asFileEntry } from './product.js';
import { repairsOf, type Scripts } from '../formats/nrun/runner.js';
import type { Workspace } from './workspace/workspace.js';

/** Commands with which `pre` might bring the tree, or its Makefile, itself. */
const MAKES_TREE = /\b(mkdir|git|tar|unzip|rsync|ln)\b|\bcp +-\w*[raR]/;

export interface Built {
  outcome: BuildOutcome;
  repeatable: boolean;
}

/** Leaves the workspace at its checkpoint, if the status is `built`. */
export async function build(
  workspace: Workspace,
  scripts: Scripts,
  shard: Shard,
  blobs: BlobStore,
): Promise<Built> {
  const { suite, sandbox, toolchain, tree, inPlace } = workspace;
  const started = performance.now();
  const outcome = create('BuildOutcome', { status: 'built' });
  let repeatable = true;
  const finish = (explanation?: string): Built => {
    const { doubt } = scripts.state;
    if (explanation !== undefined) {
      Object.assign(outcome, { status: 'build-failed', explanation: doubt ?? explanation, doubt });
    }
    outcome.durationMs = performance.now() - started;
    return { outcome, repeatable };
  };
  const has = (name: string) => sandbox.files.stat(`${tree}/${name}`) !== undefined;
  const lacksTree = () => suite.xv6 && !['Makefile', 'makefile', 'GNUmakefile'].some(has);
  const makefile = posix.join(suite.tree, 'Makefile');
  const noTree = `no xv6 source in ${suite.tree}/ (looked for ${makefile}). Put your tree there.`;

  try {
    if (!inPlace) workspace.placeTree((await getBundle(blobs, shard.tree)).map(asFileEntry));
    const pre = shard.options.skipPre ? undefined : suite.pre;
    if (suite.xv6 && !has('.') && !MAKES_TREE.test(pre ?? '')) return finish(noTree);
    if (has('.')) toolchain.repairTree(tree);
    outcome.repairs = repairsOf(toolchain.takeReport());
    if (!inPlace) outcome.flags.push(...changedInputs(workspace));
    workspace.placeSuite();

    if (pre !== undefined) {
      const ran = await scripts.runPre();
      [outcome.log, repeatable] = [ran.log, ran.repeatable];
      outcome.repairs.push(...ran.repairs);
      outcome.flags.push(...ran.flags);
      if (ran.trouble?.ending === 'farm-error') {
        const { outcome: failed } = finish(ran.trouble.detail);
        return { outcome: { ...failed, status: 'farm-error' }, repeatable };
      }
      if (ran.trouble) return finish(lacksTree() ? noTree : ran.trouble.detail);
      workspace.renewGuarded();
    }
    if (lacksTree() && !has('Makefile.test')) return finish(noTree);
    workspace.checkpoint();
    return finish();
  } catch (error) {
    if (error instanceof TooLargeError) return finish(`after pre, ${error.message}`);
    throw error;
  }
}

/** Call before the suite is laid over the tree. A copy with other line ends is the same. */
function changedInputs({ suite, sandbox, home }: Workspace): Flag[] {
  const paths = suite.files
    .filter(({ path }) => !suite.testers.some((tester) => tester.path === path))
    .filter(({ path, bytes }) => {
      const own = posix.isAbsolute(path) ? undefined : sandbox.files.read(`${home}/${path}`);
      return own !== undefined && scriptText(own) !== scriptText(bytes);
    })
    .map(({ path }) => path);
  const text = `the course's copy was used in place of its own ${paths.slice(0, 5).join(', ')}`;
  return paths.length > 0 ? [{ kind: 'test-replaced', text }] : [];
}
