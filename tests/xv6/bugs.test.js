// Each bug of xv6/bugs is explained by its cause. xv6/bugs/README.md describes a bug's folder.
// BUGS=a,b runs only those, and prints what was said of them. ARCH=riscv64 picks one machine.
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { explainCase, sanitizeGuests } from '../../dist/agent/explain/index.js';
import { loadPrograms, replayMachine, WarmGuests } from '../../dist/agent/guest/index.js';
import { ASSIGNMENT } from '../../dist/api/assignment.js';
import { create } from '../../dist/protocol/index.js';
import { referenceTree, sourcesOf } from '../fixtures/reference-tree.js';
import { guestOf } from '../fixtures/unruly-tree.js';

t.setTimeout(900_000);

const BUGS = join(ASSIGNMENT, 'bugs');
const DEFAULTS = {
  architectures: ['x86'],
  cpus: 1,
  seed: 0,
  seconds: 1,
  prints: ['say ok'],
  never: [],
  sources: ['bug.c'],
};
const chosen = process.env.BUGS?.split(',');

function readBug(name) {
  const read = (file) => fs.readFileSync(join(BUGS, name, file), 'utf8');
  const bug = { ...DEFAULTS, ...JSON.parse(read('bug.json')), name };
  return { ...bug, program: bug.sources.map(read).join('\n') };
}

function treeOptions({ name, program }, arch) {
  const patch = fs.existsSync(join(BUGS, name, `${arch}.patch`)) ? `${arch}.patch` : 'bug.patch';
  return { arch, patch: join('bugs', name, patch), programs: { bug: program } };
}

/** Replaces each `@mark` by the place of the line that ends in `// @mark`. */
function withPlaces(phrase, sources) {
  return phrase.replace(/@[\w-]+/g, (mark) => {
    for (const [path, text] of sources) {
      const index = text.split('\n').findIndex((line) => line.endsWith(`// ${mark}`));
      if (index >= 0) return `${path.replace(/.*\//, '')}:${index + 1}`;
    }
    throw new Error(`no line is marked ${mark}`);
  });
}

/** Runs the program as a case that keeps the lines which begin with `say`. */
async function runCase(bug, tree) {
  const { config, read, recordOf } = guestOf(tree, bug);
  const guests = new WarmGuests();
  const limits = { budgetSeconds: bug.seconds, maxConsoleBytes: 1e5 };
  const record = recordOf(await guests.runCommand(config, 'bug', limits));
  const console = Buffer.from(record.console).toString('latin1');
  const lines = console.match(/^say.*/gm) ?? [];
  const length = Math.max(lines.length, bug.prints.length);
  const wrong = Array.from({ length }, (_, i) => lines[i] !== bug.prints[i]).indexOf(true);
  const out = Buffer.from(lines.join('\n'));
  const job = create('ExplainJob', {
    result: create('CaseResult', { number: 1, out, guests: [record] }),
    difference:
      wrong < 0
        ? undefined
        : { file: 'out', line: wrong + 1, expected: bug.prints[wrong], actual: lines[wrong] },
  });
  const passes = wrong < 0 && record.ending === 'quit';
  return { job, record, console, passes, options: { read, guests, sandbox: 'scratch' } };
}

/** The kernel's function in which `--at-fault` would open, or `program`. */
async function functionAt(step, record, read) {
  const machine = await replayMachine(record, read);
  while (machine.steps < step) machine.run({ untilStep: step });
  const { kernel } = await loadPrograms(record, read);
  return kernel.functionAt(machine.cpus[machine.currentCpu].linearPc)?.name ?? 'program';
}

/** All that --sanitize reports without a base, and the step of the first. */
async function findingsOf({ record, options }) {
  const findings = (await sanitizeGuests([record], options)).filter(({ needsBase }) => !needsBase);
  const text = findings.map(({ kind, text }) => `${kind}: ${text}`).join('\n');
  return { text, step: findings.at(0)?.step };
}

async function check(t, bug, arch) {
  const options = treeOptions(bug, arch);
  const run = await runCase(bug, referenceTree(options));
  const began = performance.now();
  const { text, step } = await (bug.passes ? findingsOf(run) : explainCase(run.job, run.options));
  if (chosen) {
    const took = `${run.record.steps} steps, explained in ${Math.round(performance.now() - began)} ms`;
    console.error(`\n== ${bug.name} on ${arch}: ${took}\n${run.console.slice(-400)}\n--\n${text}`);
  }
  t.equal(run.passes, bug.passes ?? false, bug.passes ? 'the case passes' : 'the case fails');
  const sources = sourcesOf(options);
  const has = (phrase) =>
    phrase.split('|').some((choice) => text.includes(withPlaces(choice, sources)));
  for (const phrase of bug.says) t.ok(has(phrase), `says ${phrase}`, { text });
  t.notMatch(text, 'A check failed inside', 'no check throws');
  for (const phrase of bug.never) t.notOk(has(phrase), `does not say ${phrase}`, { text });
  if (!bug.opensIn) return;
  const opened = step === undefined ? '' : await functionAt(step, run.record, run.options.read);
  t.ok(bug.opensIn.split('|').includes(opened), `opens in ${bug.opensIn}`, { opened });
}

const folders = fs.readdirSync(BUGS, { withFileTypes: true }).filter((each) => each.isDirectory());
const bugs = (chosen ?? folders.map(({ name }) => name)).map(readBug);

for (const bug of bugs) {
  for (const arch of bug.architectures.filter((each) => each === (process.env.ARCH ?? each)))
    t.test(`${bug.name} on ${arch}: ${bug.cause}`, (t) => check(t, bug, arch));
}
