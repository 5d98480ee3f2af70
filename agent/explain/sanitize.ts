// A job of --sanitize: a traced replay of each guest of a case, and what the trackers saw in it.

import { notExamined, type Finding, type GuestRecord } from '../../protocol/index.js';
import { replayWarning } from '../guest/index.js';
import { TracedPass } from './trace/pass.js';
import { FOR_SANITIZE } from './trace/trackers.js';
import { withReplay, type ExplainOptions } from './with-replay.js';
import { paragraph } from './wording.js';

/** Several times RISC-V's `usertests -q`. It is a count, so that the findings are the same on any host. */
const MOST_RECORDS = 4e9;

async function findingsIn(record: GuestRecord, options: ExplainOptions): Promise<Finding[]> {
  if (replayWarning(record)) return [notExamined('It ran on another version of the emulator.')];
  return withReplay(record, options, async (replay, programs, say) => {
    const { machine } = replay;
    let isSame = true;
    machine.onConsole = (byte) =>
      void (isSame &&= byte === record.console[machine.consoleBytes - 1]);
    const pass = new TracedPass(replay, programs, FOR_SANITIZE);
    await pass.run(record.steps, ({ records }) => records > (options.mostRecords ?? MOST_RECORDS));
    machine.onConsole = () => {};
    if (!isSame) return [notExamined('Its replay did not print what it had printed.')];

    const findings: Finding[] = (await pass.findings(say)).map(({ lines, ...finding }) => ({
      ...finding,
      text: paragraph(lines),
    }));
    if (!pass.complete)
      findings.push(notExamined('It was too long, so only its start was traced.'));
    else if (record.resets > 0 && record.ending !== 'reset') {
      findings.push(notExamined('The machine reset, and nothing after that was traced.'));
    }
    return findings;
  });
}

/** Each bug once, where it was first seen. */
export async function sanitizeGuests(
  guests: readonly GuestRecord[],
  options: ExplainOptions,
): Promise<Finding[]> {
  const byKey = new Map<string, Finding>();
  for (const [guest, record] of guests.entries()) {
    for (const finding of await findingsIn(record, options)) {
      if (!byKey.has(finding.key)) byKey.set(finding.key, { ...finding, guest });
    }
  }
  return [...byKey.values()];
}
