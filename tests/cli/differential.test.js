// Suites mixed at random from the shapes that courses use. However xv6farm runs one, each verdict must
// be that of a plain serial runner. SEED picks other suites.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import tap from 'tap';
import { writeFiles } from '../fixtures/run-suite.js';
import { SeededRandom } from '../fixtures/seeded-random.js';
import { ShellFarm } from '../fixtures/shell-farm.js';
import * as shapes from '../fixtures/suite-shapes.js';

const SERIAL = fileURLToPath(new URL('../fixtures/serial-runner.sh', import.meta.url));
const random = new SeededRandom(Number(process.env.SEED ?? 1));
const pick = (choices) => random.pick(choices);

tap.setTimeout(600_000);

/** Every shape once, in any order, dealt into so many suites. */
function deal(all, count) {
  const left = Object.keys(all);
  const hands = Array.from({ length: count }, () => []);
  while (left.length > 0)
    hands[left.length % count].push(...left.splice(random.below(left.length), 1));
  return hands;
}

/** `submissions` has each one's files, from the top of its tree. */
async function compare(t, suite, tree, submissions) {
  const farm = new ShellFarm(t);
  const lay = (folder, name) => {
    writeFiles(submissions[name], `${writeFiles(suite, farm.path(folder))}/${tree}`);
    return folder;
  };
  const [serial, tested] = [{}, {}];
  for (const [name, files] of Object.entries(submissions)) {
    const cwd = farm.path(lay(`serial-${name}`, name));
    const { stdout } = await promisify(execFile)('bash', [SERIAL], { cwd });
    serial[name] = stdout.trim().replaceAll('\n', ' ');
    await farm.run(['test', '-c', '-j2', '--out', `../${name}`], { cwd: lay(`own-${name}`, name) });
    tested[name] = farm.verdicts(name).local;
    writeFiles(files, farm.path('class', name));
  }
  t.notMatch(serial.correct, 'failed', 'the suite is sound');
  t.same(tested, serial, 'test');

  // The course's folder holds a solution, which must not stand in for anyone's.
  lay('course', 'correct');
  const grade = async (out, ...flags) => {
    const { stderr } = await farm.run([
      'grade',
      'class',
      '--suite',
      'course',
      '--out',
      out,
      ...flags,
    ]);
    t.same(farm.verdicts(out), serial, `grade ${flags.join(' ')}`, { stderr });
    t.same(
      farm.results(out).submissions.flatMap(({ flags }) => flags),
      [],
      'with no flag',
    );
  };
  await grade('one', '--jobs', '1', '--no-cache');
  await grade('two', '--jobs', '2');
  await grade('again', '--jobs', '2');
  const cases = farm.results('again').submissions.flatMap(({ cases }) => cases);
  t.ok(
    cases.every(({ cached }) => cached),
    'the regrade comes from the cache',
  );
  // With more slots than submissions, each one's cases are split between shards.
  for (const name of Object.keys(submissions).slice(1)) {
    fs.rmSync(farm.path('class', name), { recursive: true });
    delete serial[name];
  }
  await grade('split', '--jobs', '2', '--no-cache');
}

for (const [index, names] of deal(shapes.PROGRAM_SHAPES, 3).entries()) {
  // A suite that names a qemu target is taken for one whose cases may run in any order.
  const [tree, marker] = [
    ['.', ''],
    ['src', ''],
    ['src', 'false && make -C src qemu; '],
  ][index];
  tap.test(`programs in ${tree}: ${names.join(', ')}`, async (t) => {
    const prog = `sh ${tree}/prog.sh`;
    const chosen = [
      () => ({ cases: [[`${marker}${prog} 1`, 'answer 1\n']] }),
      ...names.map((name) => shapes.PROGRAM_SHAPES[name]),
    ];
    const submissions = Object.entries(shapes.PROGRAMS).map(([name, text]) => [
      name,
      { 'prog.sh': text, Makefile: 'qemu-nox:\n' },
    ]);
    await compare(t, shapes.suiteOf(chosen, { prog, pick }), tree, Object.fromEntries(submissions));
  });
}

for (const names of deal(shapes.KERNEL_SHAPES, 2)) {
  tap.test(`kernels: ${names.join(', ')}`, async (t) => {
    const chosen = names.map((name) => shapes.KERNEL_SHAPES[name]);
    const suite = shapes.suiteOf(chosen, { pick, pre: ['make -C src'] });
    const wrong = names.includes('builtForEachCase') && { wrong: shapes.kernel('wrong') };
    await compare(t, suite, 'src', { correct: shapes.kernel('right'), ...wrong });
  });
}
