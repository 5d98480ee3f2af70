// `xv6farm gradescope`: packs a course's suites and xv6farm itself as a Gradescope autograder.
import type { Command } from 'commander';
import { loadGradescopeArchive, type ArchiveOptions } from '../../api/index.js';
import { addOptions, wholeNumber } from '../options.js';
import { warn } from '../output/terminal.js';
import { writeFile } from '../output/write.js';

async function gradescope(options: ArchiveOptions): Promise<void> {
  const { makeArchive } = await loadGradescopeArchive();
  const { zip, course } = await makeArchive(options, warn);
  writeFile(options.out, [zip]);
  const suites = course.hidden ? [course.suite, course.hidden] : [course.suite];
  const points = suites.flatMap(({ cases }) => cases).reduce((sum, each) => sum + each.points, 0);
  const worth = suites.some(({ unlisted }) => unlisted) ? "the grader's total" : +points.toFixed(4);
  console.log(
    `Wrote ${options.out}. Upload it under Configure Autograder, with Ubuntu 22.04 or later.`,
  );
  console.log(`In the assignment's settings, set the autograder's points to ${worth},`);
  console.log(`its timeout to ${options.minutes} minutes, and its memory to 1.5 GB or more.`);
}

export function register(program: Command): void {
  const command = program
    .command('gradescope')
    .description('make the archive that Gradescope takes as an autograder')
    .option('--out <zip>', 'the archive', 'autograder.zip')
    .option('--setup <script>', 'a bash script that installs whatever else the suites need')
    .option('--minutes <n>', "the autograder's timeout on Gradescope", wholeNumber(1, 600), 10);
  addOptions(
    command,
    'suites',
    'grader',
    'seed',
    'seeds',
    'timeout',
    'repairs',
    'shortcuts',
    'exact',
  );
  command.action(gradescope);
}
