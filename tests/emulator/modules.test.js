// The store of compiled modules that guests of one process share.

import t from 'tap';
import { moduleFor } from '../../dist/emulator/jit/modules.js';
import * as w from '../../dist/emulator/jit/wasm.js';

const NOP = 0x01;

function returning(value, padding = 0) {
  const body = [Array(padding).fill(NOP), w.finish(value)];
  return w.encodeModule({}, [{ name: 'run', parameters: 0, locals: 0, body }]);
}

function run(module) {
  const memory = new WebAssembly.Memory({ initial: 0 });
  const table = new WebAssembly.Table({ element: 'anyfunc', initial: 0 });
  return new WebAssembly.Instance(module, { env: { memory, table } }).exports.run();
}

t.test('only equal bytes share a module', async (t) => {
  t.equal(moduleFor(returning(1)), moduleFor(returning(1)));
  const values = [1, 2, 128, 129, -1, -2];
  t.strictSame(
    values.map((value) => run(moduleFor(returning(value)))),
    values,
  );
});

t.test('the modules that have gone unused for longest are dropped', async (t) => {
  const [used, unused] = [returning(10), returning(11)];
  const [first, second] = [moduleFor(used), moduleFor(unused)];
  for (let i = 0; i < 20; i++) {
    moduleFor(returning(i, 100_000));
    moduleFor(used);
  }
  t.equal(moduleFor(used), first);
  t.not(moduleFor(unused), second);
});
