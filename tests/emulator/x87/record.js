// Writes recorded.json from the x87 of this host, which must be an x86-64 with gcc. Run it after a
// change to the trials, or to see the first trial of each exact form in which our FPU differs:
//
//     node tests/emulator/x87/record.js

import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { digest, lowBits, RECORDED_FORMS, recordedTrials } from './digest.js';
import { portable, runTrial, TRIAL_BYTES } from './trials.js';

function showFirstDifference(form, trials, results) {
  const ours = trials.map((trial) => portable(runTrial(trial)));
  const n = ours.findIndex((result, i) => !result.equals(portable(results[i])));
  if (n < 0) return;
  const [before, host, fpu] = [trials[n], results[n], ours[n]].map((b) => b.toString('hex'));
  console.log(`${form.name}\n  before ${before}\n  host   ${host}\n  ours   ${fpu}`);
}

const folder = mkdtempSync(join(tmpdir(), 'xv6farm-x87-'));
const probe = join(folder, 'probe');
const forms = {};
try {
  execFileSync('gcc', ['-O1', '-mno-red-zone', '-o', probe, join(import.meta.dirname, 'probe.c')]);
  for (const form of RECORDED_FORMS) {
    const trials = recordedTrials(form);
    const output = execFileSync(probe, { input: Buffer.concat(trials), maxBuffer: Infinity });
    const results = trials.map((_, n) => output.subarray(n * TRIAL_BYTES, (n + 1) * TRIAL_BYTES));
    const bits = form.approximate ? lowBits(results) : undefined;
    if (!form.approximate) showFirstDifference(form, trials, results);
    forms[form.name] = { digest: digest(results, bits), bits };
  }
} finally {
  rmSync(folder, { recursive: true });
}
writeFileSync(
  join(import.meta.dirname, 'recorded.json'),
  `${JSON.stringify({ processor: cpus()[0].model, forms }, null, 2)}\n`,
);
