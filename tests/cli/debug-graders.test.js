// A test that a course's own grader failed is explained, and replayed under real gdb.
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { xv6farm } from '../fixtures/debug-lab.js';
import { inOrder, temporaryFolder } from '../fixtures/gdb.js';
import { quickTree, writeFiles } from '../fixtures/run-suite.js';
import { unrulyTree } from '../fixtures/unruly-tree.js';

t.setTimeout(300_000);

const GRADER = `echo 1..2
boot() { (echo "$1"; sleep 0.2; printf '\\001x') | make -s qemu-nox 2>&1; }
boot 'echo fine' | grep -c ^fine >/dev/null && echo 'ok 1 - echoes' || echo 'not ok 1 - echoes'
boot 'act divide 1' | grep -c '^say end' >/dev/null && echo 'ok 2 - divides' || echo 'not ok 2 - divides'
`;

t.test("debug finds a grader's test by its title, and opens at its fault", async (t) => {
  const built = unrulyTree();
  const read = (name) => fs.readFileSync(join(built, name));
  const lab = writeFiles({
    Makefile: quickTree('.')['./Makefile'],
    'xv6.ready': read('xv6.img'),
    'fs.ready': read('fs.img'),
    _act: read('_act'),
    'check.sh': GRADER,
    'xv6farm.yaml': 'grader: bash check.sh\nresults: tap\n',
  });
  const args = ['debug', '-t', 'divid', '--at-fault', '--', '-batch', '-ex', 'x/i $pc'];
  const { code, output } = await xv6farm(temporaryFolder(t), args, { cwd: lab }).ended;
  inOrder(t, output, ['case 2: failed', /act was killed: it took a divide error/, /=> .*\bi?div/]);
  t.equal(code, 0);
});
