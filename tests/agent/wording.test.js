import t from 'tap';
import { hex } from '../../dist/agent/explain/wording.js';

t.test('an address that a number cannot hold is not given as exact', async (t) => {
  t.equal(hex(0x3fffffe000), '0x3fffffe000');
  t.equal(hex(-8), '0xfffffffffffffff8');
  t.equal(hex(Number(0x0505050505050504n)), 'about 0x505050505050500');
});
