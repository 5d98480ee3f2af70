// Grades the sample class as `npm start` does: each mutant must fail just the cases meant for it.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { gradeSampleClass, writeSampleClass } from '../../scripts/sample-class.js';
import { mutants } from '../fixtures/reference-tree.js';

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

    const lines = readFileSync(join(folder, name, 'src', fault.file), 'utf8').split('\n');
    t.equal(lines[fault.line - 1].trim(), fault.text, 'mutants.json has the right line');
  });
}
