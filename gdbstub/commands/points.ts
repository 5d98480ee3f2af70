// Inserting and removing breakpoints and watchpoints.

import { BadPacket, fields, parseBytes, parseNumber } from '../packets/fields.js';
import type { BreakpointKind, Condition, WatchKind } from '../target.js';
import { compileCondition } from './bytecode.js';
import type { Command } from './command.js';

export const pointCommands: Command[] = [
  ...breakpointCommands(0, 'software', ['swbreak+', 'ConditionalBreakpoints+']),
  ...breakpointCommands(1, 'hardware', ['hwbreak+']),
  ...watchpointCommands(2, 'write'),
  ...watchpointCommands(3, 'read'),
  ...watchpointCommands(4, 'access'),
];

function breakpointCommands(type: number, kind: BreakpointKind, advertises: string[]): Command[] {
  return [
    {
      name: `Z${type}`,
      needs: 'breakpoints',
      advertises,
      run(session, text) {
        const [address, conditions] = fields(text, /^,(\w+),[0-9a-fA-F]+(?:;(.*))?$/);
        const condition =
          conditions === undefined
            ? undefined
            : parseConditions(conditions, session.target.addressBits);
        session.target.breakpoints!.insert(kind, session.parseAddress(address), condition);
        return 'OK';
      },
    },
    {
      name: `z${type}`,
      needs: 'breakpoints',
      run(session, text) {
        const [address] = fields(text, /^,(\w+),[0-9a-fA-F]+$/);
        session.target.breakpoints!.remove(kind, session.parseAddress(address));
        return 'OK';
      },
    },
  ];
}

function watchpointCommands(type: number, kind: WatchKind): Command[] {
  return (['insert', 'remove'] as const).map((operation) => ({
    name: `${operation === 'insert' ? 'Z' : 'z'}${type}`,
    needs: 'watchpoints',
    run(session, text) {
      const [start, count] = fields(text, /^,(\w+),(\w+)$/);
      const [address, length] = [session.parseAddress(start), parseNumber(count)];
      if (length === 0 || length > session.roomFrom(address)) throw new BadPacket('no such range');
      session.target.watchpoints![operation](kind, address, length);
      return 'OK';
    },
  }));
}

/** Several of gdb's breakpoints may share an address. It is hit if any of their conditions holds. */
function parseConditions(text: string, addressBits?: number): Condition {
  const conditions = text.split(/;?(?=X)/).map((expression) => {
    const [length, digits] = fields(expression, /^X(\w+),(\w*)$/);
    const code = parseBytes(digits);
    if (code.length !== parseNumber(length)) throw new BadPacket('wrong length');
    return compileCondition(code, addressBits);
  });
  return (thread) => conditions.some((condition) => condition(thread));
}
