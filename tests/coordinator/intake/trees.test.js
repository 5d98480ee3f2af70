import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, linkSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { crc32, folder, intake, tar, tree, under, zip } from '../../fixtures/archives.js';

/** Reads a class of one submission with these files. */
const one = async (t, files, options) =>
  (await intake(folder(t, under('s/', files)), options)).all.s;
const members = (files) => Object.entries(files).map(([path, data]) => ({ path, data }));
const LINK = 0o120777;

const OLDER = {
  Makefile: 'all:\n',
  'include/types.h': 't',
  'user/sh.c': 'sh',
  ...tree('older', 'kernel/'),
};
delete OLDER['kernel/Makefile'];

t.test('the tree is found', async (t) => {
  const two = { ...tree('p2', 'repo/p2/src/'), ...tree('p3', 'repo/p3/xv6/') };
  const cases = [
    ['at any depth', tree('x', 'a/b/c/d/'), {}, 'x'],
    [
      'in src, before any other',
      { ...tree('x', 'src/'), ...tree('y', 'xv6/'), ...tree('z') },
      {},
      'x',
    ],
    ['where --src says', two, { src: 'p3/xv6' }, 'p3'],
    ['at the top with --src .', { ...tree('top'), ...tree('x', 'src/') }, { src: '.' }, 'top'],
    ["in the folder named like the suite's", two, { assignment: 'p3' }, 'p3'],
    ['where it is, if not at --src', tree('x', 'xv6/'), { src: 'p3/src' }, 'x'],
    [
      'around a copy that was put aside',
      { ...tree('x', 'xv6/'), ...tree('y', 'xv6/backup/') },
      {},
      'x',
    ],
    ['among identical copies', { ...tree('x', 'a/'), ...tree('x', 'b/'), 'b/vm.o': '' }, {}, 'x'],
    ['beside its shadow from macOS', { ...tree('x', 'a/'), ...tree('y', '__MACOSX/a/') }, {}, 'x'],
    [
      'in an archive in an archive',
      { 'a.zip': zip({ 'b.tgz': tar(folder(t, tree('x')), '-z') }) },
      {},
      'x',
    ],
    ['in a tar that is called a zip', { 'a.zip': tar(folder(t, tree('x'))) }, {}, 'x'],
    ['in an archive with no extension', { handin: zip(tree('x')) }, {}, 'x'],
    ['in a zip with backslashes', { 'a.zip': zip(tree('x', 'p3\\xv6\\')) }, {}, 'x'],
  ];
  for (const [name, files, options, label] of cases)
    t.equal((await one(t, files, options)).text['vm.c'], label, name);
  t.strictSame((await one(t, under('p3/', OLDER))).text, OLDER, 'in the older layout');
  t.match(
    (await one(t, two)).cause,
    /ambiguous.*repo\/p2\/src, repo\/p3\/xv6.*--src/,
    'but not guessed',
  );
});

t.test('what make wrote is left out, and what only looks like it is kept', async (t) => {
  const sources = {
    ...tree('x'),
    'cat.c': '',
    'mkfs.c': '',
    'given.o': 'o',
    'mine.asm': 'a',
    'vectors.pl': '',
    proc: 'notes',
  };
  const products = [
    'vm.o',
    'vm.d',
    '_cat',
    'cat.asm',
    'cat.sym',
    'kernel',
    'fs.img',
    'bootblock',
    'vectors.S',
    '._vm.c',
  ];
  const read = await one(t, {
    ...sources,
    ...Object.fromEntries(products.map((name) => [name, 'old'])),
    mkfs: '\x7fELF',
  });
  t.strictSame(read.text, sources);
  t.match(read.repairs, [/old build products/]);
});

t.test('the kernel that init hands out is a tree too', async (t) => {
  const top = folder(t);
  cpSync(new URL('../../../xv6/src', import.meta.url), join(top, 's/p3/kernel'), {
    recursive: true,
  });
  t.strictSame((await intake(top)).all.s.notes, ['graded p3/kernel']);
});

t.test('run bits survive a folder, a zip and a tar', async (t) => {
  const top = folder(t, { ...tree('x', 'a/'), 'a/sign.pl': '' });
  chmodSync(join(top, 'a/sign.pl'), 0o755);
  execFileSync('zip', ['-qr', 'b.zip', 'a'], { cwd: top });
  writeFileSync(join(top, 'c.tar'), tar(join(top, 'a')));
  const { all } = await intake(top);
  for (const id of 'abc')
    t.strictSame(
      all[id].files.filter((file) => file.executable).map((file) => file.path),
      ['sign.pl'],
    );
});

