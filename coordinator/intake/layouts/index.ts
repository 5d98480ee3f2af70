// Sorts a download's entries into submissions. Each layout takes what it knows, and whatever is
// left is a submission of its own, so no entry is dropped.

import { withoutArchiveExtension } from '../archive.js';
import type { LayoutName } from '../types.js';
import { blackboard } from './blackboard.js';
import { canvas } from './canvas.js';
import { classroom } from './classroom.js';
import { gradescope } from './gradescope.js';
import { handinOf, type Download, type Handin } from './layout.js';
import { moodle } from './moodle.js';

export type { Download, Handin };

/** The loosest patterns come last. */
const LAYOUTS = [gradescope, moodle, blackboard, canvas, classroom];

export function sortDownload(download: Download): { layout: LayoutName; handins: Handin[] } {
  let { entries } = download;
  let layout: LayoutName = 'plain';
  let most = 0;
  let handins: Handin[] = [];
  for (const candidate of LAYOUTS) {
    const claimed = candidate.claim({ ...download, entries });
    if (claimed.handins.length > most) [layout, most] = [candidate.name, claimed.handins.length];
    handins = handins.concat(claimed.handins);
    entries = claimed.rest;
  }
  const plain = entries.map((entry) => {
    const isFolder = entry.node.kind === 'folder';
    const id = isFolder ? entry.name : withoutArchiveExtension(entry.name);
    const label = id === entry.name && !isFolder ? id.replace(/(?<=.)\.[^.]+$/, '') : id;
    return handinOf(entry, { id, label });
  });
  return { layout, handins: handins.concat(plain) };
}
