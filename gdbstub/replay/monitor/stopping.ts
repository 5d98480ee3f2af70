// `monitor` commands that choose where the guest stops.

import { hex } from '../format.js';
import { BadArgument, parseWord, type MonitorCommand, type MonitorContext } from './command.js';
import type { Exception } from '../../arch/inspector.js';

export const stoppingCommands: MonitorCommand[] = [
  {
    name: 'catch',
    parameters: ['[VECTOR...]'],
    summary: 'stop on these exceptions or interrupts: numbers, names, "all" or "none"',
    run({ cpu: { exceptions }, points: { caught } }: MonitorContext, ...words: string[]): string {
      const vectors = words.flatMap((word) => parseVectors(exceptions, word));
      const nameOf = (vector: number) => exceptions.find((each) => each.vector === vector)?.name;
      if (words.includes('none')) caught.clear();
      for (const vector of vectors) caught.add(vector);
      const names = [...caught]
        .sort((a, b) => a - b)
        .map((vector) => `${vector} (${nameOf(vector) ?? 'interrupt'})`);
      return `Stopping on ${names.join(', ') || 'no exception'}.`;
    },
  },
  {
    name: 'program',
    parameters: ['[NAME]', '[ADDRESS...]'],
    summary: 'tie user-mode breakpoints, or those at ADDRESS, to one program, or "any"',
    run(context: MonitorContext, name?: string, ...words: string[]): string {
      const { points } = context;
      if (name !== undefined) {
        const program = name === 'any' ? undefined : parseProgram(context, name);
        const addresses = words.map((word) =>
          parseWord(word, 'an address', context.cpu.addressBits),
        );
        if (addresses.length === 0) points.program = program;
        for (const address of addresses) {
          if (program === undefined) points.programAt.delete(address);
          else points.programAt.set(address, program);
        }
      }
      return [
        `User-mode breakpoints stop in ${points.program ?? 'any program'}.`,
        ...[...points.programAt].map(([at, only]) => `The one at ${hex(at)} stops in ${only}.`),
      ].join('\n');
    },
  },
  {
    name: 'relaunch',
    parameters: [],
    summary: 'when this gdb leaves, even by "kill", begin the replay anew for the next',
    run({ wishes }: MonitorContext): string {
      if (!wishes) return 'Only a replay can begin anew.';
      wishes.relaunch = true;
      return 'The replay will begin anew for the next gdb.';
    },
  },
];

function parseVectors(exceptions: readonly Exception[], word: string): number[] {
  if (word === 'none') return [];
  if (word === 'all') return exceptions.map(({ vector }) => vector);
  const named = exceptions.find(({ mnemonic }) => mnemonic === word.replace('#', '').toUpperCase());
  if (named) return [named.vector];
  if (/^(\d+|0x[0-9a-f]+)$/i.test(word) && Number(word) < 256) return [Number(word)];
  const mnemonics = exceptions.map(({ mnemonic }) => mnemonic).join(' ');
  throw new BadArgument(`"${word}" is no vector. Give 0 to 255, or one of ${mnemonics}.`);
}

function parseProgram({ programs }: MonitorContext, word: string): string {
  const names = programs?.names ?? [];
  const name = [word, word.replace(/^_/, '')].find((each) => names.includes(each));
  if (name !== undefined) return name;
  if (names.length === 0) throw new BadArgument('No ELF file of a user program was found.');
  throw new BadArgument(`There is no program "${word}". There are: ${names.join(' ')}`);
}