t.test('long paths survive each kind of tar, wherever its short name is cut', async (t) => {
  const paths = [96, 97, 98].map((length) => [`${'d'.repeat(length)}/file.c`, 'x'.repeat(600)]);
  const files = { ...tree('x'), ...Object.fromEntries(paths) };
  for (const format of ['gnu', 'pax', 'ustar']) {
    const packed = tar(folder(t, files), `--format=${format}`);
    t.strictSame((await one(t, { 'a.tar': packed })).text, files, format);
  }
});

t.test('a whole tree takes nothing from a base of another layout', async (t) => {
  const flat = { ...tree('flat'), 'sh.c': 'flat' };
  for (const [own, base] of [
    [OLDER, flat],
    [flat, OLDER],
  ]) {
    const read = await one(t, own, { base: folder(t, base) });
    t.strictSame(read.text, own);
    t.match(read.notes.join(), /took nothing from the base/);
  }
});

t.test('a RISC-V tree is graded, unless the base is for x86', async (t) => {
  const kernel = ['riscv.h', 'plic.c', 'start.c', 'trampoline.S', 'virtio_disk.c', 'kernelvec.S'];
  const sources = { Makefile: 'all:\n', 'user/usys.pl': '' };
  for (const name of kernel) sources[`kernel/${name}`] = name;
  const own = under('lab/xv6/', { ...sources, 'user/usys.S': '', 'fs.img.bk': '' });
  t.same(Object.keys((await one(t, own)).text).sort(), Object.keys(sources).sort());
  const base = folder(t, { ...OLDER, 'include/x86.h': '' });
  t.match(await one(t, own, { base }), { cause: /xv6 for RISC-V, and the suite is for x86/ });
});

t.test('changed files are laid over the base', async (t) => {
  const base = folder(t, { ...tree('base', 'src/'), 'src/README': 'r' });
  const read = await one(
    t,
    { 'p3/changes/vm.c': 'mine', 'p3/changes/new.c': 'n', 'p3/Makefile': 'other' },
    { base },
  );
  t.strictSame(read.text, { ...tree('mine'), README: 'r', 'new.c': 'n' });
  t.match((await one(t, tree('x'), { base })).repairs, ['took from the base: README']);
  t.equal(
    (await one(t, { ...tree('x', 'b/'), ...tree('base', 'a/'), 'a/README': 'r' }, { base })).text[
      'vm.c'
    ],
    'x',
  );
  t.match(
    await one(t, { 'essay.txt': '' }, { base }),
    { status: 'unreadable' },
    'the base alone earns nothing',
  );
  t.match((await one(t, { 'vm.c': '' })).cause, /give --base/);

  const older = folder(t, OLDER);
  for (const path of ['vm.c', 'kernel/vm.c', 'p3/kernel/vm.c']) {
    t.strictSame(
      (await one(t, { [path]: 'mine' }, { base: older })).text,
      { ...OLDER, 'kernel/vm.c': 'mine' },
      path,
    );
  }
  await t.rejects(one(t, tree('x'), { base: join(base, 'nowhere') }), /cannot use --base/);
});

t.test("for a suite that is not xv6's, a submission is taken as it is", async (t) => {
  const program = { Makefile: 'm', 'src/kv.c': 'k', 'kv.o': 'o' };
  const read = async (files, options) =>
    (await one(t, files, { xv6: false, treeFolder: '.', ...options })).text;
  t.strictSame(await read(program), program);
  t.strictSame(await read({ 'kv.zip': zip(under('kv/', program)), 'report.pdf': '' }), program);
  t.strictSame(await read({ 'src/kv.c': 'k' }), { 'kv.c': 'k' });
  t.strictSame(await read({ ...under('a/p1/', program), 'b/x': '' }, { src: 'p1' }), program);
});

