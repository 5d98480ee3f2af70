// GitHub Classroom: a folder {slug}-submissions with a clone {slug}-{account} for each student.

import { handinOf, type Layout } from '../../intake/layout.js';

export const classroomDownload: Layout = {
  name: 'classroom',
  claim({ name, entries }) {
    const slug = /^(.+)-submissions$/.exec(name)?.[1];
    if (!slug) return { handins: [], rest: entries };
    const clones = entries.filter(({ node }) => node.kind === 'folder');
    const handins = clones.map((entry) => {
      const account = entry.name.startsWith(`${slug}-`) ? entry.name.slice(slug.length + 1) : '';
      if (!account) return handinOf(entry, { id: entry.name, label: entry.name });
      return handinOf(entry, { id: account, label: account, students: [{ github: account }] });
    });
    return { handins, rest: entries.filter(({ node }) => node.kind !== 'folder') };
  },
};
