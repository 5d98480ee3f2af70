// `grade --course`, with the file as editors save it.
import fs from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import t from 'tap';
import { register } from '../../dist/cli/commands/grade.js';
import { folder } from '../fixtures/archives.js';

const top = folder(t);
const FILE = join(top, 'course.yaml');

function gradeCommand() {
  const program = new Command().exitOverride().configureOutput({ writeErr() {} });
  register(program);
  return program.commands[0].action(() => {});
}

/** The options that `grade` would act on. */
function parsed(text, ...args) {
  fs.writeFileSync(FILE, text);
  const flags = args.includes('--course') ? args : ['--course', FILE, ...args];
  return gradeCommand().parse(flags, { from: 'user' }).opts();
}

const CLEAN = `class: in.zip
suite: p3/tests
out: 2024
src: p3/xv6
column: "Lab #3: é"
out-of: 7.5
no-cache: true
due: 2026-03-01 23:59 Europe/Paris
late:
  per-day: 10%
`;

t.test('paths are relative to the file, and flags win wherever they stand', async (t) => {
  t.has(parsed(CLEAN), {
    class: join(top, 'in.zip'),
    suite: join(top, 'p3/tests'),
    out: join(top, '2024'),
    src: 'p3/xv6',
    column: 'Lab #3: é',
    outOf: 7.5,
    cache: false,
    due: '2026-03-01 23:59 Europe/Paris',
    late: { 'per-day': '10%' },
  });
  t.has(parsed(CLEAN, '--out', 'a', '--course', FILE, '--out-of', '3'), { out: 'a', outOf: 3 });
  t.has(parsed(`${CLEAN}port: 80`), { port: 80, dashboard: true });
});

t.test('every long flag is a key, and means what the flag means', async (t) => {
  const required = { suite: '/s', out: '/o' };
  for (const option of gradeCommand().options.filter(({ long }) => long !== '--course')) {
    const isNumber = /<(n|seconds|points)>/.test(option.flags);
    const value = option.argChoices?.at(-1) ?? (isNumber ? '7' : option.required ? '/x' : 'yes');
    const lines = Object.entries({ ...required, [option.name()]: value });
    const fromFile = parsed(lines.map((pair) => pair.join(': ')).join('\n'));
    const flag = option.required ? [option.long, value] : [option.long];
    t.strictSame(fromFile, parsed('', '--suite', '/s', '--out', '/o', ...flag), option.long);
  }
});

t.test('as people save it, the file gives the same options', async (t) => {
  const saved = {
    'with CRLF and a mark': `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`,
    'with CR alone': CLEAN.replaceAll('\n', '\r'),
    'in UTF-16': Buffer.from(`\ufeff${CLEAN}`, 'utf16le'),
    'with curly quotes': CLEAN.replace(/"(.*)"/, '“$1”'),
    'pasted from a page': CLEAN.replace(/(?<=^[\w-]+:) |^ +/gm, (it) => '\u00a0'.repeat(it.length)),
    'with backslashes': CLEAN.replace('p3/tests', 'p3\\tests'),
    'with keys spelt otherwise': CLEAN.replace('out-of', 'Out_Of').replace('suite', '--suite'),
    'with the opposite key': CLEAN.replace('no-cache: true', 'cache: No'),
    'with comments and an empty value': `---\n# Spring\n${CLEAN}roster:\nhidden: # none yet\n`,
  };
  const clean = parsed(CLEAN);
  for (const [how, text] of Object.entries(saved)) t.strictSame(parsed(text), clean, how);
});

t.test('what cannot be read as it was meant is refused, with its cause', async (t) => {
  for (const [text, cause] of [
    [`${CLEAN}hiden: h`, 'unknown key "hiden". Did you mean "hidden"?'],
    [`${CLEAN}course: other.yaml`, 'unknown key "course"'],
    [`${CLEAN}out: again`, /keys must be unique at line 11/],
    [`${CLEAN}cache: true`, 'has both "no-cache" and "cache"'],
    [`${CLEAN}seeds: 1.5`, /"seeds" in .*course.yaml is wrong. It must be a whole number/],
    [`${CLEAN}format: feedback`, /"format" .* Allowed choices are text, json/],
    [`${CLEAN}exact: maybe`, 'true or false'],
    [`${CLEAN}hidden: [a, b]`, 'one value'],
    [CLEAN.replace('  per', '\tper'), /Tabs are not allowed as indentation at line 10/],
    [CLEAN.replace(/"Lab.*"/, 'Lab #3'), 'starts a comment. Put the value in quotes'],
    [Buffer.from(CLEAN, 'latin1'), 'not UTF-8'],
    ['{\\rtf1 suite: p3}', 'Save it as plain text'],
    ['suite:p3', 'a blank after the colon'],
    ['suite: p3', "required option '--out <run>'"],
  ]) {
    t.throws(() => parsed(text), { message: cause }, String(cause));
  }
});
