import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { scriptedRun } from '../../fixtures/scripted-run.js';

const INDEX = fileURLToPath(new URL('../../../dist/coordinator/index.js', import.meta.url));
const EVERY_FORMAT = `
  const { FORMATS, readRun, renderReport } = await import(process.argv[1]);
  for (const format of FORMATS) {
    const pieces = renderReport(format, readRun(process.argv[2]));
    console.log(format, [...pieces].join('').length);
  }`;

t.test('every format reports outputs of 15 MB within a heap of 32 MB', async (t) => {
  const run = await scriptedRun(t, {
    suites: { tests: [{ out: 'a\n' }, { out: 'a\n' }], hidden: [{ out: 'a\n' }] },
    submissions: [
      {
        id: 'loud',
        students: [{ login: 'loud' }],
        tests: [{ out: Buffer.alloc(15e6, 'y\n') }, { out: Buffer.alloc(15e6, 'é') }],
        hidden: ['a\n'],
      },
    ],
  });
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    ['--max-old-space-size=32', '--input-type=module', '-e', EVERY_FORMAT, INDEX, run],
    { encoding: 'utf8' },
  );
  t.equal(status, 0, stderr.slice(0, 500));
  t.match(stdout, /^feedback \d{3,4}$/m);
});
