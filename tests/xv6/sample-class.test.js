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

/** No run can point at these faulty lines: the harm shows elsewhere, and that place is named. */
const SEEN_ELSEWHERE = ['read-into-protected', 'null-argument', 'len-in-bytes', 'boot-panic'];

/** Whether a text has `file:line`, alone or in a list such as `vm.c:3, 14`. */
function names(text, { file, line }) {
  return new RegExp(`\\b${basename(file)}:(\\d+, )*${line}\\b`).test(text);
}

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

t.test(
  'pages that mprotect left writable are named, with the write that got through',
  async (t) => {
    const { explanation } = submission('len-in-bytes').cases.find(
      ({ suite, number }) => suite === 'tests' && number === 12,
    );
    t.match(explanation, /mprotect\(0x\w+, 3\) = 0 .* but left 2 pages .* writable/);
    t.match(explanation, /wrote to 0x\w+ \(test_12\.c:8,.* the write succeeded/);
  },
);

t.equal(submissions.length, 15, 'the class has the reference and fourteen mutants');

for (const name of readdirSync(folder).filter((name) => name !== 'reference')) {
  const { cause, fault, fails, shownBy } = mutants()[name];
  t.test(`${name}: ${cause}`, async (t) => {
    const { cases } = submission(name);
    t.same(failures({ cases }), fails);
    const shown = cases.find((c) => c.suite === shownBy.suite && c.number === shownBy.number);
    t.equal(shown.verdict, shownBy.verdict);
    t.match(shown.explanation, TELLING[shownBy.event], 'the explanation names the cause');
    t.ok(names(shown.explanation, shownBy.at), 'and the line at which it shows', shown);
    t.equal(names(shown.explanation, fault), !SEEN_ELSEWHERE.includes(name), 'and the faulty one');

    const lines = readFileSync(join(folder, name, 'src', fault.file), 'utf8').split('\n');
    t.equal(lines[fault.line - 1].trim(), fault.text, 'mutants.json has the right line');
  });
}
