import { join } from 'node:path';
import t from 'tap';
import { folder, intake, tree, zip } from '../../fixtures/archives.js';

/** Reads a class with these entries against the roster. */
function enrol(t, roster, names, options) {
  const files = Object.fromEntries(names.map((name) => [name, zip(tree(name))]));
  return intake(folder(t, files), {
    roster: join(folder(t, { 'r.csv': roster }), 'r.csv'),
    ...options,
  });
}
const column = ({ all }, of) =>
  Object.fromEntries(Object.entries(all).map(([id, each]) => [id, of(each)]));

const CANVAS = [
  'Student,ID,SIS User ID,SIS Login ID,Section,P3 (77)',
  ',,,,,Manual Posting',
  '    Points Possible,,,,,9.00',
  '"Á, Student",101,0071,sa,One,',
  '"Ñ, Student",102,0072,sn,Two,',
  '',
].join('\r\n');
const STUDENTS = [
  { name: 'Á, Student', lmsId: '101', sisId: '0071', login: 'sa', section: 'One' },
  { name: 'Ñ, Student', lmsId: '102', sisId: '0072', login: 'sn', section: 'Two' },
];
const separated = (by) => CANVAS.replace(/,(?! )/g, by).replaceAll('"', '');

t.test('a roster reads the same however a spreadsheet saved it', async (t) => {
  const saved = {
    'as exported': CANVAS,
    'with a byte-order mark': `\ufeff${CANVAS}`,
    'as UTF-16 with tabs': Buffer.from(`\ufeff${separated('\t')}`, 'utf16le'),
    'as big-endian UTF-16 with no mark': Buffer.from(CANVAS, 'utf16le').swap16(),
    'in Windows-1252': Buffer.from(CANVAS, 'latin1'),
    'with semicolons': separated(';'),
    'with a sep= line': `sep=;\r\n${separated(';')}`,
    'with CR line ends': CANVAS.replaceAll('\n', ''),
    'with other letter case': CANVAS.replace(/^.*/, (header) => header.toUpperCase()),
    'with a title and empty rows': `Name, of "the course\n\n,,,\n${CANVAS.replaceAll('\r\n', '\r\n,,,,,\r\n\r\n')}`,
    'with ids kept as text': CANVAS.replace('0071', '="0071"')
      .replace('0072', "'0072")
      .replace('101', '101.0'),
    'with ids as numbers': CANVAS.replace('101', '1.01E+02').replace('102', '１０２'),
    'with a rule and a sum': `${CANVAS}-,-,-,-,-,-\nTotal,203,,,,0\n`,
    'with a sum under the logins': `${CANVAS},,,Total,,0\n`,
    'with a row twice': CANVAS + CANVAS.split('\r\n')[3],
  };
  for (const [how, roster] of Object.entries(saved)) {
    const { all } = await enrol(t, roster, ['x_101_1_a.zip']);
    t.strictSame(
      Object.values(all).flatMap(({ students }) => students),
      STUDENTS.toReversed(),
      how,
    );
  }
});

t.test('a guessed code page is told, and can be overridden', async (t) => {
  const roster = Buffer.from('Name,Login\nStudent \xa3,a\n', 'latin1');
  t.match((await enrol(t, roster, ['a.zip'])).warnings, [/not UTF-8.*--roster-encoding/]);
  const { all, warnings } = await enrol(t, roster, ['a.zip'], { rosterEncoding: 'windows-1250' });
  t.strictSame([all.a.students[0].name, warnings], ['Student Ł', []]);
  await t.rejects(
    enrol(t, roster, ['a.zip'], { rosterEncoding: 'none' }),
    /no encoding is called "none"/,
  );
});

t.test('students with no submission and submissions with no student are both listed', async (t) => {
  const read = await enrol(t, CANVAS, ['ástudent_101_1_a.zip', 'ñstudent_999_2_a.zip']);
  t.strictSame(
    column(read, ({ status, onRoster }) => [status, onRoster]),
    {
      sn: ['missing', true],
      ástudent_101: ['graded', true],
      ñstudent_999: ['graded', false],
    },
    'a name does not outvote an id',
  );
  t.strictSame(read.warnings, [
    'no submission from: Ñ, Student (sn)',
    'not on the roster: ñstudent_999',
  ]);
});

t.test("each system's export finds its own download", async (t) => {
  const cases = [
    [
      'Identifier,Full name,Email address\nParticipant 11,Student A,a@x\nParticipant 12,Student A,b@x',
      'Student A_12_assignsubmission_file_a.zip',
      { email: 'b@x' },
    ],
    [
      '"Last Name"\t"First Name"\t"Username"\t"Student ID"\n"A"\t"Student"\t"sa"\t"7"',
      'p3_sa_attempt_2026-03-01-09-00-00_a.zip',
      { name: 'Student A', sisId: '7' },
    ],
    [
      'identifier,github_username,github_id,name\na@x,Account-A,5,',
      'account-a.zip',
      { email: 'a@x' },
    ],
    ['Name,SID,Email\nStudent A,007,sa@x', 'sa.zip', { sisId: '007' }],
    ['Name,SID,Email\nStudent A,7,sa@x', '007.zip', { email: 'sa@x' }],
    [CANVAS, 'Student A_102_assignsubmission_file_a.zip', { lmsId: '101' }],
    [CANVAS, 'student_ñ.zip', { lmsId: '102' }],
  ];
  for (const [roster, name, student] of cases) {
    const { all } = await enrol(t, roster, [name]);
    t.hasStrict(
      Object.values(all).find(({ status }) => status === 'graded'),
      { onRoster: true, students: [student] },
      name,
    );
  }
});

t.test('a name that two students share matches neither', async (t) => {
  const read = await enrol(t, 'Name,Login\nStudent A,a1\nStudent A,a2\n', ['Student A.zip']);
  t.strictSame(
    column(read, ({ status }) => status),
    { a1: 'missing', a2: 'missing', 'Student A': 'graded' },
  );
  t.match(read.warnings[0], /could be Student A \(a1\), Student A \(a2\)/);
});

t.test("a student's two submissions are both graded, and told", async (t) => {
  const read = await enrol(t, CANVAS, ['sa.zip', '0071.zip', 'sn.zip']);
  t.strictSame(Object.keys(read.all), ['0071', 'sa', 'sn']);
  t.strictSame(read.warnings, ['Á, Student (sa) has 2 submissions: 0071, sa']);
});

t.test('a roster that would be misread is refused with the cause', async (t) => {
  const refused = [
    ['', /no row names its columns/],
    ['Student A,101\n', /no row names its columns/],
    ['Name,ID\n', /lists no students/],
    [zip({ 'xl/workbook.xml': '' }), /workbook. Save it as CSV/],
    ['Name,ID\nA, Student,101\n', /line 2 has 3 cells/],
    ['Name,ID\n"Student A,101\nStudent B,102\n', /quote/i],
    ['Name,ID\n"Student A,101\nStudent B,102\n"Student C",103\n', /quote/i],
    [
      Buffer.concat([Buffer.from('Name\nÁÉÍ\n'), Buffer.from('Ñ\n', 'latin1')]),
      /UTF-8 but for line 3/,
    ],
    ['Name,SID\n\nStudent A,1.23457E+11\n', /line 3: a spreadsheet has rounded the id/],
  ];
  for (const [roster, cause] of refused) await t.rejects(enrol(t, roster, ['a.zip']), cause);
});
