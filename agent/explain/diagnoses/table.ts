// Every diagnosis, in the order in which they are asked. The first that answers is the explanation.

import type { Diagnosis } from '../diagnosis.js';
import { withTrials } from '../trials/index.js';
import { explainContention } from './contention.js';
import { explainHandlerReturn } from './handler-return.js';
import { explainHang } from './hang.js';
import { explainNewTask } from './new-task.js';
import { explainNotStarted } from './not-started.js';
import { explainPageCopy } from './page-copy.js';
import { explainPageZero } from './page-zero.js';
import { explainPages } from './pages.js';
import { explainPanic } from './panic.js';
import { explainReset } from './reset.js';
import { explainShrink } from './shrink.js';
import { explainStackOverflow } from './stack-overflow.js';
import { explainStale } from './stale-tlb.js';
import { explainSystemCall } from './system-call.js';
import { explainWrongOutput } from './wrong-output.js';

export const DIAGNOSES: readonly Diagnosis[] = [
  explainSystemCall,
  explainContention,
  explainStackOverflow,
  withTrials(explainPages),
  explainPageCopy,
  explainShrink,
  explainNewTask,
  explainHandlerReturn,
  withTrials(explainReset),
  withTrials(explainPanic),
  withTrials(explainHang),
  withTrials(explainNotStarted),
  explainStale,
  withTrials(explainPageZero),
  withTrials(explainWrongOutput),
];
