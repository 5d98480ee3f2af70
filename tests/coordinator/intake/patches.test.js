import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { folder, under } from '../../fixtures/archives.js';
import { flagsOf, git, handIn, isGraded, repository } from '../../fixtures/handins.js';
import { SPACE, STARTER, WORK } from '../../fixtures/handins.js';

const FINAL = { ...WORK, 'sys/space.c': `${SPACE}// And more.\n`, 'sys/guard.c': 'int guard;\n' };
delete FINAL['user/wc.c'];
const diff = (cwd, ...args) => spawnSync('diff', args, { cwd }).stdout;

// The repository is the whole assignment, with the tree in src/.
const top = repository(t, { ...under('src/', STARTER), 'HANDOUT.md': 'Do it.\n' });
writeFileSync(join(top, 'src/sys/space.c'), SPACE);
writeFileSync(join(top, 'HANDOUT.md'), 'Done.\n');
git(top, 'commit', '-qam', 'Begin\n\n--- a line in a message');
cpSync(folder(t, FINAL), join(top, 'src'), { recursive: true });
rmSync(join(top, 'src/user/wc.c'));
git(top, 'add', '.');
git(top, 'commit', '-qm', 'Finish');
const whole = String(git(top, 'diff', 'HEAD~2'));
const mails = folder(t);
git(top, 'format-patch', '--cover-letter', '-o', mails, 'HEAD~2');
const series = Object.fromEntries(
  readdirSync(mails).map((name) => [name, readFileSync(join(mails, name))]),
);
const built = { ...FINAL, 'sys/space.d': 'space.o: /usr/gone.h\n', 'fs.img': '\0' };
const sides = folder(t, { ...under('old/xv6/', STARTER), ...under('new/xv6/', built) });

t.test('a patch is applied to the starter, however it was made', async (t) => {
  const cases = {
    'git diff': { 'p3.patch': whole },
    'in the tree': { 'p3.diff': git(join(top, 'src'), 'diff', '--relative', 'HEAD~2') },
    'with no prefix': {
      'p3.diff': git(join(top, 'src'), 'diff', '--relative', '--no-prefix', 'HEAD~2'),
    },
    'with CRLF, as text': { 'changes.txt': whole.replaceAll('\n', '\r\n') },
    'by PowerShell': { 'p3.patch': Buffer.from(`\ufeff${whole}`, 'utf16le') },
    'a series': series,
    'a series in one file': { 'p3.mbox': git(top, 'format-patch', '--stdout', 'HEAD~2') },
    'a series, and the whole': { ...series, 'all.patch': whole },
    'diff -ruN': { 'p3.patch': diff(sides, '-ruN', 'old/xv6', 'new/xv6') },
    'beside the starter': { ...under('src/', STARTER), 'p3.patch': whole },
  };
  for (const [name, files] of Object.entries(cases))
    isGraded(t, await handIn(t, files), FINAL, name);

  for (const patches of [{ 'p3.patch': whole }, series]) {
    const reading = await handIn(t, { ...under('src/', FINAL), ...patches });
    isGraded(t, reading, { ...STARTER, ...FINAL }, 'but not again to the tree that has it');
  }

  const pair = folder(t, { 'space.c.orig': STARTER['sys/space.c'], 'space.c': SPACE });
  const lone = { 'space.patch': diff(pair, '-u', 'space.c.orig', 'space.c') };
  isGraded(t, await handIn(t, lone), WORK, 'diff -u of one file');
});

t.test('a patch that is not applied never passes for the starter', async (t) => {
  const unfit = whole.replace(/(space\.c\n@@.*\n.*\n.*\n) /, '$1 no such line');
  for (const beside of [{}, under('src/', STARTER)]) {
    const { cause } = await handIn(t, { ...beside, 'p3.patch': unfit });
    t.equal(cause, 'p3.patch: its change to sys/space.c does not apply');
  }
  t.match((await handIn(t, { 'p3.patch': whole.slice(0, -200) })).cause, /damaged/);
  t.match((await handIn(t, { 'p3.patch': '' })).cause, /no unified diff/);
  t.match((await handIn(t, { 'p3.patch': whole }, { base: undefined })).cause, /give --base/);

  const changed = { ...STARTER, 'sys/exec.c': '// Mine.\n' };
  const beside = await handIn(t, { ...under('src/', changed), 'p3.patch': whole });
  t.strictSame(flagsOf(beside), [
    'unused-source: not graded: p3.patch: the tree lacks its changes',
  ]);
  const noNewFiles = await handIn(t, { 'p3.patch': diff(sides, '-ru', 'old/xv6', 'new/xv6') });
  t.match(flagsOf(noNewFiles), [/lacks its new\/xv6\/sys\/guard.c/]);
});

t.test('a patch applies with the offset and the fuzz of patch(1)', async (t) => {
  const lines = Array.from({ length: 30 }, (_, at) => `int line${at};\n`);
  const edited = (edits) => lines.map((line, at) => edits[at] ?? line).join('');
  const pair = folder(t, { 'a/p.c': edited({}), 'b/p.c': edited({ 10: 'int ten;\n', 20: '' }) });
  const patch = diff(pair, '-u', 'a/p.c', 'b/p.c');
  const outcomes = new Set();
  for (const drift of [[0], [7], [8, 13], [9], [10], [12, 17, 22], [21]]) {
    const text = edited(Object.fromEntries(drift.map((at) => [at, 'int one;\nint two;\n'])));
    const [base, peer] = [1, 2].map(() => folder(t, { 'p.c': text }));
    const { status } = spawnSync('patch', ['-p1', '-f'], { cwd: peer, input: patch });
    const reading = await handIn(t, { 'p.patch': patch }, { base, xv6: false });
    const wanted = status === 0 ? readFileSync(join(peer, 'p.c'), 'utf8') : undefined;
    t.equal(reading.text['p.c'], wanted, `lines ${drift} differ`);
    outcomes.add(status);
  }
  t.strictSame([...outcomes], [0, 1]);
});

t.test('a patch makes no file outside the tree', async (t) => {
  const outside = '--- /dev/null\n+++ b/src/../../out.c\n@@ -0,0 +1 @@\n+int out;\n';
  const reading = await handIn(t, { 'p3.patch': whole + outside });
  t.strictSame(reading.text, FINAL);
  t.match(flagsOf(reading), [/out\.c/]);
});
