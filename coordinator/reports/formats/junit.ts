// JUnit XML, in the part that Ant's schema and Jenkins's agree on: a suite for each submission.

import type { CaseState } from '../../model.js';
import { markup, oneLine } from '../escape.js';
import { failureReportOf, failureText } from '../failure-report.js';
import { findingsOf, findingText } from '../findings.js';
import type { ClassFormat } from '../format.js';
import { caseTitle, isExcused, markOf, reasonsOf, shownVerdict, rounded } from '../marks.js';
import { stoppedEarly } from '../passed.js';

function attributes(values: Record<string, string | number>): string {
  return Object.entries(values)
    .map(([name, value]) => ` ${name}="${markup(oneLine(String(value)))}"`)
    .join('');
}

const seconds = (milliseconds: number): string => (milliseconds / 1000).toFixed(3);

/** A failure is the submission's doing; an error is ours. */
function elementOf(
  { verdict }: CaseState,
  skips: boolean,
): 'failure' | 'error' | 'skipped' | undefined {
  if (verdict === 'passed') return undefined;
  if (!verdict) return skips ? 'skipped' : 'error';
  return verdict === 'farm-error' ? 'error' : 'failure';
}

export const junit: ClassFormat = {
  *render(run) {
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<testsuites>\n';
    for (const [index, submission] of run.submissions.entries()) {
      const { cases, score, maxScore } = submission;
      const name = (run.info.kind === 'grade' && submission.id.trim()) || 'xv6farm';
      const skips = stoppedEarly(run, submission);
      const elements = cases.map((state) => elementOf(state, skips));
      const total = (element: string) => elements.filter((each) => each === element).length;
      yield `  <testsuite${attributes({
        name,
        package: 'xv6farm',
        id: index,
        hostname: 'localhost',
        timestamp: new Date(run.info.startedAt).toISOString().slice(0, 19),
        tests: cases.length,
        failures: total('failure'),
        errors: total('error'),
        skipped: total('skipped'),
        time: seconds(cases.reduce((sum, { durationMs }) => sum + durationMs, 0)),
      })}>\n    <properties>\n`;
      for (const [property, value] of Object.entries({ score, maxScore })) {
        yield `      <property${attributes({ name: property, value: rounded(value) })}/>\n`;
      }
      if (reasonsOf(submission).length > 0) {
        const mark = isExcused(submission) ? 'EX' : (markOf(submission) ?? '');
        for (const [property, value] of Object.entries({
          mark,
          reasons: reasonsOf(submission).join(' '),
        })) {
          yield `      <property${attributes({ name: property, value })}/>\n`;
        }
      }
      yield '    </properties>\n';
      for (const [position, state] of cases.entries()) {
        const start = `    <testcase${attributes({ name: caseTitle(state), classname: name, time: seconds(state.durationMs) })}`;
        const element = elements[position];
        if (!element) yield `${start}/>\n`;
        else if (element === 'skipped')
          yield `${start}>\n      <skipped message="not run"/>\n    </testcase>\n`;
        else {
          const failure = failureReportOf(run, submission, state);
          const about = attributes({ type: shownVerdict(state), message: failure.summary });
          yield `${start}>\n      <${element}${about}>${markup(failureText(failure))}</${element}>\n    </testcase>\n`;
        }
      }
      const findings = markup(findingsOf(submission).map(findingText).join('\n'));
      yield findings ? `    <system-out>${findings}</system-out>\n` : '    <system-out/>\n';
      yield '    <system-err/>\n  </testsuite>\n';
    }
    yield '</testsuites>\n';
  },
};
