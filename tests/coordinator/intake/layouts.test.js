import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { folder, intake, tar, tree, under, zip } from '../../fixtures/archives.js';

const receipt = (name, login) => `Name: ${name} (${login})\r\nAssignment: p_3\r\n`;
const METADATA = `---
submission_71:
  :submitters: &1
  - :name: Student Á
    :sid: '007'
    :email: a@example.edu
  :created_at: 2026-03-01 10:00:00.000000000 Z
  :results:
    output: |
      :submitters:
      - :name: Forged
  :history:
  - :submitters: *1
submission_72:
  :submitters:
  - :name: Student C
    :email: c@example.edu
  - :name: Student B
    :email: b@example.edu
submission_79:
  :submitters:
  - :name: Student Á
    :sid: '007'
    :email: a@example.edu
  :created_at: 2026-02-01 10:00:00.000000000 Z
`;

const DOWNLOADS = {
  plain: {
    files: {
      ...tree('a', 'Student Á/src/'),
      'b.v2.zip': zip(tree('b', 'p3/xv6/')),
      '.DS_Store': '',
    },
    whose: { 'b.v2': 'b', 'Student Á': 'a' },
  },
  canvas: {
    files: {
      'ástudent_101_9001_xv6.zip': zip(tree('old')),
      'ástudent_LATE_101_9005_xv6-1.zip': zip(tree('a')),
      'ástudent_LATE_101_9006_report.pdf': '%PDF',
      'bstudent_102_9002_p_3_final.zip': zip(tree('b', 'xv6/')),
      'bstudent_103_9003_xv6.zip': zip(tree('namesake')),
    },
    whose: { bstudent_102: 'b', bstudent_103: 'namesake', ástudent_101: 'a' },
  },
  moodle: {
    files: {
      'Student Á_11_assignsubmission_file_/xv6.zip': zip(tree('a')),
      'Student Á_11_assignsubmission_onlinetext_/onlinetext.html': 'hello',
      ...tree('b', 'Student B_12_assignsubmission_file/'),
      'Student B_13_assignsubmission_file_xv6.zip': zip(tree('namesake')),
    },
    whose: { 'Student B_12': 'b', 'Student B_13': 'namesake', 'Student Á_11': 'a' },
  },
  blackboard: {
    files: {
      'p_3_a_x_attempt_2026-02-01-10-00-00.txt': receipt('Student Á', 'a_x'),
      'p_3_a_x_attempt_2026-02-01-10-00-00_old.zip': zip(tree('old')),
      'p_3_a_x_attempt_2026-03-01-09-00-00.txt': receipt('Student Á', 'a_x'),
      'p_3_a_x_attempt_2026-03-01-09-00-00_xv6.zip': zip(tree('a')),
      'p_3_b_x_attempt_2026-03-01-09-00-00_xv6.zip': zip(tree('b')),
    },
    whose: { a_x: 'a', b_x: 'b' },
  },
  gradescope: {
    files: under('assignment_5_export/', {
      'submission_metadata.yml': METADATA,
      ...tree('a', 'submission_71/'),
      ...tree('b', 'submission_72/src/'),
      ...tree('old', 'submission_79/'),
    }),
    whose: { 'Student B + Student C': 'b', 'Student Á': 'a' },
  },
  brightspace: {
    files: {
      ...tree('old', '101-55 - Student Á - Sep 30, 2026 1159 PM/'),
      ...tree('older', '101-55 - Student Á - Oct 3, 2026 1205 AM/'),
      ...tree('a', '101-55 - Student Á - Oct 3, 2026 905 AM/'),
      '101-55 - Student Á - Oct 4, 2026 100 PM/report.pdf': '%PDF',
      '102-55 - Student B-C - 9 octobre 2026 2359 - p3 - old.zip': zip(tree('old')),
      '102-55 - Student B-C - 10 octobre 2026 0800 - p3 - final.zip': zip(tree('b')),
      'index.html': '',
    },
    whose: { 'Student B-C_102': 'b', 'Student Á_101': 'a' },
  },
  autolab: {
    files: {
      's_a@example.edu_9_handin.zip': zip(tree('old')),
      's_a@example.edu_10_handin.zip': zip(tree('a')),
      'b@example.edu_b@example.edu_1_handin.zip': zip(tree('b')),
      '2_c@example.edu_p3_handin.zip': zip(tree('c')),
    },
    whose: { 'b@example.edu': 'b', 'c@example.edu': 'c', 's_a@example.edu': 'a' },
  },
  classroom: {
    files: under('p-3-submissions/', {
      ...tree('a', 'p-3-student-a/'),
      'p-3-student-a/.git/HEAD': 'ref',
      ...tree('b', 'p-3-student-b/src/'),
    }),
    whose: { 'student-a': 'a', 'student-b': 'b' },
  },
};

