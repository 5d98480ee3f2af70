// Serves one connection of gdb: takes packets from the link, and gives each to its command.

import type { Duplex } from 'node:stream';
import { findCommand } from './commands/table.js';
import { BadPacket } from './packets/fields.js';
import { Link, UNREADABLE, type Request } from './packets/link.js';
import { Session } from './session.js';
import { TargetError, type Target } from './target.js';

/** Error numbers mean nothing to gdb. These are EINVAL and EFAULT, as other stubs send. */
const BAD_PACKET = 'E16';
const REFUSED = 'E0e';

/**
 * Attaches to `target`, and serves gdb until it detaches, kills the target or goes away. Then
 * ends the stream. A target takes one connection at a time.
 */
export async function serveConnection(target: Target, stream: Duplex): Promise<void> {
  const link = new Link(stream);
  const session = new Session(target, link);
  try {
    session.stopped(await target.attach((text) => session.print(text)));
    while (!session.endedBy) {
      const request = await link.receive();
      if (request === undefined) break;
      const reply = await answer(session, request);
      if (reply !== undefined) link.send(reply);
      if ('exit' in session.lastStop && reply?.startsWith('W')) break;
    }
  } finally {
    if (session.endedBy === 'kill') target.kill();
    else target.detach();
    stream.end();
  }
}

async function answer(session: Session, request: Request): Promise<string | undefined> {
  if (request === UNREADABLE) return BAD_PACKET;
  const command = findCommand(session.target, request);
  // The empty reply is how the protocol says "I do not know this packet".
  if (!command) return '';
  try {
    return await command.run(session, request.slice(command.name.length));
  } catch (error) {
    if (error instanceof BadPacket) return BAD_PACKET;
    if (error instanceof TargetError) return REFUSED;
    throw error;
  }
}
