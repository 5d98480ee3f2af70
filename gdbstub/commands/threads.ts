// Listing and selecting threads.

import { toHex } from '../packets/fields.js';
import type { Command } from './command.js';

export const threadCommands: Command[] = [
  {
    name: 'qfThreadInfo',
    run({ target, focus }) {
      focus.enumerated();
      return 'm' + target.threads().map((_, index) => (index + 1).toString(16));
    },
  },
  { name: 'qsThreadInfo', run: () => 'l' },
  { name: 'qC', run: (session) => 'QC' + session.selected.toString(16) },
  {
    name: 'qThreadExtraInfo',
    run(session, text) {
      const thread = session.requireThread(text.slice(1));
      session.focus.described();
      return toHex(session.target.threads()[thread - 1].description);
    },
  },
  {
    name: 'T',
    run(session, text) {
      session.focus.askedIfAlive(session.requireThread(text));
      return 'OK';
    },
  },
  {
    name: 'Hg',
    run(session, text) {
      session.selected = session.parseThread(text) ?? session.selected;
      session.focus.lookedAt(session.selected);
      return 'OK';
    },
  },
  {
    name: 'Hc',
    run(session, text) {
      session.moving = session.parseThread(text);
      return 'OK';
    },
  },
];
