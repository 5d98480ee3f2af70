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
      const { email, entry } = parts[0];
      const [latest, ...earlier] = [...new Set(parts.map(({ version }) => version))].map(
        (version) => {
          const files = parts
            .filter((part) => part.version === version)
            .map((part) => ({ name: part.file, node: part.entry.node }));
          const { node } = files[0];
          const folder = files.length === 1 && node.kind === 'folder' ? node : folderOf(files);
          return { name: `version ${version}`, folder };
        },
      );
      const attempts = earlier.length + 1;
      return handinOf(entry, {
        id: email,
        students: [{ email }],
        attempts,
        folder: latest.folder,
        earlier,
      });
    });
    return { handins, rest };
  },
};
