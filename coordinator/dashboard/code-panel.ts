// The dashboard's view of a submission's code: its files, beside its changes or one whole file.

import type { SubmissionState } from '../model.js';
import { codeOf, isChanged, ownWork, type CodeFile } from '../reports/code.js';
import { oneLine } from '../reports/escape.js';
import type { RunView } from '../reports/format.js';
import { codeAnchor, codeDiff, statusText, wholeFile } from '../reports/html/code.js';
import { displayName } from '../reports/html/summary.js';
import { h, type Html } from '../reports/html/tag.js';

const MOST_LINES = 5000;

/** Without `shown`, all that changed. Undefined if there is no such file. */
export function codePanel(run: RunView, row: number, shown?: number): Html | undefined {
  const submission: SubmissionState | undefined = run.submissions[row];
  const files = submission ? codeOf(run, submission) : [];
  if (files.length <= (shown ?? 0)) return undefined;
  const changed = new Set(ownWork(files).filter(isChanged));
  const link = (index: number | undefined, label: Html | string): Html =>
    h`<li><a href="#${codeAnchor(row, index)}"${index === shown && h` aria-current="true"`}>${label}</a></li>`;
  const list = (title: string, belongs: (file: CodeFile) => boolean): Html | false => {
    const items = files.flatMap((file, index) => {
      const note =
        (['added', 'removed'].includes(file.status) || file.suite === 'hidden') &&
        h` <small>${statusText(file)}</small>`;
      return belongs(file) ? link(index, h`<bdi>${oneLine(file.path)}</bdi>${note}`) : [];
    });
    return items.length > 0 && h`<h4>${title}</h4><ul>${items}</ul>`;
  };
  const body =
    shown === undefined
      ? codeDiff(files, { row, mostLines: MOST_LINES, linksFiles: true })
      : wholeFile(files[shown]);
  return h`<form method="dialog"><header><h2>Code of <bdi>${displayName(submission)}</bdi></h2><button class="button">Close</button></header></form>
    <nav aria-label="Files"><ul>${link(undefined, 'All changes')}</ul>
    ${list('Changed', (file) => changed.has(file))}
    ${list(changed.size > 0 ? 'Other files' : 'Files', (file) => !changed.has(file) && !file.suite)}
    ${list('The suites', (file) => !!file.suite)}</nav>
    <div class="code" tabindex="0" role="region" aria-label="Code">${body}</div>`;
}
