// The kernel's limits on each process of a confined command, fitted under those that this machine
// has put on us. A host's limit that would change a verdict is refused by name.

import fs from 'node:fs';
import { release } from 'node:os';
import { sizeText } from './limits.js';
import { refusal } from './refusal.js';
import type { Limits } from './types.js';

const OPEN_FILES = { wanted: 1024, least: 256 };
/** Node reserves this much address space for a guest's memory, and touches little of it. */
const GUEST_ADDRESS_SPACE = 10 * 2 ** 30;

interface Resource {
  /** As prlimit, /proc/self/limits and the shell's `ulimit` name it. */
  names: [option: string, row: string, flag: string];
  wanted: number;
  /** What a submission is promised. */
  least: number;
  show: (amount: number) => string;
}

function resources(limits: Limits): Resource[] {
  const { memoryBytes, diskBytes, processes } = limits;
  // Before Linux 5.14 RLIMIT_NPROC counts all of a user's processes, not one namespace's.
  const [major, minor] = release().split('.').map(Number);
  const countsNamespace = major > 5 || (major === 5 && minor >= 14);
  const all: Resource[] = [
    { names: ['nofile', 'open files', '-n'], ...OPEN_FILES, show: String },
    // A backstop between two measurements. It counts pages that are never touched, such as most
    // of a guest's memory; RLIMIT_AS would count even the guard regions of WebAssembly.
    {
      names: ['data', 'data size', '-d'],
      wanted: memoryBytes * 4,
      least: memoryBytes,
      show: sizeText,
    },
    // Holes take no room on the disk, but do when the agent reads the file.
    { names: ['fsize', 'file size', '-f'], wanted: diskBytes, least: diskBytes, show: sizeText },
    { names: ['nproc', 'processes', '-u'], wanted: processes, least: processes, show: String },
  ];
  return all.filter(({ names }) => countsNamespace || names[0] !== 'nproc');
}

let table: string | undefined;

function hostLimit(row: string): { soft: number; hard: number } {
  table ??= fs.readFileSync('/proc/self/limits', 'utf8');
  const [, soft, hard] = new RegExp(`^Max ${row} +(\\w+) +(\\w+)`, 'm').exec(table) ?? [];
  const amount = (text = 'unlimited'): number => (text === 'unlimited' ? Infinity : Number(text));
  return { soft: amount(soft), hard: amount(hard) };
}

function describe({ names: [, row, flag], show }: Resource): string {
  return `this machine's hard limit on ${row} (ulimit ${flag}) is ${show(hostLimit(row).hard)}`;
}

/** Arguments for prlimit. Throws if this machine allows less than a submission is promised. */
export function resourceLimits(limits: Limits): string[] {
  const fitted = resources(limits).map((resource) => {
    const { names, wanted, least, show } = resource;
    const { hard } = hostLimit(names[1]);
    if (hard < least)
      throw refusal(`${describe(resource)}, and a submission may use ${show(least)}`);
    return `--${names[0]}=${Math.min(wanted, hard)}`;
  });
  return ['--core=0', ...fitted];
}

/** A line for each limit of this machine's that we can work under, but that some job may reach. */
export function tightHostLimits(limits: Limits): string[] {
  const lines = resources(limits)
    .filter(({ names, wanted }) => hostLimit(names[1]).hard < wanted)
    .map(
      (each) =>
        `${describe(each)}, so each process gets that in place of ${each.show(each.wanted)}.`,
    );
  const [addresses, seconds] = [hostLimit('address space').soft, hostLimit('cpu time').soft];
  if (addresses < Infinity) {
    lines.push(
      `this machine's limit on address space (ulimit -v) is ${sizeText(addresses)}, and each ` +
        `guest reserves ${sizeText(GUEST_ADDRESS_SPACE)}. Lift it if cases get no mark.`,
    );
  }
  if (seconds < Infinity) {
    lines.push(
      `this machine's limit on CPU time (ulimit -t) is ${seconds} s, which ends any process that ` +
        'works longer. Lift it before you grade a class.',
    );
  }
  return lines;
}
