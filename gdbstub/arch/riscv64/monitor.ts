// RISC-V's `monitor` commands: Sv39, the TLB and the privilege mode, beside those of every machine.

import type { Hart } from '../../../emulator/index.js';
import { hex, table } from '../../replay/format.js';
import { BadArgument, parseWord } from '../../replay/monitor/command.js';
import type { MonitorCommand, MonitorContext } from '../../replay/monitor/command.js';
import { processCommands } from '../../replay/monitor/processes.js';
import { stateCommands } from '../../replay/monitor/state.js';
import { stoppingCommands } from '../../replay/monitor/stopping.js';
import { PAGE_SIZE } from '../inspector.js';
import { EXCEPTIONS } from './exceptions.js';
import { csr, satpOf, spaceOf } from './hart.js';
import { ENTRY_FLAGS } from './page-table.js';

const TRAP_CSRS = ['satp', 'stvec', 'sepc', 'scause', 'stval', 'sscratch', 'sstatus'] as const;

const hartOf = ({ cpu }: MonitorContext) => cpu.processor as Hart;
const flagsOf = (entry: number) => ENTRY_FLAGS.filter((_, bit) => entry & (1 << bit)).join(' ');

function permissions(page: { user: boolean; writable: boolean; executable?: boolean }): string {
  const kind = `${page.user ? 'user' : 'kernel'} ${page.writable ? 'writable' : 'read-only'}`;
  return page.executable ? `${kind} executable` : kind;
}

/** Takes a root table's physical address, as a `pagetable_t` is, or a value of satp. */
function rootTable({ cpu }: MonitorContext, text: string | undefined): number {
  if (text === undefined) {
    if (cpu.paging()) return cpu.addressSpace();
    throw new BadArgument(`Paging is off on CPU ${cpu.index}.`);
  }
  const address = parseWord(text, "a page table's address", 64);
  return address < 0 ? spaceOf(BigInt(text)) : address;
}

export const riscvCommands: MonitorCommand[] = [
  {
    name: 'pagetable',
    aliases: ['info mem'],
    parameters: ['[ROOT]'],
    summary: 'the page table, with its permissions; ROOT is a pagetable_t or a satp',
    run(context: MonitorContext, text?: string): string {
      const root = rootTable(context, text);
      const rows = context.cpu
        .mappings(context.machine, root)
        .map((run) => [
          `${hex(run.linear)}-${hex(run.linear + run.bytes - 1)}`,
          hex(run.physical),
          String(run.bytes / PAGE_SIZE),
          permissions(run),
        ]);
      const heading = ['virtual', 'physical', 'pages', 'permissions'];
      return `Page table at ${hex(root)}\n${table([heading, ...rows])}`;
    },
  },
  {
    name: 'translate',
    aliases: ['gva2gpa'],
    parameters: ['ADDRESS', '[ROOT]'],
    summary: "one address's translation, and where its entries are",
    run(context: MonitorContext, text: string, root?: string): string {
      const [hart, address] = [hartOf(context), parseWord(text, 'an address', 64)];
      const walk = hart.walk(address, satpOf(rootTable(context, root)));
      const lines = [
        walk.physical === undefined
          ? `${hex(address)} is not mapped`
          : `${hex(address)} is physical ${hex(walk.physical)}, ${permissions(walk)}`,
        ...walk.entries.map(({ address, value }, depth) => {
          const flags = flagsOf(Number(value & 0xffn));
          return `Level ${2 - depth}: PTE ${hex(value)} [${flags}] at physical ${hex(address)}`;
        }),
      ];
      const page = Math.floor(address / PAGE_SIZE) * PAGE_SIZE;
      const stale = hart.tlb().find((entry) => entry.stale && entry.linear === page);
      if (stale && root === undefined) {
        lines.push(`The TLB still has physical ${hex(stale.physical)} [${flagsOf(stale.flags)}]`);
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
      const entries = hartOf(context)
        .tlb()
        .sort((a, b) => a.linear - b.linear);
      const rows = entries.map(({ linear, physical, flags, stale }) => {
        return [hex(linear), hex(physical), flagsOf(flags), stale ? 'STALE' : ''];
      });
      const stale = entries.filter((entry) => entry.stale).length;
      const heading = `CPU ${context.cpu.index}: ${entries.length} entries, ${stale} stale`;
      return `${heading}\n${table([['virtual', 'physical', 'flags'], ...rows])}`;
    },
  },
  ...stoppingCommands,
  {
    name: 'mode',
    aliases: ['info registers'],
    parameters: [],
    summary: "the privilege mode, and the supervisor's registers for traps",
    run(context: MonitorContext): string {
      const hart = hartOf(context);
      const cause = EXCEPTIONS.find(({ vector }) => BigInt(vector) === csr(hart, 'scause'));
      const rows = TRAP_CSRS.map((name) => {
        return [name, hex(csr(hart, name)), name === 'scause' && cause?.vector ? cause.name : ''];
      });
      return `CPU ${hart.index}: ${hart.mode} mode\n${table(rows)}`;
    },
  },
  ...processCommands,
  ...stateCommands,
];
