// Flags submissions whose sources are the same. It works from the journal's fingerprints, so the
// first of two gains its flag when the second is read, and a reopened run folder has both.
import type { SubmissionState } from '../model.js';

const MOST_NAMED = 5;

export class Duplicates {
  private readonly groups = new Map<string, SubmissionState[]>();

  add(submission: SubmissionState, fingerprint: string): void {
    if (!this.groups.has(fingerprint)) this.groups.set(fingerprint, []);
    const group = this.groups.get(fingerprint)!;
    group.push(submission);
    if (group.length < 2) return;
    // Once the earlier flags end in "and more", they stay as they are.
    const first = group.slice(0, MOST_NAMED + 2);
    for (const member of group.length === first.length ? group : [submission]) {
      const others = first.filter((other) => other !== member).map(({ id }) => id);
      const named = others.slice(0, MOST_NAMED).sort().join(', ');
      const more = others.length > MOST_NAMED ? ' and more' : '';
      const flag = {
        kind: 'duplicate',
        text: `its sources are the same as those of ${named}${more}`,
      };
      const at = member.flags.findIndex(({ kind }) => kind === flag.kind);
      member.flags[at < 0 ? member.flags.length : at] = flag;
    }
  }
}
