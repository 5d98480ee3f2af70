// x86's `monitor` commands: page tables, TLB and segments, beside those that every machine has.

import type { Processor } from '../../../emulator/index.js';
import { hex, table } from '../../replay/format.js';
import {
  parseWord,
  type MonitorCommand,
  type MonitorContext,
} from '../../replay/monitor/command.js';
import { pagingCommands, permissions, requirePaging } from '../../replay/monitor/paging.js';
import { processCommands } from '../../replay/monitor/processes.js';
import { stateCommands } from '../../replay/monitor/state.js';
import { stoppingCommands } from '../../replay/monitor/stopping.js';

/** The names of an entry's bits, from bit 0. */
const ENTRY_FLAGS = ['P', 'W', 'U', 'PWT', 'PCD', 'A', 'D', 'PS'];
const SEGMENTS = ['cs', 'ss', 'ds', 'es', 'fs', 'gs', 'tr', 'ldtr', 'gdtr', 'idtr'] as const;

const processorOf = ({ cpu }: MonitorContext) => cpu.processor as Processor;

export const x86Commands: MonitorCommand[] = [
  ...pagingCommands({
    addressBits: 32,
    aliases: ['info mem', 'info pg'],
    root: {
      parameter: 'CR3',
      title: 'Page directory',
      parse(text, context) {
        requirePaging(context);
        return parseWord(text, "a page directory's address");
      },
    },
    walk(context, address, cr3) {
      const walk = processorOf(context).walk(address, cr3);
      const entries = [describeEntry(context, 'PDE', walk.pde, walk.pdeAddress)];
      if (walk.pte !== undefined && walk.pteAddress !== undefined) {
        entries.push(describeEntry(context, 'PTE', walk.pte, walk.pteAddress));
      }
      return { ...walk, entries };
    },
    tlb: {
      entries: (context: MonitorContext) => processorOf(context).tlb(),
      column: 'permissions',
      cell: (entry) => permissions(entry),
      suffix: (entry) => `, ${permissions(entry)}`,
    },
  }),
  ...stoppingCommands,
  {
    name: 'segments',
    aliases: ['info registers'],
    parameters: [],
    summary: 'the privilege level, and the base and limit of each segment and table',
    run(context: MonitorContext): string {
      const cpu = processorOf(context);
      const rows = SEGMENTS.map((name) => {
        const { selector, base, limit } = cpu.segment(name);
        const shown = name === 'gdtr' || name === 'idtr' ? '' : `0x${selector.toString(16)}`;
        return [name, shown, hex(base), hex(limit)];
      });
      const heading = `CPU ${cpu.index}: ring ${cpu.cpl}, ${cpu.codeBits}-bit code`;
      return `${heading}\n${table([['', 'selector', 'base', 'limit'], ...rows])}`;
    },
  },
  ...processCommands,
  ...stateCommands,
];

/** gdb can only watch a virtual address, so it is told where the kernel sees the entry. */
function describeEntry(
  { machine, cpu }: MonitorContext,
  name: string,
  entry: number,
  at: number,
): string {
  const view = cpu
    .mappings(machine, cpu.addressSpace())
    .findLast((run) => !run.user && at >= run.physical && at < run.physical + run.bytes);
  const virtual = view ? `, virtual ${hex(view.linear + at - view.physical)}` : '';
  const names = ENTRY_FLAGS.filter((_, bit) => entry & (1 << bit)).join(' ');
  return `${name} ${hex(entry)} [${names}] at physical ${hex(at)}${virtual}`;
}
