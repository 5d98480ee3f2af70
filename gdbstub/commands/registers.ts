// Reading and writing the selected thread's registers.

import { BadPacket, fields, parseBytes, parseNumber, toHex } from '../packets/fields.js';
import type { Session } from '../session.js';
import type { Command } from './command.js';

/**
 * A gdb built without XML cannot read the description, and assumes this many registers, SSE's among
 * them. It saves them all to call a function, and gives up on an error.
 */
const ASSUMED_REGISTERS = 41;
const UNAVAILABLE = 'xxxxxxxx';

export const registerCommands: Command[] = [
  {
    name: 'g',
    run(session: Session, text: string): string {
      fields(text, /^$/);
      const { thread } = session;
      return sizes(session)
        .map((_, register) => toHex(thread.readRegister(register)))
        .join('');
    },
  },
  {
    name: 'G',
    run(session: Session, text: string): string {
      const bytes = parseBytes(text);
      const all = sizes(session);
      if (bytes.length !== all.reduce((sum, size) => sum + size)) throw new BadPacket('wrong size');
      let at = 0;
      all.forEach((size, register) => {
        session.thread.writeRegister(register, bytes.subarray(at, (at += size)));
      });
      return 'OK';
    },
  },
  {
    name: 'p',
    run(session: Session, text: string): string {
      const number = parseNumber(text);
      if (number >= sizes(session).length && number < ASSUMED_REGISTERS) return UNAVAILABLE;
      return toHex(session.thread.readRegister(parseRegister(session, text)));
    },
  },
  {
    name: 'P',
    run(session: Session, text: string): string {
      const [number, digits] = fields(text, /^(\w+)=(\w+)$/);
      const register = parseRegister(session, number);
      const value = parseBytes(digits);
      if (value.length !== sizes(session)[register]) throw new BadPacket('wrong size');
      session.thread.writeRegister(register, value);
      return 'OK';
    },
  },
];

function sizes({ features }: Session): number[] {
  return features.flatMap((feature) => feature.registers.map(({ bits }) => bits / 8));
}

function parseRegister(session: Session, text: string): number {
  const register = parseNumber(text);
  if (register >= sizes(session).length) throw new BadPacket(`no register ${register}`);
  return register;
}
