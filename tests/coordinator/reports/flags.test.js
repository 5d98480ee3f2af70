import { parse } from 'csv-parse/sync';
import t from 'tap';
import { FORMATS, readRun, renderReport } from '../../../dist/coordinator/index.js';
import { scriptedRun } from '../../fixtures/scripted-run.js';

const suites = { tests: [{ out: 'a' }], hidden: [{ out: 'b' }] };
const right = { tests: ['a'], hidden: ['b'] };
const submissions = [
  {
    id: 'ann',
    students: [{ login: 'ann' }],
    flags: [{ kind: 'duplicate', text: 'the same sources as OTHER' }],
    tests: ['a'],
    hidden: [{ out: 'b', flags: [{ kind: 'test-replaced', text: 'SECRET.c was not run' }] }],
  },
  { id: 'bo', students: [{ login: 'bo' }], ...right },
];
const run = readRun(await scriptedRun(t, { suites, submissions }));

function report(format, of = run) {
  const warnings = [];
  const options = { warn: (message) => warnings.push(message) };
  return { text: [...renderReport(format, of, options)].join(''), warnings: warnings.join('\n') };
}
const showing = (word) => FORMATS.filter((format) => report(format).text.includes(word));

t.test('the table names the kinds beside the mark, and lists the causes', async (t) => {
  const { text } = report('text');
  t.match(text, ' ann [duplicate, test-replaced]\n');
  t.match(text, ' bo\n');
  t.match(text, '\n  ann [duplicate]: the same sources as OTHER\n');
});

t.test('csv has flags in its last columns', async (t) => {
  const [headings, ann, bo] = parse(report('csv').text).map((row) => row.slice(-3));
  t.strictSame(headings, ['cause', 'flags', 'flag details']);
  t.match(ann, ['', 'duplicate test-replaced', /^the same sources as OTHER \| /]);
  t.strictSame(bo, ['', '', '']);
});

t.test('every export warns of them, without their texts', async (t) => {
  for (const format of FORMATS.filter((each) => each !== 'text' && each !== 'html')) {
    const { warnings } = report(format);
    t.match(warnings, '1 mark flagged: ann (duplicate, test-replaced).', format);
    t.notMatch(warnings, /OTHER|SECRET/, format);
  }
});

t.test("no student's format names another student, or a hidden file", async (t) => {
  t.strictSame(showing('OTHER'), ['text', 'json', 'csv', 'html']);
  t.strictSame(showing('SECRET'), ['json', 'html']);
});

t.test('under test, the student sees their own flags', async (t) => {
  const flags = [{ kind: 'no-guest', text: 'no kernel was booted' }];
  const own = { kind: 'test', suites, submissions: [{ id: 'local', flags, ...right }] };
  t.match(report('text', readRun(await scriptedRun(t, own))).text, '- no kernel was booted');
});
