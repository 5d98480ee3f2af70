// What explanations and --sanitize cost: the time from a case's verdict to their answer, under
// `xv6farm test` with a new worker each time.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ASSIGNMENT, writeTree } from '../dist/api/assignment.js';
import { withTestRun } from '../dist/api/test-run.js';
import { median } from './grading/measure.js';

const GOALS = { explainSeconds: 3, sanitizeRatio: 10 };
const BUGS = join(ASSIGNMENT, 'bugs');
const DRIVER = 'cd src; ../tester/run-xv6-command.exp';

/** Runs case 1 in `home`. `answers` counts the replays, and `after` is their time in seconds. */
async function test(home, options = {}) {
  const here = process.cwd();
  const times = { verdict: 0, explained: 0 };
  let answers = 0;
  const onEvent = ({ type }) => {
    if (type in times) times[type] = performance.now();
    if (type === 'explained') answers++;
  };
  process.chdir(home);
  try {
    const [state] = await withTestRun(
      { test: 1, jobs: 1, onEvent, ...options },
      async (run) => run.submissions[0].cases,
    );
    if (['build-failed', 'farm-error'].includes(state.verdict)) throw new Error(state.explanation);
    const after = answers > 0 ? (times.explained - times.verdict) / 1000 : 0;
    return { ...state, answers, after };
  } finally {
    process.chdir(here);
  }
}

function writeCase(home, files) {
  fs.mkdirSync(join(home, 'tests'), { recursive: true });
  for (const [name, text] of Object.entries(files))
    fs.writeFileSync(join(home, 'tests', name), text);
}

const verdict = (met) => (met ? 'met' : 'MISSED');

async function explanations(folder, rows) {
  const seconds = new Map();
  const names = fs.readdirSync(BUGS).filter((name) => fs.existsSync(join(BUGS, name, 'bug.json')));
  for (const name of names.filter((each) => rows.test(each))) {
    const bug = JSON.parse(fs.readFileSync(join(BUGS, name, 'bug.json'), 'utf8'));
    const { architectures = ['x86'], cpus = 1, seed, prints = ['say ok'], passes } = bug;
    if (passes) continue;
    const [home, [arch]] = [join(folder, name), architectures];
    const patch = [`${arch}.patch`, 'bug.patch'].find((it) => fs.existsSync(join(BUGS, name, it)));
    writeTree(join(home, 'src'), join('bugs', name, patch), arch);
    const sources = (bug.sources ?? ['bug.c']).map((it) => fs.readFileSync(join(BUGS, name, it)));
    fs.writeFileSync(join(home, 'src/bug.c'), sources.join('\n'));
    writeCase(home, {
      pre: 'tester/xv6-edit-makefile.sh src/Makefile bug > src/Makefile.test\n',
      '1.run': `${DRIVER} CPUS=${cpus} Makefile.test bug | grep ^say | tr -d '\\r'; cd ..\n`,
      '1.out': prints.map((line) => `${line}\n`).join(''),
    });
    const { answers, after } = await test(home, { seed, timeout: bug.seconds ?? 1 });
    if (answers > 0) seconds.set(name, after);
  }
  if (seconds.size === 0) return;
  const [slowest, most] = [...seconds].reduce((a, b) => (b[1] > a[1] ? b : a));
  const usual = median([...seconds.values()]);
  const over = [...seconds.values()].filter((each) => each >= GOALS.explainSeconds).length;
  console.log(`explaining ${seconds.size} bugs of xv6/bugs: median ${usual.toFixed(2)} s`);
  console.log(`  goal: under ${GOALS.explainSeconds} s, ${verdict(usual < GOALS.explainSeconds)}`);
  console.log(`  ${over} took longer; the slowest is ${slowest}, at ${most.toFixed(2)} s\n`);
}

/** Each workload is a tree, what to type, and a number of CPUs. */
function workloads({ tree, riscvTree }) {
  const ours = (arch) => (src) => writeTree(src, undefined, arch);
  const copy = (from) => (src) => {
    fs.cpSync(from, src, { recursive: true });
    // The driver makes this target, which xv6-riscv lacks.
    const makefile = join(src, 'Makefile');
    if (!/^qemu-nox:/m.test(fs.readFileSync(makefile, 'latin1'))) {
      fs.appendFileSync(makefile, '\nqemu-nox: qemu\n');
    }
  };
  return [
    ['ours: ls', ours('x86'), 'ls', 2],
    ...[1, 2, 3].map((n) => [`ours: stress_${n}`, ours('x86'), `stress_${n}`, 2]),
    ['ours, RISC-V: stress_1', ours('riscv64'), 'stress_1', 2],
    ...(tree ? ['ls', 'usertests'].map((it) => [`x86 tree: ${it}`, copy(tree), it, 2]) : []),
    ...(riscvTree
      ? ['ls', 'usertests -q'].map((it) => [`RISC-V tree: ${it}`, copy(riscvTree), it, 3])
      : []),
  ];
}

async function sanitizing(folder, options) {
  const table = {};
  for (const [name, write, command, cpus] of workloads(options)) {
    if (!options.rows.test(name)) continue;
    const home = join(folder, name.replace(/\W+/g, '-'));
    write(join(home, 'src'));
    const isStress = command.startsWith('stress_');
    if (isStress) fs.cpSync(join(ASSIGNMENT, 'stress'), join(home, 'tests'), { recursive: true });
    const boot = `${DRIVER} CPUS=${cpus} ${isStress ? 'Makefile.test' : 'Makefile'} '${command}'`;
    writeCase(home, { '1.run': `${boot} >/dev/null; cd ..\n`, '1.out': '' });
    // The first run builds. The budget is part of a guest's key, so the second is not cached.
    const plain = await test(home, { timeout: 1000 });
    const { durationMs, after, findings } = await test(home, { timeout: 1001, sanitize: true });
    const ratio = 1 + after / (durationMs / 1000);
    table[name] = {
      'case, s': Number((durationMs / 1000).toFixed(2)),
      'replays without the flag': plain.answers,
      '--sanitize adds, s': Number(after.toFixed(2)),
      'in all': `${ratio.toFixed(1)}×`,
      [`goal ${GOALS.sanitizeRatio}×`]: verdict(ratio <= GOALS.sanitizeRatio),
      findings: findings.map(({ kind }) => kind).join(' ') || 'none',
    };
  }
  if (Object.keys(table).length > 0) console.table(table);
}

export async function run({ rows = /./, ...options }) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'xv6farm-explain-'));
  const { XDG_CACHE_HOME } = process.env;
  process.env.XDG_CACHE_HOME = join(folder, 'cache');
  try {
    await explanations(folder, rows);
    await sanitizing(folder, { ...options, rows });
  } finally {
    if (XDG_CACHE_HOME === undefined) delete process.env.XDG_CACHE_HOME;
    else process.env.XDG_CACHE_HOME = XDG_CACHE_HOME;
    fs.rmSync(folder, { recursive: true, force: true });
  }
}
