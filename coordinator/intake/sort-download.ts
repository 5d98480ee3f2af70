// Sorts a download's entries into submissions. Each layout takes what it knows, and whatever is
// left is a submission of its own, so no entry is dropped.

import { withoutArchiveExtension } from './files/archive.js';
import type { LayoutName } from './types.js';
import { autolab } from '../lms/autolab/download.js';
import { blackboard } from '../lms/blackboard/download.js';
import { brightspace } from '../lms/brightspace/download.js';
import { canvas } from '../lms/canvas/download.js';
import { classroom } from '../lms/classroom/download.js';
import { gradescope } from '../lms/gradescope/download.js';
import { handinOf, type Download, type Handin } from './layout.js';
import { moodle } from '../lms/moodle/download.js';

export type { Download, Handin };

/**
 * The loosest patterns come last. Those of the middle group read names whose end a student chose,
 * and can make look like another's. So within a group, the one that fits most entries goes first.
 */
const LAYOUTS = [[gradescope], [moodle, blackboard, brightspace, canvas, autolab], [classroom]];

export function sortDownload(download: Download): { layout: LayoutName; handins: Handin[] } {
  let { entries } = download;
  let layout: LayoutName = 'plain';
  let most = 0;
  let handins: Handin[] = [];
  for (let group of LAYOUTS) {
    while (group.length > 0) {
      const [best] = group
        .map(({ name, claim }) => ({ name, ...claim({ ...download, entries }) }))
        .sort((a, b) => a.rest.length - b.rest.length);
      if (best.handins.length > most) [layout, most] = [best.name, best.handins.length];
      handins = handins.concat(best.handins);
      entries = best.rest;
      group = group.filter(({ name }) => name !== best.name);
    }
  }
  const plain = entries.map((entry) => {
    const isFolder = entry.node.kind === 'folder';
    const id = isFolder ? entry.name : withoutArchiveExtension(entry.name);
    const label = id === entry.name && !isFolder ? id.replace(/(?<=.)\.[^.]+$/, '') : id;
    return handinOf(entry, { id, label });
  });
  return { layout, handins: handins.concat(plain) };
}
