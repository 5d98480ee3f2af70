// Setting a connection up, and ending it.

import { fields } from '../packets/fields.js';
import type { Session } from '../session.js';
import type { Command } from './command.js';
import { stopReply } from './stop-reply.js';

export const connectionCommands: Command[] = [
  {
    name: '?',
    run(session: Session): string {
      session.forgetInterrupt();
      return stopReply(session);
    },
  },
  {
    name: 'QStartNoAckMode',
    advertises: ['QStartNoAckMode+'],
    run(session: Session): string {
      session.link.acknowledges = false;
      return 'OK';
    },
  },
  // "Attached" makes gdb detach when it quits, where otherwise it would kill.
  { name: 'qAttached', run: () => '1' },
  {
    name: 'D',
    run(session: Session, text: string): string {
      fields(text, /^(;[0-9a-f]+)?$/i);
      session.endedBy = 'detach';
      return 'OK';
    },
  },
  {
    name: 'k',
    run(session: Session, text: string): undefined {
      fields(text, /^$/);
      session.endedBy = 'kill';
      return undefined;
    },
  },
  {
    name: 'vKill',
    run(session: Session, text: string): string {
      fields(text, /^;[0-9a-f]+$/i);
      session.endedBy = 'kill';
      return 'OK';
    },
  },
];
