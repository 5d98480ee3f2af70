// Autolab: loose files {email}_{version}_{file}, one for each attempt.

import { folderOf } from '../../intake/files/nodes.js';
import { groupEntries, handinOf, type Layout } from '../../intake/layout.js';

// Autolab puts the address before the last two parts of the stored name. So a name that was stored
// with its address has it twice, and the version comes first if the file's own name holds a `_`.
const NAME = /^(?<email>[^@\s]+@[^@\s_]+)_(?:\k<email>_)?(?<version>\d+)_(?<file>.+)$/s;
const VERSION_FIRST = /^(?<version>\d+)_(?<email>[^@\s]+@[^@\s_]+)_(?<file>[^_]+_[^_]+)$/s;

export const autolabDownload: Layout = {
  name: 'autolab',
  claim({ entries }) {
    const { groups, rest } = groupEntries(entries, ({ name }) => {
      const parts = (NAME.exec(name) ?? VERSION_FIRST.exec(name))?.groups;
      if (!parts) return undefined;
      const { email, version, file } = parts;
      return { key: email.toLowerCase(), email, version: Number(version), file };
    });
    const handins = groups.map((parts) => {
      parts.sort((a, b) => b.version - a.version);
      const { email, version, entry } = parts[0];
      const latest = parts.filter((part) => part.version === version);
      const attempts = new Set(parts.map((part) => part.version)).size;
      const handin = handinOf(entry, { id: email, students: [{ email }], attempts });
      if (latest.length === 1 && entry.node.kind === 'folder') return handin;
      const files = latest.map((part) => ({ name: part.file, node: part.entry.node }));
      return { ...handin, folder: folderOf(files) };
    });
    return { handins, rest };
  },
};
