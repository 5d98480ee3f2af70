// What grading costs, beside a serial runner on QEMU: a first grading, regrades, one more case, a
// student's edit, a class ten times the size, and a worker's memory.
//
// The peer rebuilds and reruns everything whatever has changed, so its one figure for a submission
// stands beside the first grading and each regrade. Every figure is for one submission.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ASSIGNMENT } from '../dist/api/assignment.js';
import { findCases, loadSuite } from '../dist/suite/index.js';
import { writeSampleClass } from '../scripts/sample-class.js';
import { Grader } from './grading/grader.js';
import { median, medians, repeat } from './grading/measure.js';
import { Peer } from './grading/peer.js';
import { fileLike, readTrees, variant, writeClass, writeSuite } from './grading/subjects.js';

/** The members of the sample class that are graded: more would only make the peer take longer. */
const SAMPLE = /^(reference|len-.*|past-the-end|partial-change|protect-page-zero)$/;
/** How many times over the suite's cases are run, to time one more. */
const REPEATS = 5;

/**
 * @param {object} options
 * @param {string} [options.class] by default, part of the sample class
 * @param {string} [options.suite] by default, the assignment's
 * @param {string} [options.base]
 * @param {string} [options.tester] the folder with the stock run-tests.sh
 * @param {number} [options.runs]
 */
