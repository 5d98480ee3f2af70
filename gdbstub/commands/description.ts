// The target description, from which gdb learns the registers.

import { BadPacket, fields, parseNumber } from '../packets/fields.js';
import type { Session } from '../session.js';
import type { Feature } from '../target.js';
import type { Command } from './command.js';

export const descriptionCommands: Command[] = [
  {
    name: 'qXfer:features:read',
    advertises: ['qXfer:features:read+'],
    run(session: Session, text: string): string {
      const [annex, ...span] = fields(text, /^:([^:]*):(\w+),(\w+)$/);
      if (annex !== 'target.xml') throw new BadPacket(`no document ${annex}`);
      const [offset, length] = span.map(parseNumber);
      const xml = describeTarget(session.features, session.target.architecture);
      return (offset + length < xml.length ? 'm' : 'l') + xml.slice(offset, offset + length);
    },
  },
];

// Without "none", gdb would assume its host's system, and look for Linux's signal frames and
// registers. On RISC-V it would also step by breakpoints, which miss a trap's handler.
function describeTarget(features: readonly Feature[], architecture?: string): string {
  return [
    '<?xml version="1.0"?><!DOCTYPE target SYSTEM "gdb-target.dtd">',
    '<target version="1.0">',
    architecture ? `<architecture>${architecture}</architecture>` : '',
    '<osabi>none</osabi>',
    ...features.map(describeFeature),
    '</target>',
  ].join('');
}

function describeFeature({ name, flags = {}, registers }: Feature): string {
  const types = Object.entries(flags).map(([id, bits]) => {
    const members = Object.entries(bits).map(
      ([flag, bit]) => `<field name="${flag}" start="${bit}" end="${bit}"/>`,
    );
    return `<flags id="${id}" size="4">${members.join('')}</flags>`;
  });
  const members = registers.map(({ name, bits, type, group }) => {
    const grouped = group ? ` group="${group}"` : '';
    return `<reg name="${name}" bitsize="${bits}" type="${type}"${grouped}/>`;
  });
  return `<feature name="${name}">${types.join('')}${members.join('')}</feature>`;
}