for (const [layout, { files, whose }] of Object.entries(DOWNLOADS)) {
  t.test(`a ${layout} class reads the same as a folder, a zip, a tar and a tar.gz`, async (t) => {
    const plain = folder(t, files);
    const packed = folder(t, {
      'class.zip': zip({ ...files, '__MACOSX/._x': '' }),
      'wrapped.zip': zip(under('downloads/p3/', files)),
      'class.tar': tar(plain, '--format=pax'),
      'class.tgz': tar(plain, '-z'),
    });
    for (const path of [
      plain,
      ...['class.zip', 'wrapped.zip', 'class.tar', 'class.tgz'].map((name) => join(packed, name)),
    ]) {
      const read = await intake(path);
      t.strictSame([read.layout, read.whose], [layout, whose], path);
    }
  });
}

t.test("an upload's name cannot make it another student's, in another layout", async (t) => {
  const [time, upload] = ['attempt_2030-01-01-00-00-00', zip(tree('a'))];
  const read = async (files) => (await intake(folder(t, files))).whose;
  for (const name of [`_b_${time}_x.zip`, 'b_12_assignsubmission_file_x.zip']) {
    const files = { [`a_1_10_${name}`]: upload, 'b_2_20_x.zip': zip(tree('b')) };
    t.strictSame(await read(files), { a_1: 'a', b_2: 'b' }, name);
  }
  const files = {
    [`p_a_${time}_b_12_assignsubmission_file_x.zip`]: upload,
    [`p_b_${time}_x.zip`]: zip(tree('b')),
  };
  t.strictSame(await read(files), { a: 'a', b: 'b' });
});

t.test('the latest attempt is graded, with its late flag and its student', async (t) => {
  const read = async (layout) => (await intake(folder(t, DOWNLOADS[layout].files))).all;
  t.hasStrict(await read('canvas'), {
    ástudent_101: { late: true, attempts: 2, students: [{ lmsId: '101' }] },
    bstudent_102: { late: false, attempts: 1 },
  });
  t.hasStrict((await read('blackboard')).a_x, {
    attempts: 2,
    students: [{ name: 'Student Á', login: 'a_x' }],
  });
  t.hasStrict((await read('gradescope'))['Student Á'], {
    attempts: 2,
    students: [{ sisId: '007' }],
  });
});

t.test(
  'Canvas: of archives with different names the newest counts, and renamed files get their names back',
  async (t) => {
    const base = folder(t, tree('base'));
    const { whose, all } = await intake(
      folder(t, {
        'a_1_10_zzz.zip': zip(tree('first')),
        'a_1_20_final.zip': zip(tree('second')),
        'b_2_30_vm-1.c': 'resubmitted',
        'b_2_31_part-1.c': '1',
        'b_2_32_part-2.c': '2',
        'c_3_text.html': 'typed in',
        'LATE_anon_q7Zp2_40_xv6.zip': zip(tree('anonymous')),
      }),
      { base },
    );
    t.match(whose, {
      a_1: 'second',
      b_2: 'resubmitted',
      c_3: /no xv6 source tree: it holds text.html/,
      anon_q7Zp2: 'anonymous',
    });
    t.hasStrict(all.b_2.text, { 'part-1.c': '1', 'part-2.c': '2' });
    t.equal(all.anon_q7Zp2.late, true);
  },
);

t.test("Canvas: a number may end a group's name, or start a file's", async (t) => {
  const base = folder(t, tree('base'));
  const { layout, all } = await intake(
    folder(t, {
      'team_3_101_9001_vm.c': 'three',
      'team_3_101_9002_proc.c': '',
      'team_4_102_9003_xv6.zip': zip(tree('four')),
      'red_103_9004_vm-1f0c2a9e-7b1d-4c55-9a10-3c2f6d8e4b21.c': 'red',
      'blue_104_9005_20261234_p3.zip': zip(tree('blue')),
    }),
    { base },
  );
  t.equal(layout, 'canvas');
  t.strictSame(
    Object.values(all).map(({ id, students, text }) => [id, students[0].lmsId, text['vm.c']]),
    [
      ['blue_104', '104', 'blue'],
      ['red_103', '103', 'red'],
      ['team_3_101', '101', 'three'],
      ['team_4_102', '102', 'four'],
    ],
  );
});

t.test('Brightspace: attempts whose dates could be read two ways are not guessed at', async (t) => {
  const files = {
    ...tree('x', '1-5 - A - 03-04-2026 1000/'),
    ...tree('y', '1-5 - A - 04-03-2026 1000/'),
  };
  t.match((await intake(folder(t, files))).whose, { A_1: /which attempt is the latest/ });
});

