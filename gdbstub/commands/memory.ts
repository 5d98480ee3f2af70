// Reading and writing memory, as the selected thread sees it.

import { BadPacket, fields, parseBytes, parseNumber, toHex } from '../packets/fields.js';
import { PACKET_SIZE } from '../packets/framing.js';
import type { Session } from '../session.js';
import { TargetError } from '../target.js';
import type { Command } from './command.js';

export const memoryCommands: Command[] = [
  {
    name: 'm',
    run(session: Session, text: string): string {
      const [start, length] = fields(text, /^(\w+),(\w+)$/);
      const address = session.parseAddress(start);
      // The protocol lets a reply be short: gdb asks again for the rest.
      const most = Math.min(parseNumber(length), PACKET_SIZE / 2, session.roomFrom(address));
      const bytes = session.thread.readMemory(address, most);
      if (bytes.length === 0) throw new TargetError('nothing to read');
      return toHex(bytes);
    },
  },
  writeCommand('M', parseBytes),
  writeCommand('X', (data) => Buffer.from(data, 'latin1')),
];

function writeCommand(name: string, decode: (data: string) => Uint8Array): Command {
  return {
    name,
    run(session: Session, text: string): string {
      const [start, length, data] = fields(text, /^(\w+),(\w+):(.*)$/s);
      const address = session.parseAddress(start);
      const bytes = decode(data);
      if (bytes.length !== parseNumber(length)) throw new BadPacket('wrong length');
      if (bytes.length > session.roomFrom(address)) throw new TargetError('past the last address');
      if (bytes.length > 0) session.thread.writeMemory(address, bytes);
      return 'OK';
    },
  };
}
