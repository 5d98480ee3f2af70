// `monitor COMMAND`: the text goes to the target, and its answer to gdb's console.

import { parseBytes } from '../packets/fields.js';
import type { Session } from '../session.js';
import type { Command } from './command.js';

export const monitorCommands: Command[] = [
  {
    name: 'qRcmd',
    needs: 'monitor',
    run(session: Session, text: string): string {
      const line = parseBytes(text.slice(1)).toString();
      session.print(session.target.monitor!(session.focus.thread, line));
      return 'OK';
    },
  },
];
