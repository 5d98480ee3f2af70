// TAP 14: a test point for each case, with a YAML block under each that did not pass.

import { createRequire } from 'node:module';
import type * as Yaml from 'yaml';
import { oneLine } from '../escape.js';
import { failureReportOf } from '../failure-report.js';
import { findingsOf, findingText } from '../findings.js';
import type { ClassFormat } from '../format.js';
import { caseTitle, describeMark, reasonsOf, shownVerdict } from '../marks.js';
import { stoppedEarly } from '../passed.js';

/** `#` would start a directive, and a last `{` a subtest. */
const description = (text: string): string =>
  oneLine(text)
    .replace(/[\\#]/g, '\\$&')
    .replace(/\{\s*$/, '{.');

/** Loaded on first use: it is slow to load, and a run that passes needs none. */
let yaml: typeof Yaml | undefined;

function block(fields: Record<string, unknown>): string {
  yaml ??= createRequire(import.meta.url)('yaml') as typeof Yaml;
  const body = yaml.stringify(fields, { lineWidth: 0, blockQuote: 'literal' });
  return `---\n${body}...`.replace(/^/gm, '  ') + '\n';
}

export const tap: ClassFormat = {
  *render(run) {
    yield 'TAP version 14\n';
    yield `1..${run.submissions.reduce((sum, { cases }) => sum + cases.length, 0)}\n`;
    let number = 0;
    for (const submission of run.submissions) {
      const owner = run.info.kind === 'grade' ? `${submission.id}: ` : '';
      const skips = stoppedEarly(run, submission);
      const reasons = reasonsOf(submission).join(' ');
      if (reasons)
        yield `# ${oneLine(`${owner}score ${submission.score}, mark ${describeMark(submission)}. ${reasons}`)}\n`;
      for (const state of submission.cases) {
        const point = `${++number} - ${description(owner + caseTitle(state))}`;
        if (state.verdict === 'passed') yield `ok ${point}\n`;
        else if (!state.verdict && skips) yield `ok ${point} # SKIP not run\n`;
        else {
          const { summary, explanation, excerpts } = failureReportOf(run, submission, state);
          yield `not ok ${point}\n`;
          yield block({
            message: summary,
            verdict: shownVerdict(state),
            explanation: explanation || undefined,
            ...Object.fromEntries(
              excerpts.map(({ title, lines }) => [title, `${lines.join('\n')}\n`]),
            ),
          });
        }
      }
      for (const finding of findingsOf(submission)) {
        yield `${(oneLine(owner) + findingText(finding)).replace(/^/gm, '# ')}\n`;
      }
    }
  },
};
