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

/** An .xlsx file with these sheets, each a list of rows. */
function workbook(sheets) {
  const names = Object.keys(sheets);
  const schemas = 'http://schemas.openxmlformats.org';
  const relations = `${schemas}/officeDocument/2006/relationships`;
  const main = `xmlns="${schemas}/spreadsheetml/2006/main" xmlns:r="${relations}"`;
  const each = (list, make) => list.map((item, index) => make(item, index + 1)).join('');
  const cell = (value, at) =>
    typeof value === 'number'
      ? `<c r="${at}"><v>${value}</v></c>`
      : `<c r="${at}" t="inlineStr"><is><t>${value}</t></is></c>`;
  const row = (cells, y) =>
    `<row r="${y}">${each(cells, (value, x) => cell(value, String.fromCharCode(64 + x) + y))}</row>`;
  return zip({
    'xl/workbook.xml': `<workbook ${main}><sheets>${each(names, (name, n) => `<sheet name="${name}" sheetId="${n}" r:id="r${n}"/>`)}</sheets></workbook>`,
    'xl/_rels/workbook.xml.rels': `<Relationships xmlns="${schemas}/package/2006/relationships">${each(names, (_, n) => `<Relationship Id="r${n}" Type="${relations}/worksheet" Target="worksheets/sheet${n}.xml"/>`)}</Relationships>`,
    ...Object.fromEntries(
      names.map((name, index) => [
        `xl/worksheets/sheet${index + 1}.xml`,
        `<worksheet ${main}><sheetData>${each(sheets[name], row)}</sheetData></worksheet>`,
      ]),
    ),
  });
}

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
    'with the test student': `${CANVAS}"Student, Test",999,,${'5e'.repeat(20)},One,`,
    'with the test student in French': `${CANVAS}"Test, Étudiant",999,,${'5e'.repeat(20)},One,`,
    'as a workbook, after a sheet of notes': workbook({
      Notes: [['Due on Friday']],
      Marks: [
        ['Operating systems'],
        [],
        ['Student', 'ID', 'SIS User ID', 'SIS Login ID', 'Section', 'P3 (77)'],
        ['Points Possible', '', '', '', '', 9],
        ['Á, Student', 101, '0071', 'sa', 'One'],
        ['Ñ, Student', 102, '0072', 'sn', 'Two'],
      ],
    }),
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
    [
      'OrgDefinedId,Username,Last Name,First Name,End-of-Line Indicator\n#007,#sa,A,Student,#',
      '101-55 - Student A - Oct 3, 2026 1159 PM - a.zip',
      { sisId: '007', login: 'sa' },
    ],
    [
      'OrgDefinedId,End-of-Line Indicator\n#N07,#',
      '101-55 - N07 - Student A - Oct 3, 2026 1159 PM - a.zip',
      { sisId: 'N07' },
    ],
    ['Email,first_name,last_name\ns_a@x.edu,Student,A', 's_a@x.edu_2_a.zip', { name: 'Student A' }],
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

const WORKSHEET = [
  'Identifier,Full name,Group',
  'Participant 11,Ann A,Team_Red',
  'Participant 12,Bo B,Team_Red',
  'Participant 13,Cy C,Team Blue',
  'Participant 14,Di D,Default group',
].join('\n');
const owners = (read) => column(read, ({ students }) => students.map((each) => each.participant));

t.test("a Moodle group's work is its members', and not of whoever has its number", async (t) => {
  const names = ['Team Red_13', 'Default group'].map((who) => `${who}_assignsubmission_file_a.zip`);
  t.strictSame(owners(await enrol(t, WORKSHEET, names)), {
    'Cy C': ['13'],
    'Default group': ['14'],
    'Team Red_13': ['11', '12'],
  });
  for (const roster of [WORKSHEET, WORKSHEET.replace(/,[^,\n]*$/gm, '')]) {
    const { all } = await enrol(t, roster, ['Team Cyan_13_assignsubmission_file_a.zip']);
    t.strictSame([all['Team Cyan_13'].onRoster, all['Cy C'].status], [false, 'missing']);
  }
  const older = await enrol(t, WORKSHEET, ['Team Blue-Cy C_13_assignsubmission_file_a.zip']);
  t.hasStrict(older.all['Team Blue-Cy C_13'], { onRoster: true, students: [{ name: 'Cy C' }] });
});

t.test('the roster decides whose a Canvas name with two readings is', async (t) => {
  const roster = 'Student,ID\n"A, Ann",3\n"B, Bo",101\n"C, Cy",205\n';
  const whose = async (name) =>
    Object.values((await enrol(t, roster, [name])).all).find(({ attempts }) => attempts > 0)
      .students[0].lmsId;
  t.equal(await whose('team_3_101_9001_a.zip'), '101');
  t.equal(await whose('aann_3_101_9001_a.zip'), '3');
  t.equal(await whose('team_205_101_9001_a.zip'), '101');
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
    [zip({ 'xl/workbook.xml': '' }), /cannot be read as an .xlsx workbook.*Save it as CSV/],
    [Buffer.from('d0cf11e0a1b11ae1', 'hex'), /old or encrypted workbook/],
    ['Name,ID\nA, Student,101\n', /line 2 has 3 cells/],
    ['Name,ID\n"Student A,101\nStudent B,102\n', /quote/i],
    ['Name,ID\n"Student A,101\nStudent B,102\n"Student C",103\n', /quote/i],
    [
      Buffer.concat([Buffer.from('Name\nÁÉÍ\n'), Buffer.from('Ñ\n', 'latin1')]),
      /UTF-8 but for line 3/,
    ],
    [workbook({ A: [['SID'], [12345678901234500]] }), /line 2: a spreadsheet has rounded/],
    ['Name,SID\n\nStudent A,1.23457E+11\n', /line 3: a spreadsheet has rounded the id/],
  ];
  for (const [roster, cause] of refused) await t.rejects(enrol(t, roster, ['a.zip']), cause);
});
