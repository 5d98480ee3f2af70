import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { toolRunner } from '../../../dist/api/run-tool.js';
import { folder, intake, rar, tar, tree, under, zip } from '../../fixtures/archives.js';
import { flagsOf, git, handIn, isGraded, repository } from '../../fixtures/handins.js';
import { SPACE, STARTER, WORK } from '../../fixtures/handins.js';

function sevenZip(t, from, name, ...flags) {
  const path = join(folder(t), name);
  execFileSync('7z', ['a', ...flags, path, '.'], { cwd: from });
  return readFileSync(path);
}

t.test('each kind of archive is read, and a damaged one has a cause', async (t) => {
  const files = under('p3/', { ...WORK, 'né.txt': '' });
  const from = folder(t, files);
  const archives = {
    'p3.tar.xz': tar(from, '--xz'),
    'p3.tar.bz2': tar(from, '--bzip2'),
    'p3.tar.zst': tar(from, '--zstd'),
    'p3.7z': sevenZip(t, from, 'p3.7z'),
    'deflate64.zip': sevenZip(t, from, 'p3.zip', '-mm=Deflate64'),
    'padded.zip': Buffer.concat([zip(files), Buffer.alloc(100_000)]),
  };
  for (const [name, data] of Object.entries(archives)) {
    isGraded(t, await handIn(t, { [name]: data }), { ...WORK, 'né.txt': '' }, name);
    const flipped = Buffer.from(data).fill(0x55, 4000, 6000);
    for (const damaged of [data.subarray(0, 9000), flipped])
      t.match((await handIn(t, { [name]: damaged })).cause, /damaged/, `${name}, damaged`);
  }
  isGraded(t, await handIn(t, { 'p3.rar': rar(WORK) }), WORK, 'p3.rar');
  const locked = { 'p3.7z': sevenZip(t, from, 'p3.7z', '-psecret') };
  t.match((await handIn(t, locked)).cause, /encrypted/);
  const download = folder(t, { 'all.tar.xz': tar(folder(t, tree('x', 'ann/src/')), '--xz') });
  t.strictSame((await intake(join(download, 'all.tar.xz'))).whose, { ann: 'x' }, 'as a class too');
});

t.test('what a program unpacks meets the same limits', async (t) => {
  const from = folder(t, { ...tree('x'), zeros: Buffer.alloc(2 << 20) });
  const top = folder(t, { 'a.tar.zst': tar(from, '--zstd'), 'b.7z': sevenZip(t, from, 'b.7z') });
  const { whose } = await intake(top, { limits: { unpackedBytes: 1 << 20 } });
  t.match(whose, { a: /more than 1 MiB/, b: /more than 1 MiB/ });
});

t.test("a program that the host lacks stops the run, and is not the student's fault", async (t) => {
  const top = folder(t, { 'a.tar.xz': tar(folder(t, tree('x')), '--xz') });
  const bin = folder(t);
  symlinkSync('/bin/bash', join(bin, 'bash'));
  t.intercept(process, 'env', { value: { ...process.env, PATH: bin } });
  const runTool = toolRunner({ sandbox: false });
  await t.rejects(intake(top, { runTool }), /no bsdcat. Install the package libarchive-tools/);
});

t.test('a zip is read by a Node whose zlib has no crc32', async (t) => {
  const module = new URL('../../../dist/coordinator/intake/index.js', import.meta.url);
  const script = `delete require('zlib').crc32; require('module').syncBuiltinESMExports();
    import('${module}').then(async ({ openClass }) => {
      console.log((await (await openClass('.', { xv6: true })).read('a')).status) })`;
  const cwd = folder(t, { 'a.zip': zip(tree('x')) });
  t.equal(String(execFileSync(process.execPath, ['-e', script], { cwd })), 'graded\n');
});

t.test('the work in git is graded', async (t) => {
  const top = repository(t, under('src/', STARTER));
  const base = folder(t);
  cpSync(top, base, { recursive: true });
  writeFileSync(join(top, 'src/sys/space.c'), SPACE);
  writeFileSync(join(top, '.gitattributes'), 'src/sys/space.c export-ignore filter=mark\n');
  git(top, 'add', '.');
  git(top, 'commit', '-qm', 'Work');
  const bundle = (...refs) => ({ 'p3.bundle': git(top, 'bundle', 'create', '-', ...refs) });
  isGraded(t, await handIn(t, bundle('--all')), WORK, 'a bundle');
  isGraded(
    t,
    await handIn(t, { ...under('src/', STARTER), ...bundle('main') }),
    WORK,
    'beside the starter',
  );
  const later = bundle('HEAD~1..main');
  isGraded(t, await handIn(t, later, { base: join(base, 'src') }), WORK, 'only its later commits');
  t.match((await handIn(t, later)).cause, /commits that neither it nor --base holds/);

  const mark = join(folder(t), 'ran');
  git(top, 'config', 'filter.mark.smudge', `touch ${mark}; cat`);
  const bare = folder(t);
  cpSync(join(top, '.git'), join(bare, 'ann/.git'), { recursive: true });
  cpSync(join(top, '.git'), join(bare, 'bob/p3.git'), { recursive: true });
  cpSync(join(top, '.git'), join(bare, 'di.git'), { recursive: true });
  writeFileSync(join(bare, 'cy.tar'), tar(join(bare, 'ann')));
  const { all } = await intake(bare, { runTool: toolRunner({ sandbox: false }) });
  for (const id of ['ann', 'bob', 'cy', 'di.git'])
    isGraded(t, all[id], WORK, `only a repository: ${id}`);
  t.notOk(existsSync(mark), "the repository's own settings are not used");
});

t.test('a later branch is graded if HEAD is the starter, and otherwise flagged', async (t) => {
  const top = repository(t, STARTER);
  for (const [branch, text] of [
    ['lab', SPACE],
    ['later', `${SPACE}// More.\n`],
  ]) {
    git(top, 'checkout', '-qb', branch);
    writeFileSync(join(top, 'sys/space.c'), text);
    git(top, 'commit', '-qam', 'Work');
  }
  git(top, 'checkout', '-q', 'lab');
  const both = await handIn(t, { 'p3.bundle': git(top, 'bundle', 'create', '-', '--all') });
  t.equal(both.text['sys/space.c'], SPACE);
  t.match(flagsOf(both), [/not graded: p3.bundle\/branch later\/sys\/space.c/]);
  writeFileSync(join(top, 'sys/exec.c'), '// Not committed.\n');
  const clone = await handIn(t, { 'clone.tar': tar(top) });
  t.strictSame(flagsOf(clone), [
    'unused-source: not graded: clone.tar/.git/branch later/sys/space.c',
  ]);
  git(top, 'checkout', '-qf', 'later');
  const further = `${SPACE}// Not committed.\n`;
  writeFileSync(join(top, 'sys/space.c'), further);
  isGraded(t, await handIn(t, { 'clone.tar': tar(top) }), { ...WORK, 'sys/space.c': further });
  git(top, 'checkout', '-qf', 'main');
  git(top, 'branch', '-D', 'later');
  isGraded(t, await handIn(t, { 'clone.tar': tar(top) }), WORK);
});
