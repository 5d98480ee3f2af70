// `monitor` commands that show what gdb has no words for.

import { INSTRUCTIONS_PER_SECOND } from '../../../emulator/index.js';
import { hex, table } from '../format.js';
import { BadArgument, parseWord, type MonitorCommand, type MonitorContext } from './command.js';

const MOST_WORDS = 1024;
const WORDS_PER_LINE = 4;

export const stateCommands: MonitorCommand[] = [
  {
    name: 'physical',
    aliases: ['xp'],
    parameters: ['ADDRESS', '[WORDS]'],
    summary: 'physical memory',
    run({ machine, cpu }: MonitorContext, text: string, count = '4'): string {
      // QEMU's spelling is `xp /8x ADDRESS`.
      const format = /^\/(\d*)[wx]*$/.exec(text);
      if (format) [text, count] = [count, format[1] || '1'];
      const address = parseWord(text, 'an address', cpu.addressBits);
      const words = parseWord(count, 'a count');
      if (words > MOST_WORDS) throw new BadArgument(`At most ${MOST_WORDS} words can be shown.`);
      if (address < cpu.ramBase) throw new BadArgument(`Memory starts at ${hex(cpu.ramBase)}.`);
      const size = cpu.ramBase + machine.config.memoryMiB * 2 ** 20;
      if (address + 4 * words > size) throw new BadArgument(`Memory ends at ${hex(size)}.`);
      const bytes = Buffer.from(machine.readPhysical(address, 4 * words));
      const rows: string[][] = [];
      for (let i = 0; i < words; i++) {
        if (i % WORDS_PER_LINE === 0) rows.push([`${hex(address + 4 * i)}:`]);
        rows.at(-1)!.push(hex(bytes.readUInt32LE(4 * i)));
      }
      return table(rows);
    },
  },
  {
    name: 'console',
    parameters: [],
    summary: 'what the guest had printed by this step',
    run: ({ console }) => console.text().replace(/\n$/, ''),
  },
  {
    name: 'history',
    parameters: [],
    summary: 'where in the run this is, and what its history costs',
    run({ machine, timeline: { history, presentStep } }: MonitorContext): string {
      const seconds = (machine.time / INSTRUCTIONS_PER_SECOND).toFixed(6);
      const size = (history.bytes / 2 ** 20).toFixed(1);
      return (
        `Step ${machine.steps} of ${presentStep}: ${machine.instructions} instructions, ` +
        `${seconds} s of guest time\n${history.count} snapshots in ${size} MiB`
      );
    },
  },
];
