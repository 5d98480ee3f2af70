// xv6farm and `npm test` on machines unlike this one. A module that Node loads first stands in for
// the other system, or the other version.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { findProgram } from '../dist/agent/sandbox/index.js';
import { MAIN, ShellFarm } from './fixtures/shell-farm.js';

t.setTimeout(300_000);
const ROOT = fileURLToPath(new URL('..', import.meta.url));
const farm = new ShellFarm(t);

function runWith(object, name, value, args, env = process.env) {
  const code = `Object.defineProperty(${object}, '${name}', { value: '${value}' })`;
  const first = ['--import', `data:text/javascript,${encodeURIComponent(code)}`];
  return spawnSync(process.execPath, [...first, ...args], { env, encoding: 'utf8' });
}

t.test('a Node older than `engines` allows is refused by name, by doctor too', async (t) => {
  const under = (version, ...args) => runWith('process.versions', 'node', version, [MAIN, ...args]);
  for (const version of ['18.20.4', '20.2.0']) {
    t.match(under(version, 'doctor'), {
      status: 2,
      stderr: `this is Node ${version}, and xv6farm needs 20.3 or later`,
    });
  }
  for (const version of ['20.3.0', '20.10.0', '22.0.0']) {
    t.match(under(version, '--version'), { status: 0 }, version);
  }
});

t.test('npm test, with tools missing, goes on under macOS and stops under Linux', async (t) => {
  // A project that is set up already, with three test files.
  fs.cpSync(`${ROOT}/scripts`, farm.path('project/scripts'), { recursive: true });
  fs.copyFileSync(`${ROOT}/package.json`, farm.path('project/package.json'));
  farm.write('project/tsconfig.json', '{ "include": [] }');
  fs.symlinkSync(`${ROOT}/node_modules`, farm.path('project/node_modules'));
  const tap = (line) => `console.log(${JSON.stringify(`TAP version 14\n${line}\n1..1`)});`;
  farm.write('project/tests/plain.test.js', tap('ok 1'));
  farm.write('project/tests/fixture.js', "export const status = '/proc/self/status';");
  farm.write('project/tests/proc.test.js', "import { status } from './fixture.js';");
  farm.write('project/tests/grade.test.js', tap('not ok 1 - bubblewrap needs Linux'));
  farm.write('project/dist/.built', '');
  fs.mkdirSync(farm.path('bin'));
  for (const name of ['sh', 'make']) fs.symlinkSync(findProgram(name), farm.path('bin', name));
  const under = (system) =>
    runWith('process', 'platform', system, [farm.path('project/scripts/test.js')], {
      PATH: farm.path('bin'),
    });

  const mac = under('darwin');
  t.equal(mac.status, 0, mac.stderr);
  t.match(mac.stderr, /brew install i686-elf-gcc/);
  t.notMatch(mac.stderr, /bubblewrap/);
  t.match(mac.stdout, 'proc.test.js (needs Linux, for /proc)');
  t.match(mac.stdout, 'grade.test.js (needs Linux, for the sandbox)');
  t.match(mac.stdout, /Files not run: 2\..*\n1 passed, 0 failed\n$/);
  t.match(under('linux'), { status: 2, stdout: /^$/, stderr: /apt-get install .*bubblewrap/ });
});
