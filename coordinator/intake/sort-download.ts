// Sorts a download's entries into submissions. Each layout takes what it knows, and whatever is
// left is a submission of its own, so no entry is dropped.

import { LAYOUTS } from '../lms/index.js';
import { withoutArchiveExtension } from './files/archive.js';
import { handinOf, type Download, type Handin } from './layout.js';

export function sortDownload(download: Download): { layout: string; handins: Handin[] } {
  let { entries } = download;
  let layout = 'plain';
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
