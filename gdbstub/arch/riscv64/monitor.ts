// RISC-V's `monitor` commands: Sv39, the TLB and the privilege mode, beside those of every machine.

import type { Hart } from '../../../emulator/index.js';
import { hex, table } from '../../replay/format.js';
import { parseWord } from '../../replay/monitor/command.js';
import type { MonitorCommand, MonitorContext } from '../../replay/monitor/command.js';
import { pagingCommands } from '../../replay/monitor/paging.js';
import { processCommands } from '../../replay/monitor/processes.js';
import { stateCommands } from '../../replay/monitor/state.js';
import { stoppingCommands } from '../../replay/monitor/stopping.js';
import { EXCEPTIONS } from './exceptions.js';
import { csr, satpOf, spaceOf } from './hart.js';
import { ENTRY_FLAGS } from './page-table.js';

const TRAP_CSRS = ['satp', 'stvec', 'sepc', 'scause', 'stval', 'sscratch', 'sstatus'] as const;

const hartOf = ({ cpu }: MonitorContext) => cpu.processor as Hart;
const flagsOf = (entry: number) => ENTRY_FLAGS.filter((_, bit) => entry & (1 << bit)).join(' ');

export const riscvCommands: MonitorCommand[] = [
  ...pagingCommands({
    addressBits: 64,
    aliases: ['info mem'],
    note: 'ROOT is a pagetable_t or a satp',
    root: {
      parameter: 'ROOT',
      title: 'Page table',
      parse(text) {
        const address = parseWord(text, "a page table's address", 64);
        return address < 0 ? spaceOf(BigInt(text)) : address;
      },
    },
    walk(context, linear, root) {
      const walk = hartOf(context).walk(linear, satpOf(root));
      const entries = walk.entries.map(({ address, value }, depth) => {
        const flags = flagsOf(Number(value & 0xffn));
        return `Level ${2 - depth}: PTE ${hex(value)} [${flags}] at physical ${hex(address)}`;
      });
      return { ...walk, entries };
    },
    tlb: {
      entries: (context: MonitorContext) => hartOf(context).tlb(),
      column: 'flags',
      cell: ({ flags }) => flagsOf(flags),
      suffix: ({ flags }) => ` [${flagsOf(flags)}]`,
    },
  }),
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