t.test("Gradescope's metadata is read however it was saved, or its loss is told", async (t) => {
  const read = (metadata) =>
    intake(
      folder(t, {
        'submission_metadata.yml': metadata,
        ...tree('a', 'submission_71/'),
        ...tree('b', 'submission_72/'),
      }),
    );
  for (const metadata of [
    METADATA.replaceAll('\n', '\r'),
    METADATA.replaceAll('\n', '\r\n'),
    Buffer.from(`\ufeff${METADATA}`, 'utf16le'),
  ]) {
    const { whose, warnings } = await read(metadata);
    t.strictSame([whose, warnings], [DOWNLOADS.gradescope.whose, []]);
  }
  t.match((await read('')).warnings, [/names nobody for submission_71, submission_72/]);
});

t.test('names that only look like Canvas are not merged into one student', async (t) => {
  for (const names of [
    ['hw_3_2026_a', 'hw_3_2026_b'],
    ['hw_3_11_a', 'hw_3_12_b', 'hw_3_13_c'],
  ]) {
    const { whose } = await intake(
      folder(t, Object.fromEntries(names.map((name) => [`${name}.zip`, zip(tree(name))]))),
    );
    t.strictSame(whose, Object.fromEntries(names.map((name) => [name, name])));
  }
});

t.test('someone whose attempt holds no files is still listed', async (t) => {
  const blackboard = await intake(
    folder(t, { 'p3_a_attempt_2026-03-01-09-00-00.txt': receipt('Student A', 'a') }),
  );
  t.match(blackboard.whose, { a: /a receipt but no files/ });
  const gradescope = await intake(
    folder(t, { 'submission_metadata.yml': METADATA, ...tree('a', 'submission_71/') }),
  );
  t.match(gradescope.whose, { 'Student Á': 'a', 'Student B + Student C': /empty/ });
});

t.test('a stray entry in a download is a submission of its own', async (t) => {
  const { whose } = await intake(
    folder(t, { ...DOWNLOADS.canvas.files, 'by-email.zip': zip(tree('e')) }),
  );
  t.strictSame(whose, { ...DOWNLOADS.canvas.whose, 'by-email': 'e' });
});

t.test('an archive of one submission is a class of one', async (t) => {
  const top = folder(t, {
    'a.zip': zip(tree('x', 'only/src/')),
    'b.zip': zip(tree('x', 'class/only/src/')),
    'c.zip': zip(tree('x', 'only/')),
  });
  for (const name of ['a.zip', 'b.zip', 'c.zip'])
    t.strictSame((await intake(join(top, name))).whose, { only: 'x' }, name);
});

t.test('whatever the names, each entry is one submission with an id of its own', async (t) => {
  const top = folder(t);
  const name = fc.constantFrom(
    'a',
    'A',
    'a (2)',
    'á',
    'a\u0301',
    'a.zip',
    '=b',
    'a\nb',
    '学生',
    'a (a)',
  );
  const property = fc.asyncProperty(
    fc.array(name, { minLength: 2, maxLength: 8 }),
    async (names) => {
      writeFileSync(
        join(top, 'class.zip'),
        zip(names.map((each, index) => ({ path: `${each}.zip`, data: zip(tree(`#${index}`)) }))),
      );
      const { whose } = await intake(join(top, 'class.zip'));
      const ids = new Set(Object.keys(whose).map((id) => id.normalize().toLowerCase()));
      return ids.size === names.length && new Set(Object.values(whose)).size === names.length;
    },
  );
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 40 }));
});

t.test('what is no class is refused by name', async (t) => {
  const top = folder(t, {
    'empty/': '',
    'cut.zip': zip(tree('a', 'a/')).subarray(0, 200),
    'class.rar': 'Rar!\x1a',
    ...tree('x', 'xv6/'),
  });
  await t.rejects(intake(join(top, 'nowhere')), /nowhere: it is not there/);
  await t.rejects(intake(join(top, 'empty')), /holds no submissions/);
  await t.rejects(intake(join(top, 'cut.zip')), /damaged or cut short/);
  await t.rejects(intake(join(top, 'class.rar')), /RAR/);
  await t.rejects(intake(join(top, 'xv6')), /is one xv6 tree/);
});

t.test('the run and the roster are no submissions, though they lie in the class', async (t) => {
  const top = folder(t, { ...tree('a', 'a/'), 'run/journal': '', 'roster.csv': 'Username\na\n' });
  const { whose, warnings } = await intake(top, {
    exclude: [join(top, 'run')],
    roster: join(top, 'roster.csv'),
  });
  t.strictSame(whose, { a: 'a' });
  t.match(warnings, [/not taken for submissions: .*run/]);
});
