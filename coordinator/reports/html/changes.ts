// The card that lists what a regrade changed.

import { changesBetween, describeChange } from '../changes.js';
import { oneLine } from '../escape.js';
import type { RunView } from '../format.js';
import { caseName } from '../marks.js';
import { card } from './overview.js';
import { displayName } from './summary.js';
import { anchor, h, type Html } from './tag.js';

export function changesCard(run: RunView, against: RunView): Html {
  const indices = new Map(run.submissions.map((submission, index) => [submission, index]));
  const items = changesBetween(against, run).map((change) => {
    const verdicts = change.cases.map(
      (each) => `${caseName(each)}: ${each.before ?? 'absent'} → ${each.after ?? 'absent'}`,
    );
    const id = h`<bdi>${change.after ? displayName(change.after) : oneLine(change.id)}</bdi>`;
    const name = change.after ? h`<a href="#${anchor(indices.get(change.after)!)}">${id}</a>` : id;
    return h`<li>${name}<span><b>${describeChange(change, '→')}</b> ${verdicts.join('; ')}</span></li>`;
  });
  const body =
    items.length > 0 ? h`<ul class="list">${items}</ul>` : h`<p>No verdict or mark changed.</p>`;
  return card('changes', 'Changed since the earlier run', items.length, body);
}
