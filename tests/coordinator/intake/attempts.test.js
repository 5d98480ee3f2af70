import t from 'tap';
import { folder, intake, under, zip } from '../../fixtures/archives.js';
import { flagsOf, isGraded, SPACE, STARTER, WORK } from '../../fixtures/handins.js';

const PREFIXES = {
  blackboard: (day) => `P3_jd_attempt_2024-10-0${day}-11-00-00_`,
  brightspace: (day) => `13-500 - Cy Do - Oct ${day}, 2024 105 AM/`,
  autolab: (day) => `jd@example.edu_${day}_`,
};
const EXEC = `${STARTER['sys/exec.c']}// Mine.\n`;

for (const [layout, prefixOf] of Object.entries(PREFIXES)) {
  /** `attempts` are oldest first. */
  const read = async (t, attempts, options) => {
    const files = attempts.map((each, at) => under(prefixOf(at + 1), each));
    const { all } = await intake(folder(t, Object.assign({}, ...files)), options);
    return Object.values(all)[0];
  };

  t.test(`${layout}: an attempt that is only a part is added to the one before`, async (t) => {
    const parts = [{ 'p-1.sh': 'old' }, { 'p-1.sh': 'new' }, { 'p-2.sh': 'l' }, { 'a.pdf': '' }];
    isGraded(t, await read(t, parts, { xv6: false }), Object.assign({}, ...parts));
    const options = { base: folder(t, STARTER) };
    for (const first of [{ 'p3.zip': zip(WORK) }, { 'space.c': SPACE, 'exec.c': `${EXEC}//` }]) {
      const reading = await read(t, [first, { 'exec.c': EXEC }], options);
      isGraded(t, reading, { ...WORK, 'sys/exec.c': EXEC }, Object.keys(first).join());
    }
  });

  t.test(`${layout}: work that only an earlier attempt has is flagged`, async (t) => {
    const dropped = [{ 'a.c': 'one', 'b.c': 'two' }, { 'a.c': 'three' }];
    const reading = await read(t, dropped, { xv6: false });
    t.strictSame(reading.text, dropped[1]);
    t.match(flagsOf(reading), [/^unused-source: not graded: b\.c, which .* the latest lacks/]);

    const options = { base: folder(t, STARTER) };
    const after = (files) => read(t, [{ 'a.zip': zip(WORK) }, { 'b.zip': zip(files) }], options);
    t.match(flagsOf(await after({ 'exec.c': EXEC })), [/graded: a\.zip\/sys\/space\.c, which/]);
    const reverted = { ...STARTER, 'sys/exec.c': EXEC };
    isGraded(t, await after(reverted), reverted, 'but not an edit that a whole tree takes back');
  });
}
