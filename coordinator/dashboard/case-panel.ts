// The dashboard's panel for one case. It is made when it is asked for, since outputs stay on disk.

import type { GuestRecord } from '../../protocol/index.js';
import { formatOf } from '../../suite/index.js';
import type { CaseState, Run, SubmissionState } from '../model.js';
import { codeOf } from '../reports/code.js';
import { lastLines } from '../reports/diff.js';
import { oneLine, printable } from '../reports/escape.js';
import { failureReportOf, type Excerpt } from '../reports/failure-report.js';
import { linkedLines } from '../reports/html/code.js';
import {
  caseHeading,
  codeLink,
  excerpt,
  explanation,
  findingList,
  flagList,
  handling,
  markReasons,
  panelHeader,
} from '../reports/html/panel.js';
import type { Cell } from '../reports/html/summary.js';
import { anchor, h, type Html } from '../reports/html/tag.js';
import { debugCommand } from './debug-command.js';

const LOG_LINES = 1000;

/** The guest that the explanation names, else the last. A boot on QEMU leaves no images. */
export function bootableGuest(run: Run, state: CaseState): GuestRecord | undefined {
  const guest = run.detail(state)?.result.guests.at(state.event?.guest ?? -1);
  return guest?.disks.some(Boolean) ? guest : undefined;
}

/** The first line that was typed at the guest, if it is plain text. */
function commandOf({ input }: GuestRecord): string | undefined {
  const typed = Buffer.from(input.slice(0, 128).map(({ byte }) => byte)).toString('latin1');
  return /^([ -~]+)[\r\n]/.exec(typed)?.[1];
}

function logsOf(
  run: Run,
  submission: SubmissionState,
  state: CaseState,
  logTitle: string,
): Excerpt[] {
  const result = run.detail(state)?.result;
  const guests = result?.guests ?? [];
  const build = state.verdict === 'build-failed' ? run.build(submission, state.suite) : undefined;
  const logs: [string, Uint8Array | undefined][] = [
    ...guests.map(({ console }, index): [string, Uint8Array] => [
      guests.length > 1 ? `Console of guest ${index + 1}` : 'Console',
      console,
    ]),
    ['Output', guests.length === 0 && state.verdict === 'passed' ? result?.out : undefined],
    ['Build', build?.status === 'build-failed' ? build.log : undefined],
    [logTitle, result?.log],
  ];
  return logs.flatMap(([title, bytes]): Excerpt[] => {
    const lines = bytes ? lastLines(bytes, LOG_LINES) : [];
    const isCut = lines.length === LOG_LINES;
    return lines.length > 0
      ? [{ title: isCut ? `${title}: its end` : title, kind: 'log', lines }]
      : [];
  });
}

function actions(run: Run, submission: SubmissionState, state: CaseState): Html | false {
  const guest = bootableGuest(run, state);
  return (
    guest !== undefined &&
    h`<div class="actions"><code id="debug-command">${debugCommand(run, submission, state)
      .split(/(?<= )(?=-)/)
      .map((words) => h`<span>${words}</span>`)}</code>
    <button type="button" class="button primary" id="open-terminal" data-command="${commandOf(guest)}" aria-keyshortcuts="t">Open a terminal <kbd aria-hidden="true">t</kbd></button>
    <button type="button" class="button" id="copy-command" aria-keyshortcuts="c"><span>Copy the debug command</span> <kbd aria-hidden="true">c</kbd></button></div>`
  );
}

function subtitleOf(state: CaseState, cell: Cell, summary: string): string {
  if (!state.verdict) return cell.replace('-', ' ');
  const { durationMs, agent, cached } = state;
  const time =
    durationMs < 1000 ? `${Math.round(durationMs)} ms` : `${(durationMs / 1000).toFixed(1)} s`;
  const how = durationMs > 0 && (cached ? 'from the cache' : `${time} on ${oneLine(agent)}`);
  return [summary, how].filter(Boolean).join(' · ');
}

export function casePanel(
  run: Run,
  row: number,
  position: number,
  cellOf: (state: CaseState) => Cell,
): Html {
  const submission = run.submissions[row];
  const state = submission.cases[position];
  if (submission.status !== 'graded') {
    const text = `Nothing could be graded: ${oneLine(submission.cause)}.`;
    return h`${panelHeader(submission)}${markReasons(submission)}<section>${explanation(text)}</section>`;
  }
  const failure = failureReportOf(run, submission, state);
  const suite = run.suite(state.suite);
  const { title, command, logTitle } = formatOf(suite).describe(suite, state.number);
  const excerpts: Excerpt[] = [
    ...failure.excerpts.filter(({ kind }) => kind === 'diff'),
    ...logsOf(run, submission, state, logTitle),
    { title, kind: 'log', lines: [printable(command.trimEnd())] },
  ];
  const files = codeOf(run, submission);
  const lines = linkedLines(failure.explanation, { row, files, suite: state.suite });
  return h`${panelHeader(submission)}${markReasons(submission)}${flagList(submission)}${codeLink(files, row)}<section id="case-${anchor(row, position)}">
    ${caseHeading(state, cellOf(state), subtitleOf(state, cellOf(state), failure.summary))}
    ${explanation(failure.explanation, lines)}${state.explaining && h`<p class="pending">A fuller explanation is still to come.</p>`}
    <p id="alike-note"></p>${actions(run, submission, state)}${findingList(submission, { row, files })}${excerpts.map(excerpt)}</section>
    <div class="about">${handling(submission)}</div>`;
}
