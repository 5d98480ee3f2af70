// `npm start`: sets a fresh clone up, grades the sample class, and says what to try next.
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setUp } from './setup.js';

await setUp({ forTests: false });

// This needs the packages and the build that were missing until now.
const { gradeSampleClass, writeSampleClass } = await import('./sample-class.js');

const folder = mkdtempSync(join(tmpdir(), 'xv6farm-sample-'));
const [submissions, run] = [join(folder, 'class'), join(folder, 'run')];
const count = writeSampleClass(submissions);
console.error(`Grading ${count} kernels: the reference, and ${count - 1} with one fault each.`);

const { status } = await gradeSampleClass(submissions, run, { stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);

console.log(`
Each submission is named after its fault, so only the reference should have full marks.
Things to try next, from this folder:

  Read why each case failed, in a browser:
    xv6/xv6farm report ${run} --serve
  Stop a failed case where it went wrong, and attach gdb:
    xv6/xv6farm debug -t 9 --from ${run} --submission no-lcr3 --at-fault
  Boot the reference kernel (Ctrl-A X quits):
    xv6/xv6farm boot xv6/src
  Do the assignment yourself:
    xv6/xv6farm init ../null-pages && cd ../null-pages && ./test-null-pages.sh

\`npm link\` puts xv6farm on your PATH.`);
