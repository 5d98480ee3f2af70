// Grades the sample class as `npm start` does: each mutant must fail just the cases meant for it,
// and be told why.
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import t from 'tap';
import { gradeSampleClass, writeSampleClass } from '../../scripts/sample-class.js';
import { mutants } from '../fixtures/reference-tree.js';

/** What an explanation must say, for each kind of event that mutants.json names. */
const TELLING = {
  'kernel-fault': /The kernel (read|wrote to) 0x\w+ in .*(null page|read-only page)/,
  'wrong-result': /protect\(0x\w+, \w+\) = 0 .*although/,
  'page-zero-access': /succeeded: page 0 is mapped/,
  'user-fault': /was killed: it wrote to 0x\w+ .*read-only page/,
  'stale-tlb': /stale TLB entry.*CR3 was not reloaded/,
  'protection-lost': /writable in the child, though read-only in the parent/,
  panic: /panic: [^]*system call under way was fork/,
  'kernel-loop': /loops in the kernel/,
  'compile-error': /build failed: .*PTE_W/,
};

t.setTimeout(900_000);
const home = t.testdir();
const [folder, run] = [join(home, 'class'), join(home, 'run')];
writeSampleClass(folder);

const env = { ...process.env, XDG_CACHE_HOME: join(home, 'cache') };
const { status, stderr } = await gradeSampleClass(folder, run, { env, encoding: 'utf8' });
t.equal(status, 0, 'every case gets a verdict', { stderr });

const { submissions } = JSON.parse(readFileSync(join(run, 'results.json'), 'utf8'));
const submission = (name) => submissions.find(({ id }) => id === name);

function failures({ cases }) {
  const numbers = {};
  for (const { suite, number, verdict } of cases) {
    if (verdict !== 'passed') (numbers[suite] ??= []).push(number);
  }
  return numbers;
}

t.test('the reference passes all, with no repair', async (t) => {
  const { cases, repairs, score } = submission('reference');
  t.same(failures({ cases }), {});
  t.same([score, repairs], [24, []]);
});

t.equal(submissions.length, 15, 'the class has the reference and fourteen mutants');

for (const name of readdirSync(folder).filter((name) => name !== 'reference')) {
  const { cause, fault, fails, shownBy } = mutants()[name];
  t.test(`${name}: ${cause}`, async (t) => {
    const { cases } = submission(name);
    t.same(failures({ cases }), fails);
    const shown = cases.find((c) => c.suite === shownBy.suite && c.number === shownBy.number);
    t.equal(shown.verdict, shownBy.verdict);
    t.match(shown.explanation, TELLING[shownBy.event], 'the explanation names the cause');
    const place = new RegExp(`\\b${basename(shownBy.at.file)}:${shownBy.at.line}\\b`);
    t.match(shown.explanation, place, 'and the source line');

    const lines = readFileSync(join(folder, name, 'src', fault.file), 'utf8').split('\n');
    t.equal(lines[fault.line - 1].trim(), fault.text, 'mutants.json has the right line');
  });
}
