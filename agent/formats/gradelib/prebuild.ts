// Builds the disk image once, with the kernel. A lab's plain `make` leaves it to the first boot, and
// here each group of tests has a first boot.
import { findFile, type GradelibSuite } from '../../../suite/index.js';
import { superviseCommand } from '../../shard/supervise/command.js';
import type { CommandReport, JobContext } from '../../shard/supervise/command.js';
import type { Workspace } from '../../shard/workspace/workspace.js';

const IMAGE = 'fs.img';

/** A failure here decides nothing: each test that needs the image meets it again. */
export async function prebuildImage(
  workspace: Workspace<GradelibSuite>,
  job: JobContext,
): Promise<CommandReport | undefined> {
  const { sandbox, suite, tree, env, folder } = workspace;
  // A script that passes its own variables to make may want another image.
  if (Buffer.from(findFile(suite, suite.script)!.bytes).includes('make_args')) return undefined;
  if (!sandbox.files.read(`${tree}/Makefile`)?.includes(`\n${IMAGE}:`)) return undefined;
  const running = sandbox.start({
    argv: ['make', '-s', IMAGE],
    cwd: tree,
    env,
    readOnly: folder.guarded,
    signal: job.signal,
  });
  const report = await superviseCommand(workspace, job, {
    name: `make ${IMAGE}`,
    running,
    outputs: [],
    guests: { disks: { kind: 'files' } },
    finish: () => running.done,
    takeLog: () => Buffer.alloc(0),
  });
  if (report.failure) sandbox.files.remove(`${tree}/${IMAGE}`);
  return report;
}
