// `npm run bench`: measures xv6farm beside its peers. docs/performance.md gives the method.
import { existsSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { setUp } from '../scripts/setup.js';

const PARTS = ['guest', 'grading', 'gdb', 'races', 'dashboard', 'scale'];
const PATHS = ['tree', 'suite', 'class', 'base', 'tester'];
const USAGE = `usage: npm run bench -- [TREE] [--only PART,...] [--runs N]
         [--class DIR] [--suite DIR] [--base DIR] [--tester DIR]

  TREE      any xv6 tree, for the guest and gdb parts (default: xv6/src)
  --only    some of: ${PARTS.join(', ')}
  --runs    how many runs each median is of (default: 3)
  --class, --suite, --base
            as for \`xv6farm grade\`, for the grading part (default: the sample class)
  --tester  the folder with the stock run-tests.sh, the grading part's peer`;

function refuse(problem) {
  console.error(`bench: ${problem}\n${USAGE}`);
  process.exit(2);
}

function readArguments() {
  const text = [...PATHS, 'only', 'runs'].map((name) => [name, { type: 'string' }]);
  const options = { ...Object.fromEntries(text), help: { type: 'boolean', short: 'h' } };
  try {
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    return { tree: positionals[0], ...values };
  } catch (error) {
    return refuse(error.message);
  }
}

const { help, only, runs = '3', ...given } = readArguments();
if (help) {
  console.log(USAGE);
  process.exit(0);
}
const parts = only?.split(',') ?? PARTS;
for (const part of parts) if (!PARTS.includes(part)) refuse(`there is no part called ${part}`);
if (!/^[1-9]\d*$/.test(runs)) refuse(`--runs takes a whole number from 1 up, not ${runs}`);
const options = { runs: Number(runs) };
for (const name of PATHS.filter((each) => given[each] !== undefined)) {
  // npm runs scripts in the package's folder, and says here where it was called.
  options[name] = resolve(process.env.INIT_CWD ?? '.', given[name]);
  if (!existsSync(options[name])) refuse(`${options[name]} does not exist`);
}

// Node reads this file at every start, which would be timed as ours.
delete process.env.NODE_EXTRA_CA_CERTS;
setUp({ forTests: true });
console.log(`${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}`);
for (const part of parts) {
  console.log(`\n## ${part}\n`);
  await (await import(`./${part}.js`)).run(options);
}
