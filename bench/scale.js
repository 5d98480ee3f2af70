// How far a farm scales, through a real nats-server.
//
// 1. The real `xv6farm grade` on a large class, with SIMULATED agents: they speak the whole protocol
//    and move blobs, but build and boot nothing. This measures the coordinator and the server.
// 2. Real agents on real kernels: two against one.
//
// Alone: node bench/scale.js [simulated|real] [SUBMISSIONS] [AGENTS]
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startNatsServer } from '../tests/fixtures/nats-server.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const MAIN = here('../dist/cli/main.js');
const CASES = 20;
const REAL_SUBMISSIONS = 6;

/**
 * @param {object} options
 * @param {'simulated' | 'real'} [options.only]
 * @param {number} [options.submissions] the size of the largest simulated class
 * @param {number} [options.agents] how many are simulated
 */
export async function run({ only, submissions = 10_000, agents = 200 } = {}) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'xv6farm-scale-'));
  const server = await startNatsServer();
  try {
    if (only !== 'real') await simulated(folder, server, submissions, agents);
    if (only !== 'simulated') await real(folder, server.url);
  } finally {
    await server.stop();
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

async function simulated(folder, { url, child: server }, largest, count) {
  const suite = join(folder, 'suite/tests');
  fs.mkdirSync(suite, { recursive: true });
  for (let number = 1; number <= CASES; number++) {
    const command = `cd src; ../../tester/run-xv6-command.exp CPUS=1 Makefile test_${number}; cd ..`;
    fs.writeFileSync(join(suite, `${number}.run`), `${command}\n`);
    fs.writeFileSync(join(suite, `${number}.out`), `test_${number} is right\n`);
  }
  const agents = fork(here('scale/simulated-agents.js'), [url, String(count)]);
  try {
    await once(agents, 'message');
    console.log(`Scale: the real coordinator and nats-server, with ${count} SIMULATED agents`);
    row('', '', '', '', 'coordinator', 'coordinator', 'server', 'agents');
    row('submissions', 'results', 'seconds', 'results/s', 'peak MB', 'CPU s', 'CPU s', 'CPU s');
    for (const size of [largest / 10, largest].map(Math.round)) {
      const from = join(folder, `class-${size}`);
      for (let index = 0; index < size; index++) {
        const tree = join(from, `student-${index}/src`);
        fs.mkdirSync(tree, { recursive: true });
        fs.writeFileSync(join(tree, 'Makefile'), 'qemu-nox:\n');
        fs.writeFileSync(join(tree, 'vm.c'), `// The work of student ${index}.\n`.repeat(200));
      }
      const before = [server, agents].map(cpuSeconds);
      const { seconds, megabytes, cpu, results } = await grade(from, suite, url);
      const others = [server, agents].map((child, at) => cpuSeconds(child) - before[at]);
      if (results !== size * CASES) throw new Error(`${results} results, not ${size * CASES}`);
      const [rate, peak] = [results / seconds, megabytes].map(Math.round);
      const spent = [cpu, ...others].map((each) => each.toFixed(1));
      row(size, results, seconds.toFixed(1), rate, peak, ...spent);
    }
  } finally {
    agents.kill();
  }
}

async function real(folder, url) {
  const course = join(folder, 'course');
  await succeed(spawn(process.execPath, [MAIN, 'init', course, '--solution'], { stdio: 'ignore' }));
  const from = join(folder, 'real-class');
  for (let index = 0; index < REAL_SUBMISSIONS; index++) {
    fs.cpSync(join(course, 'src'), join(from, `student-${index}/src`), { recursive: true });
  }
  console.log(`\nScale: real agents of one slot each, ${REAL_SUBMISSIONS} kernels, with no cache`);
  row('agents', 'results', 'seconds', 'results/s', 'against one');
  let alone;
  for (const count of [1, 2]) {
    const agents = Array.from({ length: count }, () =>
      spawn(process.execPath, [MAIN, 'agent', '--nats', url, '--jobs', '1', '--no-cache'], {
        stdio: ['ignore', 'ignore', 'pipe'],
      }),
    );
    try {
      for (const [said] of await Promise.all(agents.map(({ stderr }) => once(stderr, 'data')))) {
        if (!said.includes('is ready')) throw new Error(said.toString());
      }
      const { seconds, results } = await grade(from, course, url);
      alone ??= seconds;
      const ratio = `${(alone / seconds).toFixed(2)}×`;
      row(count, results, seconds.toFixed(1), (results / seconds).toFixed(1), ratio);
    } finally {
      await Promise.all(agents.map((agent) => agent.kill() && once(agent, 'exit')));
    }
  }
}

/** The whole command, from its start to its exit. */
async function grade(from, suite, url) {
  const out = `${from}-run`;
  const args = ['grade', from, '--suite', suite, '--out', out, '--nats', url];
  const started = performance.now();
  const child = fork(MAIN, args, {
    execArgv: ['--import', here('scale/usage.js')],
    stdio: ['ignore', 'ignore', 'pipe', 'pipe', 'ipc'],
  });
  let usage = '';
  child.stdio[3].on('data', (bytes) => (usage += bytes));
  await succeed(child);
  const seconds = (performance.now() - started) / 1000;
  const { submissions } = JSON.parse(fs.readFileSync(join(out, 'results.json'), 'utf8'));
  fs.rmSync(out, { recursive: true });
  const results = submissions.reduce((sum, { cases }) => sum + cases.length, 0);
  const { maxRSS, userCPUTime, systemCPUTime } = JSON.parse(usage);
  const [megabytes, cpu] = [(maxRSS * 1024) / 1e6, (userCPUTime + systemCPUTime) / 1e6];
  return { seconds, results, megabytes, cpu };
}

/** Not a number where there is no /proc, which counts in hundredths of a second. */
function cpuSeconds({ pid }) {
  if (!fs.existsSync('/proc/self/stat')) return NaN;
  const fields = fs.readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

async function succeed(child) {
  let stderr = '';
  child.stderr?.on('data', (bytes) => (stderr += bytes));
  const [code] = await once(child, 'close');
  if (code !== 0) throw new Error(`${child.spawnargs.join(' ')} exited ${code}:\n${stderr}`);
}

function row(...cells) {
  console.log(cells.map((cell) => String(cell).padStart(12)).join(''));
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [only, ...numbers] = process.argv.slice(2);
  const [submissions, agents] = numbers.map(Number);
  await run({ only, submissions, agents });
}
