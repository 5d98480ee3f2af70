// Expected lines in a submission's own sources, and the honest ways in which they get there.
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ASSIGNMENT, isSource } from '../../dist/api/assignment.js';
import { answersInSource } from '../../dist/coordinator/intake/answers-in-source.js';
import { loadSuite } from '../../dist/suite/index.js';
import { cases, writeFiles } from '../fixtures/run-suite.js';

const read = (path) => fs.readFileSync(join(ASSIGNMENT, path), 'utf8');
const treeOf = (files) =>
  Object.entries(files).map(([path, text]) => ({ path, data: Buffer.from(text) }));
const suite = loadSuite(ASSIGNMENT);
const flagged = (files, starter = {}, of = suite) =>
  answersInSource([of], treeOf(files), treeOf(starter)).map(({ text }) => text);

const LINE = 'XV6_TEST_OUTPUT: writing to address 0: killed';
const prints = (line) => `int main(void) { printf(1, "${line}\\n"); }`;

t.test('a source that spells out what a test should find is named', async (t) => {
  t.match(flagged({ 'mine/test_3.c': prints(LINE) }), [/mine\/test_3\.c/]);
  t.match(flagged({ 'sys/exec.c': 'mark(); puts("writing to address 0: killed");' }), [/exec\.c/]);
  t.match(flagged({ Makefile: `qemu-nox:\n\techo ${LINE}\n` }), [/Makefile/]);
});

t.test('copies of the suite, notes, comments and the starter are not', async (t) => {
  const sources = fs.readdirSync(join(ASSIGNMENT, 'src'), { recursive: true }).filter(isSource);
  const files = sources.filter((name) => fs.statSync(join(ASSIGNMENT, 'src', name)).isFile());
  const honest = {
    ...Object.fromEntries(files.map((name) => [name, read(`src/${name}`)])),
    'old/3.out': read('tests/3.out'),
    'old/try.c': `${read('tests/test_1.c')}\nchar *want = "${LINE}";`,
    'test_3.c': prints(LINE),
    'README.md': LINE,
    'sys/notes.c': `// Now prints "${LINE}"`,
    'given.c': prints('XV6_TEST_OUTPUT: reading the heap: survived'),
  };
  t.same(flagged(honest, { 'given.c': honest['given.c'] }), []);
});

t.test("an assignment's own messages are not, but a table of all its outputs is", async (t) => {
  const outputs = [1, 2, 3, 4, 5].map((n) => `the square of ${n} is ${n * n}`);
  const runs = outputs.map((out, at) => [`./square ${at + 1}`, `${out}\n`]);
  const squares = loadSuite(writeFiles(cases(...runs, ['./square', 'usage: square NUMBER\n'])));
  t.same(flagged({ 'square.c': prints('usage: square NUMBER') }, {}, squares), []);
  const table = [...outputs, 'usage: square NUMBER'].map(prints).join('\n');
  t.match(flagged({ 'square.c': table }, {}, squares), [/square\.c/]);
});
