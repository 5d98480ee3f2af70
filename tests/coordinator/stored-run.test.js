// What the first release wrote must stay readable. Never make these fixtures again: add new ones.
//
// run-format-1 is a class of one-sector kernels that should say "hello" 100 times. Each submission's
// id says what it does instead. Case 1 is worth 2.5 points, and a hidden case counts the lines.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import protobuf from 'protobufjs';
import tap from 'tap';
import { replayMachine } from '../../dist/agent/guest/record.js';
import { FORMATS, readRun, renderReport, resultsOf } from '../../dist/coordinator/index.js';
import { getBundle } from '../../dist/protocol/index.js';

const at = (path) => fileURLToPath(new URL(path, import.meta.url));
const FOLDER = at('../fixtures/run-format-1');
const schema = protobuf.loadSync(at('../../protocol/xv6farm.proto'));
tap.setTimeout(120_000);

tap.test('a run folder of format 1 gives the results that it was stored with', async (t) => {
  const results = resultsOf(readRun(FOLDER));
  t.hasStrict(results, JSON.parse(fs.readFileSync(`${FOLDER}/results.json`, 'utf8')));
  const rows = results.submissions.map(({ id, score, cases }) => [id, score, cases[0].verdict]);
  t.same(rows, [
    ['broken', 0, 'build-failed'],
    ['empty', 0, 'build-failed'],
    ['hangs', 0, 'timeout'],
    ['resets', 0, 'crashed'],
    ['right', 3.5, 'passed'],
    ['wrong', 1, 'failed'],
  ]);
});

tap.test('its outputs, logs and sources are there, and its guest runs again', async (t) => {
  const run = readRun(FOLDER);
  const wrong = run.submission('wrong');
  const { expected, actual, result } = run.detail(wrong.cases[0]);
  t.same([`${expected.out}`, `${actual.out}`], ['hello\n'.repeat(100), 'hullo\n'.repeat(100)]);
  t.match(`${run.build(run.submission('broken'), 'tests').log}`, 'no such instruction');
  const sources = await getBundle(run.blobs, wrong.tree);
  t.match(`${sources.find(({ path }) => path === 'boot.S').data}`, '"hullo');

  const [guest] = result.guests;
  t.equal((await run.blobs.get(guest.programs[0].digest)).toString('latin1', 1, 4), 'ELF');
  const machine = await replayMachine(guest, (digest) => run.blobs.get(digest));
  const said = [];
  machine.onConsole = (byte) => said.push(byte);
  machine.run({ untilStep: 1_000_000 });
  t.equal(`${Buffer.from(said)}`, 'hullo\n'.repeat(100));
});

tap.test('every report can be made from it', async (t) => {
  const run = readRun(FOLDER);
  const textOf = (format) => [...renderReport(format, run, { warn() {} })].join('');
  for (const format of FORMATS) t.match(textOf(format), /3\.5|hullo/, format);
});

tap.test('its journal can be read with only the docs and the .proto', async (t) => {
  const journal = fs.readFileSync(`${FOLDER}/journal`);
  const type = schema.lookupType('xv6farm.JournalRecord');
  const records = [];
  for (let offset = 'xv6farm journal\n'.length; offset < journal.length;) {
    const body = journal.subarray(offset + 8, offset + 8 + journal.readUInt32LE(offset));
    const sum = createHash('sha256').update(body).digest();
    if (sum.compare(journal, offset + 4, offset + 8, 0, 4) === 0) records.push(type.decode(body));
    offset += 8 + body.length;
  }
  t.equal(records[0].run.formatVersion, 1);
  t.equal(records.filter((record) => record.case).length, 10, 'five trees by two cases');
  t.ok(records.at(-1).finishedAt > records[0].run.startedAt);
});

tap.test('no field of protocol 1 has changed its number, name or type', async (t) => {
  const lines = fs.readFileSync(at('../fixtures/protocol-1.txt'), 'utf8').trim().split('\n');
  const describe = ({ id, name, type, repeated, options }) =>
    `${id}=${name}:${type}${repeated ? '[]' : options?.proto3_optional ? '?' : ''}`;
  for (const [name, ...released] of lines.slice(1).map((line) => line.split(' '))) {
    const { values, fieldsArray } = schema.lookupTypeOrEnum(`xv6farm.${name}`);
    const now = values
      ? Object.entries(values).map(([label, number]) => `${number}=${label}`)
      : fieldsArray.map(describe);
    t.same(
      released.filter((field) => !now.includes(field)),
      [],
      name,
    );
  }
});
