// Moodle: a folder {Full Name}_{id}_assignsubmission_{plugin}[_] for each thing handed in, or, with
// "download submissions in folders" off, loose files with that prefix. In a group assignment the name
// and the id are the group's, which only the roster can tell; the default group has no id.

import { folderOf } from '../../intake/files/nodes.js';
import { groupEntries, handinOf, type Layout } from '../../intake/layout.js';

const NAME = /^(?:([^_]+)|(.*?)_(\d+))_assignsubmission_([a-z0-9]+)(?:_(.*))?$/s;

export const moodleDownload: Layout = {
  name: 'moodle',
  claim({ entries }) {
    const { groups, rest } = groupEntries(entries, ({ name }) => {
      const match = NAME.exec(name);
      if (!match) return undefined;
      const [, group, person = group, participant, plugin, file] = match;
      return { key: group ?? `${person}_${participant}`, person, participant, plugin, file };
    });
    const handins = groups.map((parts) => {
      const uploads = parts.filter(({ plugin }) => plugin === 'file');
      const used = uploads.length > 0 ? uploads : parts;
      const { key, person, participant, entry, file } = used[0];
      const handin = handinOf(entry, { id: key, students: [{ name: person, participant }] });
      if (used.length === 1 && !file) return handin;
      const named = used.map((part) => ({
        name: part.file || part.entry.name,
        node: part.entry.node,
      }));
      return { ...handin, folder: folderOf(named) };
    });
    return { handins, rest };
  },
};
