// `monitor` commands that show how addresses are translated.

import { PAGE_SIZE } from '../../replay/control-flow.js';
import { hex, table } from '../../replay/format.js';
import { BadArgument, parseWord, type MonitorCommand, type Scene } from '../../replay/monitor/command.js';
import { mappings } from './page-table.js';

const ENTRY_FLAGS = { P: 0x1, W: 0x2, U: 0x4, PWT: 0x8, PCD: 0x10, A: 0x20, D: 0x40, PS: 0x80 };
const CR0_PG = 0x80000000;

export const pagingCommands: MonitorCommand[] = [
  {
    name: 'pagetable',
    aliases: ['info mem', 'info pg'],
    parameters: ['[CR3]'],
    summary: 'the page table, with its permissions',
    run(scene: Scene, root?: string): string {
      const cr3 = directory(scene, root);
      const rows = mappings(scene.machine, scene.cpu, cr3).map((run) => [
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
    run(scene: Scene, text: string, root?: string): string {
      const address = parseWord(text, 'an address');
      const walk = scene.cpu.walk(address, directory(scene, root));
      const lines = [
        walk.physical === undefined
          ? `${hex(address)} is not mapped`
          : `${hex(address)} is physical ${hex(walk.physical)}, ${permissions(walk)}`,
        describeEntry(scene, 'PDE', walk.pde, walk.pdeAddress),
      ];
      if (walk.pte !== undefined && walk.pteAddress !== undefined) {
        lines.push(describeEntry(scene, 'PTE', walk.pte, walk.pteAddress));
      }
      const page = address - (address % PAGE_SIZE);
      const stale = scene.cpu.tlb().find((entry) => entry.stale && entry.linear === page);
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
    run({ cpu }: Scene): string {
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
];

function permissions({ user, writable }: { user: boolean; writable: boolean }): string {
  return `${user ? 'user' : 'kernel'} ${writable ? 'writable' : 'read-only'}`;
}

function directory({ cpu }: Scene, text: string | undefined): number {
  if (!(cpu.get('cr0') & CR0_PG)) throw new BadArgument(`Paging is off on CPU ${cpu.index}.`);
  return text === undefined ? cpu.get('cr3') : parseWord(text, "a page directory's address");
}

/** gdb can only watch a virtual address, so it is told where the kernel sees the entry. */
function describeEntry({ machine, cpu }: Scene, name: string, entry: number, at: number): string {
  const flags = Object.entries(ENTRY_FLAGS).filter(([, bit]) => entry & bit);
  const view = mappings(machine, cpu, cpu.get('cr3')).findLast(
    (run) => !run.user && at >= run.physical && at < run.physical + run.bytes,
  );
  const virtual = view ? `, virtual ${hex(view.linear + at - view.physical)}` : '';
  const names = flags.map(([flag]) => flag).join(' ');
  return `${name} ${hex(entry)} [${names}] at physical ${hex(at)}${virtual}`;
}
