// Listing and selecting threads.

import { toHex } from '../packets/fields.js';
import type { Session } from '../session.js';
import type { Command } from './command.js';

export const threadCommands: Command[] = [
  {
    name: 'qfThreadInfo',
    run({ target, focus }: Session): string {
      focus.enumerated();
      const ids = target.threads().map((_, index) => (index + 1).toString(16));
      return `m${ids.join()}`;
    },
  },
  { name: 'qsThreadInfo', run: () => 'l' },
  { name: 'qC', run: (session) => 'QC' + session.selected.toString(16) },
  {
    name: 'qThreadExtraInfo',
    run(session: Session, text: string): string {
      const thread = session.requireThread(text.slice(1));
      session.focus.described();
      return toHex(session.target.threads()[thread - 1].description);
    },
  },
  {
    name: 'T',
    run(session: Session, text: string): string {
      session.focus.askedIfAlive(session.requireThread(text));
      return 'OK';
    },
  },
  {
    name: 'Hg',
    run(session: Session, text: string): string {
      session.selected = session.parseThread(text) ?? session.selected;
      session.focus.lookedAt(session.selected);
      return 'OK';
    },
  },
  {
    name: 'Hc',
    run(session: Session, text: string): string {
      session.moving = session.parseThread(text);
      return 'OK';
    },
  },
];
