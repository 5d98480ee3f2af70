// Formats that no library of ours reads are left to the system's programs. The caller supplies the
// way to run one in a sandbox. A program only ever prints what it read, so no name that an archive
// chose reaches a disk.

import { Collector, type Bytes } from './bytes.js';
import { OverLimit, Unreadable, type Allowance } from '../limits.js';
import { IntakeError, type RunTool, type ToolJob } from '../types.js';

const PACKAGES = {
  bsdtar: 'libarchive-tools',
  bsdcat: 'libarchive-tools',
  '7z': 'p7zip-full',
  git: 'git',
};
/** What a shell gives for a program that it cannot start. */
const NOT_STARTED = [126, 127];

export interface Conversion extends Pick<ToolJob, 'script' | 'stdin' | 'files' | 'diskBytes'> {
  program: keyof typeof PACKAGES;
  /** What is read, as in "the 7z archive". */
  what: string;
}

/** Returns what the script prints. A missing program is the host's fault, and not `Unreadable`. */
export async function convert(
  { program, what, script, ...job }: Conversion,
  allowance: Allowance,
  runTool: RunTool | undefined,
): Promise<Bytes> {
  if (!runTool) throw new IntakeError(`cannot read ${what}: there is no way to run ${program}.`);
  const output = new Collector(allowance);
  const { status, stderr, limit } = await runTool({
    ...job,
    script: `command -v ${program} >/dev/null || exit 127\n${script}`,
    onOutput: (chunk) => output.add(chunk),
  });
  if (limit) throw new OverLimit(`reading ${what} ${limit}`);
  if (NOT_STARTED.includes(status)) {
    throw new IntakeError(
      `cannot read ${what} that was handed in: this machine has no ${program}. ` +
        `Install the package ${PACKAGES[program]}, and run the same command again.`,
    );
  }
  if (status === 0) return output.finish();
  if (/encrypt|password|passphrase/i.test(stderr)) throw new Unreadable(`${what} is encrypted`);
  if (/prerequisite/.test(stderr))
    throw new Unreadable(`${what} builds on commits that neither it nor --base holds`);
  throw new Unreadable(`${what} is damaged or cut short`);
}