t.test('each fault has its cause, and stops nobody else', async (t) => {
  const good = folder(t, tree('x'));
  const { whose } = await intake(
    folder(t, {
      'empty/': '',
      'nothing.zip': '',
      'hollow.zip': zip({}),
      'cut.zip': zip(tree('x')).subarray(0, 300),
      'short.tar': tar(good).subarray(0, 4096),
      'torn.tgz': tar(good, '-z').subarray(0, 100),
      'flipped.zip': zip([...members(tree('x')), { path: 'fs.c', data: 'x', checksum: 1 }]),
      'locked.zip': zip(members(tree('x')).map((member) => ({ ...member, flags: 1 }))),
      'other.7z': Buffer.from('377abcaf271c', 'hex'),
      'essay.pdf': '%PDF-1.4',
      ...tree('fine', 'fine/'),
    }),
  );
  t.match(whose, {
    empty: /empty/,
    nothing: /empty/,
    hollow: /empty/,
    cut: /damaged or cut short/,
    short: /cut short/,
    torn: /damaged or cut short/,
    flipped: /fs.c does not match its checksum/,
    locked: /encrypted/,
    other: /7z archive is damaged/,
    'essay.pdf': /no xv6 source tree: it holds essay.pdf/,
    fine: 'fine',
  });
});

t.test('names in legacy code pages survive', async (t) => {
  const names = [
    ['Student é ü', '53747564656e7420822081'],
    ['Student Á', '53747564656e7420b5'],
    ['Студент', '91e2e3a4a5ade2'],
    ['学生テスト表', '8a7790b6836583588367955c'],
    ['学生甲', 'd1a7c9fabcd7'],
    ['학생', 'c7d0bbfd'],
  ];
  const named = (hex, extra) =>
    members(tree('x', '/src/')).map(({ path, data }) => ({
      path: Buffer.concat([Buffer.from(hex, 'hex'), Buffer.from(path)]),
      data,
      extra,
    }));
  const read = (list, options) => intake(join(folder(t, { 'c.zip': zip(list) }), 'c.zip'), options);
  for (const [name, hex] of names) {
    const { whose, warnings } = await read(named(hex));
    t.strictSame(whose, { [name]: 'x' });
    t.match(warnings, [/--name-encoding/], 'and the guess is told');
  }
  const told = await read(named('d6efe9'), { nameEncoding: 'windows-1253' });
  t.strictSame([told.whose, told.warnings], [{ Φοι: 'x' }, []]);

  // Info-ZIP's Unicode Path field: id, length, version, the checksum of the old name, the new name.
  const field = Buffer.concat([Buffer.from('75700b000100000000', 'hex'), Buffer.from('Ő.zip')]);
  field.writeUInt32LE(crc32('O.zip'), 5);
  t.strictSame((await read([{ path: 'O.zip', data: zip(tree('x')), extra: field }])).whose, {
    Ő: 'x',
  });

  const top = folder(t);
  writeFileSync(
    Buffer.concat([Buffer.from(`${top}/`), Buffer.from('Caf\xe9.zip', 'latin1')]),
    zip(tree('x')),
  );
  t.strictSame((await intake(top)).whose, { Café: 'x' }, 'on disk');
  t.strictSame(
    (await intake(join(folder(t, { 'c.tar': tar(top, '--format=gnu') }), 'c.tar'))).whose,
    { Café: 'x' },
    'in a tar',
  );
});

t.test("no path leads out of a submission, or into a classmate's", async (t) => {
  const top = folder(t, { 'deep/': '' });
  const escapes = ['a/../b/vm.c', 'a/../../escaped', 'a/..\\..\\escaped'].map((path) => ({
    path,
    data: 'evil',
  }));
  const inner = zip([
    ...members(tree('c')),
    { path: join(top, 'escaped'), data: 'evil' },
    { path: '../escaped' },
  ]);
  writeFileSync(
    join(top, 'deep/class.zip'),
    zip([...members({ ...tree('a', 'a/'), ...tree('b', 'b/'), 'c.zip': inner }), ...escapes]),
  );
  const { whose, all } = await intake(join(top, 'deep/class.zip'));
  t.strictSame(whose, { a: 'a', b: 'b', c: 'c' });
  t.match(all.c.notes.join(), /lead out/);
  t.strictSame(
    Object.values(all)
      .flatMap(({ text }) => Object.keys(text))
      .filter((path) => /(^|\/)\.{0,2}(\/|$)/.test(path)),
    [],
  );
  t.strictSame(readdirSync(top, { recursive: true }).sort(), ['deep', 'deep/class.zip']);
});

