// x86's `monitor` commands: page tables, TLB and segments, beside those that every machine has.

import type { Processor } from '../../../emulator/index.js';
import { hex, table } from '../../replay/format.js';
import {
  BadArgument,
  parseWord,
  type MonitorCommand,
  type MonitorContext,
} from '../../replay/monitor/command.js';
import { PAGE_SIZE } from '../inspector.js';
import { processCommands } from '../../replay/monitor/processes.js';
import { stateCommands } from '../../replay/monitor/state.js';
import { stoppingCommands } from '../../replay/monitor/stopping.js';

/** The names of an entry's bits, from bit 0. */
const ENTRY_FLAGS = ['P', 'W', 'U', 'PWT', 'PCD', 'A', 'D', 'PS'];
const SEGMENTS = ['cs', 'ss', 'ds', 'es', 'fs', 'gs', 'tr', 'ldtr', 'gdtr', 'idtr'] as const;

const processorOf = ({ cpu }: MonitorContext) => cpu.processor as Processor;

export const x86Commands: MonitorCommand[] = [
  {
    name: 'pagetable',
    aliases: ['info mem', 'info pg'],
    parameters: ['[CR3]'],
    summary: 'the page table, with its permissions',
    run(context: MonitorContext, root?: string): string {
      const cr3 = directory(context, root);
      const rows = context.cpu
        .mappings(context.machine, cr3)
        .map((run) => [
          `${hex(run.linear)}-${hex(run.linear + run.bytes - 1)}`,
          hex(run.physical),
          String(run.bytes / PAGE_SIZE),
          permissions(run),
        ]);
      const heading = ['virtual', 'physical', 'pages', 'permissions'];
      return `Page directory at ${hex(cr3)}\n${table([heading, ...rows])}`;
    },
  },
  {
    name: 'translate',
    aliases: ['gva2gpa'],
    parameters: ['ADDRESS', '[CR3]'],
    summary: "one address's translation, and where its entries are",
    run(context: MonitorContext, text: string, root?: string): string {
      const address = parseWord(text, 'an address');
      const walk = processorOf(context).walk(address, directory(context, root));
      const lines = [
        walk.physical === undefined
          ? `${hex(address)} is not mapped`
          : `${hex(address)} is physical ${hex(walk.physical)}, ${permissions(walk)}`,
        describeEntry(context, 'PDE', walk.pde, walk.pdeAddress),
      ];
      if (walk.pte !== undefined && walk.pteAddress !== undefined) {
        lines.push(describeEntry(context, 'PTE', walk.pte, walk.pteAddress));
      }
      const page = address - (address % PAGE_SIZE);
      const stale = processorOf(context)
        .tlb()
        .find((entry) => entry.stale && entry.linear === page);
      if (stale && root === undefined) {
        lines.push(`The TLB still has physical ${hex(stale.physical)}, ${permissions(stale)}`);
      }
      return lines.join('\n');
    },
  },
  {
    name: 'tlb',
    aliases: ['info tlb'],
    parameters: [],
    summary: 'the TLB, with stale entries marked',
    run(context: MonitorContext): string {
      const cpu = processorOf(context);
      const entries = cpu.tlb().sort((a, b) => a.linear - b.linear);
      const rows = entries.map((entry) => [
        hex(entry.linear),
        hex(entry.physical),
        permissions(entry),
        entry.stale ? 'STALE' : '',
      ]);
      const stale = entries.filter((entry) => entry.stale).length;
      const heading = ['virtual', 'physical', 'permissions'];
      return `CPU ${cpu.index}: ${entries.length} entries, ${stale} stale\n${table([heading, ...rows])}`;
    },
  },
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

function permissions({ user, writable }: { user: boolean; writable: boolean }): string {
  return `${user ? 'user' : 'kernel'} ${writable ? 'writable' : 'read-only'}`;
}

function directory({ cpu }: MonitorContext, text: string | undefined): number {
  if (!cpu.paging()) throw new BadArgument(`Paging is off on CPU ${cpu.index}.`);
  return text === undefined ? cpu.addressSpace() : parseWord(text, "a page directory's address");
}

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
