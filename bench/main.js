// `npm run bench`: measures xv6farm beside its peers. docs/performance.md gives the method.
import { existsSync, readFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { setUp } from '../scripts/setup.js';

const PARTS = ['guest', 'riscv', 'grading', 'gdb', 'races', 'explain', 'dashboard', 'scale'];
const PATHS = ['lab', 'suite', 'class', 'base', 'tester'];
const USAGE = `usage: npm run bench -- [TREE...] [--only PART,...] [--rows REGEX] [--runs N]
         [--lab DIR] [--class DIR] [--suite DIR] [--base DIR] [--tester DIR]

  TREE      an x86 tree, for the guest and gdb parts, a RISC-V tree, for the riscv part, or one
            of each; our own kernel is measured too
  --lab     a solved RISC-V lab with \`make grade\`, for the riscv part
  --only    some of: ${PARTS.join(', ')}
  --rows    only the rows of the guest, riscv and explain parts whose names match
  --runs    how many runs each median is of (default: 3)
  --class, --suite, --base
            as for \`xv6farm grade\`, for the grading part (default: the sample class)
  --tester  the folder with the stock run-tests.sh, the grading part's peer`;

function refuse(problem) {
  console.error(`bench: ${problem}\n${USAGE}`);
  process.exit(2);
}

function readArguments() {
  const text = [...PATHS, 'tree', 'only', 'rows', 'runs'].map((name) => [name, { type: 'string' }]);
  const options = { ...Object.fromEntries(text), help: { type: 'boolean', short: 'h' } };
  try {
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    return { trees: [...positionals, values.tree ?? []].flat(), ...values };
  } catch (error) {
    return refuse(error.message);
  }
}

function existing(path) {
  // npm runs scripts in the package's folder, and says here where it was called.
  const resolved = resolve(process.env.INIT_CWD ?? '.', path);
  return existsSync(resolved) ? resolved : refuse(`${resolved} does not exist`);
}

const { help, only, runs = '3', trees, ...given } = readArguments();
if (help) {
  console.log(USAGE);
  process.exit(0);
}
const parts = only?.split(',') ?? PARTS;
for (const part of parts) if (!PARTS.includes(part)) refuse(`there is no part called ${part}`);
if (!/^[1-9]\d*$/.test(runs)) refuse(`--runs takes a whole number from 1 up, not ${runs}`);
const options = { runs: Number(runs), rows: new RegExp(given.rows ?? '') };
for (const name of PATHS.filter((each) => given[each] !== undefined)) {
  options[name] = existing(given[name]);
}
for (const tree of trees.map(existing)) {
  const makefile = readFileSync(existing(join(tree, 'Makefile')), 'latin1');
  const name = makefile.includes('qemu-system-riscv64') ? 'riscvTree' : 'tree';
  if (options[name]) refuse(`${options[name]} and ${tree} are for the same machine`);
  options[name] = tree;
}

// Node reads this file at every start, which would be timed as ours.
delete process.env.NODE_EXTRA_CA_CERTS;
setUp({ forTests: true });
console.log(`${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}`);
for (const part of parts) {
  console.log(`\n## ${part}\n`);
  await (await import(`./${part}.js`)).run(options);
}
