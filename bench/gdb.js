// What debugging costs, with real gdb on `xv6farm boot --gdb`: the speed of `continue` with
// breakpoints that are not hit, and the time to go backwards from a billion instructions in.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { batch, start } from '../tests/fixtures/gdb.js';
import { build, median } from './guest/compare.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const MAIN = here('../dist/cli/main.js');
const BILLION = 1e9;
const LEAST_SHARE = 0.8;
const CPUS = 2;

/** The sort runs no `files`, which shares a page with its hot loops. */
const UNHIT = 'break panic\nadd-symbol-file _work\nmonitor program work\nbreak files';
const SPEED_ROWS = [
  { name: 'sorting and arithmetic', command: 'work sort 450' },
  { name: 'fork and wait', command: 'work forks 500' },
  { name: 'pipe ping-pong', command: 'work pipes 20000' },
];
const BACKWARD_ROWS = [
  { command: 'reverse-stepi', target: 'under 1 s' },
  { command: 'reverse-stepi', name: 'reverse-stepi again' },
  { command: 'reverse-next' },
];

const when = (program, pattern) => program.printed(pattern).then(() => performance.now() / 1000);

/** Boots the tree, types the commands, and gives gdb the script if there is one. */
async function boot({ folder, cwd }, commands, script) {
  const args = [MAIN, 'boot', folder, '--cpus', String(CPUS), '--stats'];
  args.push(...commands.flatMap((command) => ['--run', command]));
  const guest = start(process.execPath, script ? [...args, '--gdb', '0'] : args);
  if (!script) return { guest };
  const [, address] = await guest.printed(/listening on (\S+)\n/);
  const gdb = start('gdb', batch(`file kernel\ntarget remote ${address}\n${script}`), { cwd });
  return { guest, gdb };
}

async function timeCommand(built, command, script) {
  const { guest, gdb } = await boot(built, [command], script);
  const [typed, done] = await Promise.all([when(guest, /\$ work/), when(guest, /result /)]);
  const [, instructions] = await guest.printed(/instructions: (\d+)\n/);
  await guest.ended;
  const said = (await gdb?.ended)?.output;
  if (gdb && !/Breakpoint 2 at [^]*exited normally/.test(said)) {
    throw new Error(`gdb was to set two breakpoints and hit neither:\n${said}`);
  }
  return { seconds: done - typed, instructions: Number(instructions) };
}

async function timeBackwards(built, rounds) {
  const script = [
    `symbol-file _work\nmonitor program work\nbreak exit\nignore 1 ${rounds - 1}\ncontinue`,
    'monitor history',
    ...BACKWARD_ROWS.map(({ command }, row) => `echo mark ${row}\\n\n${command}`),
    `echo mark ${BACKWARD_ROWS.length}\\n\nmonitor history\nkill`,
  ].join('\n');
  const { guest, gdb } = await boot(built, Array(rounds).fill('work sort 450'), script);
  const marks = await Promise.all(
    [...BACKWARD_ROWS, 'end'].map((_, row) => when(gdb, new RegExp(`mark ${row}\n`))),
  );
  const [{ output }] = await Promise.all([gdb.ended, guest.ended]);
  const [before, after] = [...output.matchAll(/: (\d+) instructions.*\n.* in (.*)\n/g)];
  if (!(before?.[1] >= BILLION && Number(after?.[1]) < Number(before[1]))) {
    throw new Error(`gdb did not go back from a billion instructions in:\n${output}`);
  }
  const seconds = BACKWARD_ROWS.map((_, row) => marks[row + 1] - marks[row]);
  return { seconds, instructions: Number(before[1]), memory: before[2] };
}

export async function run({ tree = here('../xv6/src'), runs = 3 } = {}) {
  const scratch = fs.mkdtempSync(join(tmpdir(), 'xv6farm-bench-'));
  try {
    const built = await build(tree, join(scratch, 'tree'), true);
    const counts = [];
    console.log(`| ${CPUS} CPUs | no gdb | two breakpoints, not hit | speed kept | target |`);
    console.log('| --- | --- | --- | --- | --- |');
    for (const { name, command } of SPEED_ROWS) {
      const [free, held] = [[], []];
      while (free.length < runs) {
        free.push(await timeCommand(built, command));
        held.push(await timeCommand(built, command, `${UNHIT}\ncontinue`));
      }
      const { instructions } = free[0];
      if (held.some((each) => each.instructions !== instructions)) {
        throw new Error(`gdb changed how many instructions \`${command}\` takes`);
      }
      counts.push(instructions);
      const [a, b] = [free, held].map((samples) => median(samples.map((each) => each.seconds)));
      const shares = [a / b, LEAST_SHARE].map((share) => `${Math.round(100 * share)}%`);
      console.log(`| ${[name, `${a.toFixed(2)} s`, `${b.toFixed(2)} s`, ...shares].join(' | ')} |`);
    }

    const samples = [];
    // One count includes the boot, hence the margin.
    const rounds = Math.ceil((1.1 * BILLION) / counts[0]);
    while (samples.length < runs) samples.push(await timeBackwards(built, rounds));
    const { instructions, memory } = samples[0];
    const place = `${(instructions / BILLION).toFixed(2)} billion instructions in`;
    console.log(`\n| ${place}, ${memory} of history | time | target |\n| --- | --- | --- |`);
    BACKWARD_ROWS.forEach(({ command, name = command, target = '' }, row) => {
      const seconds = median(samples.map((each) => each.seconds[row]));
      console.log(`| ${name} | ${seconds.toFixed(3)} s | ${target} |`);
    });
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true });
  }
}
