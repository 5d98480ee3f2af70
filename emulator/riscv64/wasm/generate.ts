// Puts the RISC-V runtime together. The build saves it as runtime.wasm, so no guest waits for this.

import { encodeModule } from '../../jit/wasm.js';
import { decodeBlock } from './blocks.js';
import * as caches from './caches.js';
import { FUNCTIONS, IMPORTS } from './convention.js';
import { run } from './dispatcher.js';
import * as interpreter from './interpreter.js';
import * as system from './system.js';
import { record } from './trace.js';
import * as translation from './translate.js';

export function generateRuntime(): Uint8Array {
  const generators = {
    run,
    decodeBlock,
    record,
    ...interpreter,
    ...system,
    ...translation,
    ...caches,
  };
  return encodeModule(
    IMPORTS,
    FUNCTIONS.map((name) => generators[name]()),
  );
}
