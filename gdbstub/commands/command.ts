// The shape of a command handler.

import type { Session } from '../session.js';
import type { Target } from '../target.js';

export interface Command {
  /** How its packets start. */
  name: string;
  /** The optional member of Target without which the command does not exist. */
  needs?: keyof Target;
  /** What `qSupported` says on its behalf. */
  advertises?: readonly string[];
  /** Takes the rest of the packet, and returns the reply; undefined if the packet has none. */
  run(session: Session, text: string): string | undefined | Promise<string>;
}
