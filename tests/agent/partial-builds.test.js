// --partial-builds, on the bundled kernel with test programs of which one does not link.
import { join } from 'node:path';
import t from 'tap';
import { writeReferenceSources } from '../fixtures/reference-tree.js';
import { cases, expectDriver, runSuite, writeFiles } from '../fixtures/run-suite.js';

t.setTimeout(300_000);

const program = (body) =>
  `#include "types.h"\n#include "user.h"\nint unwritten(void);\nint main(void) { ${body} exit(); }\n`;
const run = (name) => `cd src; ../tests/${name}.exp | grep -c ^FAULT; cd ..`;
const home = writeFiles({
  'tests/pre':
    'cp tests/*.c src/; sed -i "s/^UPROGS=/&_whole _half /" src/Makefile; make -C src xv6.img fs.img\n',
  'tests/whole.c': program(''),
  'tests/half.c': program('unwritten();'),
  'tests/whole.exp': expectDriver('make qemu-nox CPUS=1', ['whole']),
  'tests/half.exp': expectDriver('make qemu-nox CPUS=1', ['half']),
  // Each case expects only that nothing bad is printed, which a program that never ran would pass.
  ...cases([run('whole'), '0\n'], [run('half'), '0\n']),
});
writeReferenceSources(join(home, 'src'));

t.test('a program that does not link costs only the case that runs it', async (t) => {
  const { verdicts, results, build } = await runSuite(home, 'confined', { partialBuilds: true });
  t.same(verdicts, ['passed', 'build-failed']);
  t.equal(results[1].detail, 'half did not link: it lacks unwritten.');
  t.match(
    build.repairs.find(({ name }) => name === 'partial-build'),
    { detail: /\(half\)/ },
  );
});

t.test('without the option it costs them all', async (t) => {
  t.equal((await runSuite(home, 'confined')).build.status, 'build-failed');
});
