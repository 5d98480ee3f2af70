// `monitor` commands that show page tables and the TLB, in the terms that an architecture supplies.

import { PAGE_SIZE } from '../../arch/inspector.js';
import { hex, table } from '../format.js';
import { BadArgument, parseWord, type MonitorCommand, type MonitorContext } from './command.js';

interface Rights {
  user: boolean;
  writable: boolean;
  executable?: boolean;
}

interface TlbEntry {
  linear: number;
  physical: number;
  stale: boolean;
}

interface Paging<Cached extends TlbEntry> {
  readonly addressBits: 32 | 64;
  /** What `pagetable` is called in QEMU's monitor, and what its help should add. */
  readonly aliases: string[];
  readonly note?: string;
  /** The top table: as a parameter, and in a heading. */
  readonly root: {
    parameter: string;
    title: string;
    parse(text: string, context: MonitorContext): number;
  };
  /** `entries` has a line for each entry on the way. */
  walk(
    context: MonitorContext,
    address: number,
    root: number,
  ): Rights & { physical?: number; entries: string[] };
  readonly tlb: {
    entries(context: MonitorContext): Cached[];
    /** An entry's rights: the heading of their column, in that column, and after an address. */
    column: string;
    cell(entry: Cached): string;
    suffix(entry: Cached): string;
  };
}

export function permissions({ user, writable, executable }: Rights): string {
  const kind = `${user ? 'user' : 'kernel'} ${writable ? 'writable' : 'read-only'}`;
  return executable ? `${kind} executable` : kind;
}

export function requirePaging({ cpu }: MonitorContext): void {
  if (!cpu.paging()) throw new BadArgument(`Paging is off on CPU ${cpu.index}.`);
}

export function pagingCommands<Cached extends TlbEntry>(paging: Paging<Cached>): MonitorCommand[] {
  const { root, tlb } = paging;
  const rootOf = (context: MonitorContext, text: string | undefined): number => {
    if (text !== undefined) return root.parse(text, context);
    requirePaging(context);
    return context.cpu.addressSpace();
  };
  return [
    {
      name: 'pagetable',
      aliases: paging.aliases,
      parameters: [`[${root.parameter}]`],
      summary: `the page table, with its permissions${paging.note ? `; ${paging.note}` : ''}`,
      run(context: MonitorContext, text?: string): string {
        const top = rootOf(context, text);
        const rows = context.cpu
          .mappings(context.machine, top)
          .map((run) => [
            `${hex(run.linear)}-${hex(run.linear + run.bytes - 1)}`,
            hex(run.physical),
            String(run.bytes / PAGE_SIZE),
            permissions(run),
          ]);
        const heading = ['virtual', 'physical', 'pages', 'permissions'];
        return `${root.title} at ${hex(top)}\n${table([heading, ...rows])}`;
      },
    },
    {
      name: 'translate',
      aliases: ['gva2gpa'],
      parameters: ['ADDRESS', `[${root.parameter}]`],
      summary: "one address's translation, and where its entries are",
      run(context: MonitorContext, text: string, top?: string): string {
        const address = parseWord(text, 'an address', paging.addressBits);
        const walk = paging.walk(context, address, rootOf(context, top));
        const lines = [
          walk.physical === undefined
            ? `${hex(address)} is not mapped`
            : `${hex(address)} is physical ${hex(walk.physical)}, ${permissions(walk)}`,
          ...walk.entries,
        ];
        const page = Math.floor(address / PAGE_SIZE) * PAGE_SIZE;
        const stale = tlb.entries(context).find((entry) => entry.stale && entry.linear === page);
        if (stale && top === undefined) {
          lines.push(`The TLB still has physical ${hex(stale.physical)}${tlb.suffix(stale)}`);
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
        const entries = tlb.entries(context).sort((a, b) => a.linear - b.linear);
        const rows = entries.map((entry) => [
          hex(entry.linear),
          hex(entry.physical),
          tlb.cell(entry),
          entry.stale ? 'STALE' : '',
        ]);
        const stale = entries.filter((entry) => entry.stale).length;
        const heading = `CPU ${context.cpu.index}: ${entries.length} entries, ${stale} stale`;
        return `${heading}\n${table([['virtual', 'physical', tlb.column], ...rows])}`;
      },
    },
  ];
}
