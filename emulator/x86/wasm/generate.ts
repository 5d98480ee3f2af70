// Puts the x86 runtime together. The build saves it as x86.wasm, so no guest waits for this.

import { encodeModule } from '../../jit/wasm.js';
import { define, type Routine } from '../../jit/writer.js';
import { fastFunctions } from '../cpu/x87/fast/forms.js';
import { MAX_REGIONS } from '../layout.js';
import { accesses } from './access.js';
import { bulk } from './bulk.js';
import { FUNCTIONS, IMPORTS } from './convention.js';
import { makeHandlers } from './handlers.js';
import { interpreter } from './interpreter.js';
import { probe } from './probe.js';
import { protection } from './protection.js';
import { trace } from './trace.js';
import { translation } from './translation.js';

export function generateRuntime(): Uint8Array {
  const routines: Record<(typeof FUNCTIONS)[number], Routine> = {
    ...interpreter,
    ...translation,
    ...accesses,
    ...probe,
    ...trace,
    ...bulk,
    ...protection,
  };
  const functions = FUNCTIONS.map((name) => define(name, routines[name]));
  functions.push(...fastFunctions());
  return encodeModule(IMPORTS, functions, { firstSlot: MAX_REGIONS, functions: makeHandlers() });
}
