// What `xv6farm test` says after the last case: the findings of --sanitize, and a tally.
import { FINDINGS_HEADING, findingsOf, findingText, isBug } from '../../coordinator/index.js';
import type { SubmissionState } from '../../coordinator/index.js';
import { flagsFor, indented, type PrintOptions } from './cases/printer.js';

export function findingLines(submission: SubmissionState, options: PrintOptions): string[] {
  const findings = findingsOf(submission);
  const lines = findings.flatMap((finding) => {
    const [state] = finding.cases;
    const own = state.findings!.find(({ number }) => number === finding.number)!;
    const command = `xv6farm debug ${flagsFor(state, options)} --finding ${finding.number}`;
    const hint = own.step === undefined ? '' : `\n  Look for yourself: ${command}`;
    return indented(findingText(finding) + hint);
  });
  const none = `--sanitize found nothing${findings.length > 0 ? ' in what it examined:' : '.'}`;
  return ['', findings.some(isBug) ? `${FINDINGS_HEADING}:` : none, ...lines];
}

export function tally({ cases }: SubmissionState): string {
  const others = cases.filter(({ verdict }) => verdict !== 'passed').map(({ number }) => number);
  const passed = `${cases.length - others.length} of ${cases.length} cases passed`;
  return others.length > 0 ? `${passed}. Not passed: ${others.join(', ')}` : passed;
}
