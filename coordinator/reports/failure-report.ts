// What there is to say about a case that did not pass, gathered once for every format.
// All text here is printable already.

import { outputName } from '../../protocol/index.js';
import type { CaseState, SubmissionState } from '../model.js';
import { diffLines, lastLines } from './diff.js';
import { oneLine, printable } from './escape.js';
import type { RunView } from './format.js';
import { partialScore, shownVerdict } from './marks.js';

export interface Excerpt {
  title: string;
  kind: 'diff' | 'log';
  lines: string[];
}

export interface FailureReport {
  /** One line: the verdict, and which outputs differ. */
  summary: string;
  explanation: string;
  excerpts: Excerpt[];
}

function summaryOf(state: CaseState): string {
  const files = state.mismatches.map((stream) => outputName(state.number, stream)).join(', ');
  const outcome = shownVerdict(state).replace('not-run', 'not run');
  const seed = state.seed !== 0 && state.verdict !== 'passed' ? ` under seed ${state.seed}` : '';
  return `${outcome}${partialScore(state)}${seed}${state.verdict === 'failed' && files ? `: ${files} incorrect` : ''}`;
}

export function failureReportOf(
  run: RunView,
  submission: SubmissionState,
  state: CaseState,
): FailureReport {
  const summary = summaryOf(state);
  if (state.verdict === 'passed' || !state.verdict)
    return { summary, explanation: '', excerpts: [] };
  if (submission.status !== 'graded')
    return { summary, explanation: oneLine(submission.cause), excerpts: [] };

  const excerpts: Excerpt[] = [];
  const detail = run.detail(state);
  if (state.verdict === 'build-failed') {
    const build = run.build(submission, state.suite);
    const log = build?.status === 'build-failed' ? build.log : detail?.result.log;
    if (log)
      excerpts.push({ title: 'The end of the build', kind: 'log', lines: lastLines(log, 20) });
  } else if (detail && state.verdict !== 'farm-error') {
    for (const { stream, expected, actual } of detail.differences) {
      const title = `${outputName(state.number, stream)} (- expected, + actual)`;
      excerpts.push({ title, kind: 'diff', lines: diffLines(expected, actual) });
    }
    const guest = detail.result.guests.at(-1);
    if (guest)
      excerpts.push({
        title: 'The end of the console',
        kind: 'log',
        lines: lastLines(guest.console, 8),
      });
  }
  const explanation = printable((state.explanation || detail?.result.detail || '').trimEnd());
  return { summary, explanation, excerpts: excerpts.filter(({ lines }) => lines.length > 0) };
}

export const indented = (text: string): string => text.replace(/^(?=.)/gm, '  ');

/** The explanation and the excerpts, as plain text with no last newline. */
export function failureText({ explanation, excerpts }: FailureReport): string {
  const parts = excerpts.map(({ title, lines }) => `${title}:\n${indented(lines.join('\n'))}`);
  return [explanation, ...parts].filter(Boolean).join('\n\n');
}
