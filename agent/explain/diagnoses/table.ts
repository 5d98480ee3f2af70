// Every diagnosis, in the order in which they are asked. The first that answers is the explanation.

import type { Diagnosis } from '../diagnosis.js';
import { explainHang } from './hang.js';
import { explainNotStarted } from './not-started.js';
import { explainPageZero } from './page-zero.js';
import { explainPages } from './pages.js';
import { explainPanic } from './panic.js';
import { explainReset } from './reset.js';
import { explainStackOverflow } from './stack-overflow.js';
import { explainStale } from './stale-tlb.js';
import { explainSystemCall } from './system-call.js';
import { explainWrongOutput } from './wrong-output.js';

export const DIAGNOSES: readonly Diagnosis[] = [
  explainSystemCall,
  explainStackOverflow,
  explainPages,
  explainReset,
  explainPanic,
  explainHang,
  explainNotStarted,
  explainStale,
  explainPageZero,
  explainWrongOutput,
];
