// `npm test`: sets a fresh clone up, runs the test files named (by default all), and ends with a count.
// On a system other than Linux it runs those that can run there, and names the others.
import { spawn } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { linuxNeededBy, linuxNeededIn } from './linux-only.js';
import { ROOT, setUp } from './setup.js';

const FILE_LIMIT_MS = 600_000;
const isLinux = process.platform === 'linux';

setUp({ forTests: true });
process.chdir(ROOT);
// Tests use loopback only, and Node would read this file at each of its many starts.
delete process.env.NODE_EXTRA_CA_CERTS;
const { Parser } = await import('tap-parser');

function testFiles(path) {
  if (path.endsWith('.js')) return [path];
  const names = readdirSync(path, { recursive: true }).filter((name) => name.endsWith('.test.js'));
  // The slowest files are in xv6/, and should not be left to run alone at the end.
  return names
    .sort()
    .reverse()
    .map((name) => `${path}/${name}`);
}

function leaveOut(file, need) {
  console.log(`--   ${file} (needs Linux, for ${need})`);
  return { passed: 0, failed: 0, leftOut: 1 };
}

/** Counts a file's top-level tests. A skipped one, or a file that dies or tests nothing, fails. */
async function runFile(file) {
  const need = !isLinux && linuxNeededBy(file);
  if (need) return leaveOut(file, need);
  const started = Date.now();
  const env = { ...process.env, TAP_TIMEOUT: String(FILE_LIMIT_MS / 1000) };
  const options = { env, stdio: ['ignore', 'pipe', 'pipe'], timeout: FILE_LIMIT_MS };
  const child = spawn(process.execPath, [file], options);
  const parser = new Parser();
  const count = { passed: 0, failed: 0 };
  const output = [];
  parser.on('assert', ({ ok, skip, todo }) => count[ok && !skip && !todo ? 'passed' : 'failed']++);
  child.stdout.pipe(parser);
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => output.push(data));
  const status = await new Promise((resolve) => child.on('close', resolve));
  if (status !== 0 || count.passed === 0) count.failed ||= 1;
  const foundNeed = !isLinux && count.failed > 0 && linuxNeededIn(Buffer.concat(output));
  if (foundNeed) return leaveOut(file, foundNeed);

  if (count.failed > 0) process.stdout.write(Buffer.concat(output));
  const seconds = Math.round((Date.now() - started) / 1000);
  console.log(`${count.failed > 0 ? 'FAIL' : 'ok  '} ${file} (${count.passed} ok, ${seconds} s)`);
  return count;
}

const asked = process.argv.slice(2);
const waiting = (asked.length > 0 ? asked : ['tests']).flatMap(testFiles);
const total = { passed: 0, failed: 0, leftOut: 0 };
async function work() {
  while (waiting.length > 0) {
    const { passed, failed, leftOut = 0 } = await runFile(waiting.shift());
    total.passed += passed;
    total.failed += failed;
    total.leftOut += leftOut;
  }
}
// Tests spend part of their time waiting, hence one more than there are cores.
await Promise.all(Array.from({ length: availableParallelism() + 1 }, work));
if (total.leftOut > 0) {
  console.log(`Files not run: ${total.leftOut}. They need Linux, such as a virtual machine's.`);
}
console.log(`${total.passed} passed, ${total.failed} failed`);
process.exitCode = total.failed === 0 && total.passed > 0 ? 0 : 1;