t.test('a link is followed within its submission, and nowhere else', async (t) => {
  const top = folder(t, {
    ...tree('a', 'a/src/'),
    'a/shared.h': 'own',
    ...tree('secret', 'b/'),
    'c/': '',
  });
  const links = {
    inside: '../shared.h',
    classmate: '../../b/vm.c',
    absolute: join(top, 'b/vm.c'),
    up: '..',
    loop: 'loop',
    out: '../../b',
  };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(top, 'a/src', name));
  symlinkSync('../b', join(top, 'c/src'));
  linkSync(join(top, 'a/shared.h'), join(top, 'a/src/hard'));
  execFileSync('mkfifo', [join(top, 'a/src/pipe')]);
  const packed = folder(t, { 'class.tar': tar(top) });
  execFileSync('zip', ['-qry', join(packed, 'class.zip'), '.', '-x', '*pipe'], { cwd: top });
  for (const path of [top, join(packed, 'class.tar'), join(packed, 'class.zip')]) {
    const { all } = await intake(path);
    t.strictSame(all.a.text, { ...tree('a'), inside: 'own', hard: 'own' }, path);
    t.match(all.a.notes.join(), /left out absolute/);
    t.match(all.c.cause, /Links out of a submission are not followed: src/);
  }
  const through = zip([
    ...members(tree('x')),
    { path: 'd', data: top, mode: LINK },
    { path: 'd/planted', data: 'p' },
  ]);
  t.strictSame((await one(t, { 'a.zip': through })).text, { ...tree('x'), 'd/planted': 'p' });
  t.strictSame(readdirSync(top).sort(), ['a', 'b', 'c']);

  const linked = folder(t);
  symlinkSync(join(top, 'b'), join(linked, 'mine'));
  t.strictSame(
    (await intake(linked)).whose,
    { mine: 'secret' },
    "but the class's own entries may be links",
  );
});

t.test('past each limit a submission is refused by name, and the next is read', async (t) => {
  const limits = {
    entries: 200,
    unpackedBytes: 1 << 20,
    treeBytes: 1 << 16,
    nesting: 2,
    depth: 16,
  };
  const zeros = Buffer.alloc(2 << 20);
  // Each folder links twice to the next, so ten of them stand for a thousand.
  const doubling = [...Array(10).keys()].flatMap((level) =>
    ['x', 'y'].map((name) => ({ path: `d${level}/${name}`, data: `../d${level + 1}`, mode: LINK })),
  );
  const { whose } = await intake(
    folder(t, {
      'many.zip': zip([...Array(201).keys()].map((index) => ({ path: `f${index}` }))),
      'links.zip': zip([...members(tree('x')), ...doubling]),
      'bomb.tgz': gzipSync(zeros),
      'large.zip': zip({ ...tree('x'), big: zeros }),
      'liar.zip': zip([...members(tree('x')), { path: 'big', data: zeros, size: 4000 }]),
      'nested.zip': zip({ 'a.zip': zip({ 'b.zip': zip(tree('x')) }) }),
      'deep.zip': zip(tree('x', 'd/'.repeat(17))),
      ...tree('fine', 'z/'),
    }),
    { limits },
  );
  t.match(whose, {
    many: /limit of 200 files/,
    links: /limit of 200 files/,
    bomb: /more than 1 MiB/,
    large: /size limit of 65536 bytes; its largest file is big/,
    liar: /damaged/,
    nested: /limit of 2 archives/,
    deep: /limit of 16 folders/,
    z: 'fine',
  });
});

t.test('an archive too large for memory is read through a scratch file', async (t) => {
  const large = tar(folder(t, { ...tree('x', 'src/'), 'video.mp4': Buffer.alloc(17 << 20) }));
  const { whose } = await intake(
    folder(t, { 'a.tgz': gzipSync(large, { level: 1 }), 'b.zip': zip({ 'in.tar': large }) }),
  );
  t.strictSame(whose, { a: 'x', b: 'x' });
});

t.test('a damaged archive gives a cause or a tree, never an exception', async (t) => {
  const top = folder(t);
  const source = folder(t, tree('x', `${'long'.repeat(30)}/`));
  const archives = [
    zip(tree('x')),
    tar(source, '-b1', '--format=pax'),
    tar(source, '-b1', '--format=gnu'),
    tar(source, '-z'),
  ];
  const flips = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 6 });
  const property = fc.asyncProperty(
    fc.constantFrom(...archives),
    flips,
    async (archive, changes) => {
      const data = Buffer.from(archive);
      for (const [position, byte] of changes) data[position % data.length] = byte;
      writeFileSync(join(top, 'a.zip'), data);
      const { a } = (await intake(top)).all;
      return a.status === 'graded' ? a.files.length > 0 : a.cause.length > 0;
    },
  );
  await t.resolves(fc.assert(property, { seed: 2, numRuns: 300 }));
});