export async function run({ class: from, suite = ASSIGNMENT, base, tester, runs = 3 } = {}) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'xv6farm-grading-'));
  try {
    const peer = new Peer(join(folder, 'peer'), tester);
    if (!from) writeSampleClass(join(folder, 'sample'));
    const all = await readTrees(from ?? join(folder, 'sample'), suite, base);
    const trees = from ? all : all.filter(({ id }) => SAMPLE.test(id));
    const bench = await prepare(new Grader(folder), peer, trees, findCases(suite), runs);
    line('for one submission', 'xv6farm', 'peer', 'ratio', 'goal');
    await gradings(bench);
    await oneCase(bench);
    await oneEdit(bench, from ? 1.2 : 0.6);
    await scaling(bench);
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

/** Picks the submissions on which the peer, which has no time-out, would end. */
async function prepare(grader, peer, given, tests, runs) {
  const suite = writeSuite(grader.at('suite'), tests);
  const { submissions } = await grader.grade(writeClass(grader.at('given'), given), suite);
  const ending = submissions.filter(({ cases }) =>
    cases.every(({ verdict }) => verdict === 'passed' || verdict === 'failed'),
  );
  const trees = given.filter(({ id }) => ending.some((submission) => submission.id === id));
  if (trees.length === 0) throw new Error('no submission builds and ends: the peer would hang');
  const cases = ending[0].cases.length;
  console.log(`${trees.length} of ${given.length} submissions build and end; ${cases} cases each.`);
  console.log(`The peer is ${peer.label}.`);

  const passes = await repeat(Math.max(runs, trees.length), (index) =>
    peer.grade(trees[index % trees.length], suite),
  );
  const agreeing = ending.filter(({ id, cases }) => {
    const ours = cases.filter(({ verdict }) => verdict === 'passed').map(({ number }) => number);
    return `${ours}` === `${passes.find((pass) => pass.id === id).passed}`;
  });
  console.log(`It passes the same cases as xv6farm for ${agreeing.length} of ${trees.length}.\n`);
  return { grader, peer, trees, suite, cases, runs, theirs: medians(passes) };
}

async function gradings({ grader, trees, suite, runs, theirs }) {
  const from = writeClass(grader.at('class'), trees);
  const show = async (work, goals, once) => {
    const { wall, cpu } = medians(await repeat(runs, once));
    row(`${work}, wall s`, wall / trees.length, theirs.wall, goals.wall);
    row(`${work}, CPU s`, cpu / trees.length, theirs.cpu, goals.cpu);
  };
  await show('first grading, empty cache', { cpu: 3 }, () => {
    grader.emptyCache();
    return grader.grade(from, suite);
  });
  await show('regrade, nothing changed', { wall: 50 }, () =>
    grader.grade(from, suite, { cached: true }),
  );
  // The change mends a mistake, since a new failure would also get a new explanation.
  const expected = fileLike(suite, /^\d+\.out$/);
  const right = fs.readFileSync(expected);
  await show('regrade, an N.out changed', { wall: 50 }, async () => {
    const flags = grader.flagsForNewResults();
    fs.appendFileSync(expected, 'a mistake\n');
    await grader.grade(from, suite, { flags, cached: false });
    fs.writeFileSync(expected, right);
    return grader.grade(from, suite, { flags, cached: true });
  });
  await show('regrade, a test_N.c changed', { wall: 5 }, (index) => {
    fs.appendFileSync(fileLike(suite, /\d\.c$/), `\nint changed_${index} = 1;\n`);
    return grader.grade(from, suite, { cached: false });
  });
}

/** Ours is the difference between a suite and the same several times over, on one core. */
async function oneCase({ grader, peer, trees, suite, cases, runs }) {
  const from = writeClass(grader.at('one'), trees.slice(0, 1));
  const longer = writeSuite(grader.at('longer'), suite, REPEATS);
  const grade = (tests, watch) => {
    const flags = ['--jobs', '1', ...grader.flagsForNewResults()];
    return grader.grade(from, tests, { flags, cached: false, watch });
  };
  // These also leave the build in the cache.
  const workers = await repeat(runs, () => grade(suite, /worker-main/));
  const more = await repeat(
    runs,
    async () => (await grade(longer)).wall - (await grade(suite)).wall,
  );

  await peer.grade(trees[0], suite);
  const theirs = await repeat(runs, () => peer.runCases(/^[^\0]*qemu-system/));
  row(
    'one more case, wall s',
    median(more) / (cases * (REPEATS - 1)),
    medians(theirs).wall / cases,
    10,
  );
  row('peak memory, worker and QEMU, MB', medians(workers).peak, medians(theirs).peak, 2);
}

/** A student's loop, in a folder that is built: change one kernel file, and run one case. */
async function oneEdit({ grader, peer, trees, suite, runs }, goal) {
  const [tree] = trees;
  const [number] = (await peer.grade(tree, suite)).passed;
  const { path } = tree.files.find((file) => /(^|\/)syscall\.c$/.test(file.path)) ?? {};
  if (!path || number === undefined)
    throw new Error(`${tree.id} has no syscall.c, or passes no case`);
  const flags = ['-t', String(number)];
  const home = grader.at('student/course/assignment');
  fs.cpSync(peer.folder, grader.at('student'), { recursive: true });
  await grader.test(home, flags);
  const edit = (folder, index) =>
    fs.appendFileSync(join(folder, loadSuite(suite).tree, path), `\nint edit_${index} = 1;\n`);
  const [ours, theirs] = [[], []];
  for (let index = 0; index < runs; index++) {
    edit(home, index);
    ours.push(await grader.test(home, ['-s', ...flags]));
    edit(peer.home, index);
    theirs.push(await peer.run(['-s', ...flags]));
  }
  row('an edit, then test -s -t N, wall s', medians(ours).wall, medians(theirs).wall, goal);
}

async function scaling({ grader, trees, suite, runs }) {
  console.log();
  line('first grading of a class', 'submissions', 'wall s', 'CPU s');
  const costs = [];
  for (const size of [1, 10]) {
    const members = Array.from({ length: size }, (_, index) =>
      variant(trees[index % trees.length], index),
    );
    const from = writeClass(grader.at(`class-of-${size}`), members);
    const { wall, cpu } = medians(
      await repeat(runs, () => {
        grader.emptyCache();
        return grader.grade(from, suite, { cached: false });
      }),
    );
    line('no two kernels alike', size, digits(wall), digits(cpu));
    costs.push({ wall, cpu });
  }
  const growth = (kind) => `${digits(costs[1][kind] / costs[0][kind])}×`;
  line('growth (goal: at most 10×)', '10×', growth('wall'), growth('cpu'));
}

const digits = (value) => String(Number(value.toPrecision(3)));

function row(work, ours, theirs, goal) {
  const ratio = theirs / ours;
  const verdict = goal ? `${goal}× ${ratio >= goal ? 'met' : 'MISSED'}` : '';
  line(work, digits(ours), digits(theirs), `${digits(ratio)}×`, verdict);
}

function line(first, ...cells) {
  console.log((first.padEnd(36) + cells.map((cell) => `${cell}`.padStart(12)).join('')).trimEnd());
}
