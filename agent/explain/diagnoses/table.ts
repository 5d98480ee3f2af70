// Every diagnosis, in the order in which they are asked. The first that answers is the explanation.

import type { Diagnosis } from '../diagnosis.js';
import { explainHang } from './hang.js';
import { explainNotStarted } from './not-started.js';
import { explainPageZero } from './page-zero.js';
import { explainPanic } from './panic.js';
import { explainReset } from './reset.js';
import { explainStale } from './stale-tlb.js';
import { explainWrongOutput } from './wrong-output.js';

export const DIAGNOSES: readonly Diagnosis[] = [
  explainReset,
  explainPanic,
  explainHang,
  explainNotStarted,
  explainStale,
  explainPageZero,
  explainWrongOutput,
];
