// Lists by address: the code that an entry covers, and where a variable is along that code.

import { ADDRESS_INDEXES, AT, FORM, type Entry } from './entries.js';

export interface Range {
  from: number;
  to: number;
  /** In a list of locations. */
  expression?: Buffer;
}

const MAX_ITEMS = 2000;
/** The kinds of item in version 5, by their codes. */
const INDEXED = ['end', 'indexedBase', 'indexedPair', 'indexedLength', 'offsets'];
const KINDS = {
  rnglists: [...INDEXED, 'base', 'pair', 'length'],
  loclists: [...INDEXED, 'default', 'base', 'pair', 'length'],
};

function readList(entry: Entry, attribute: number): Range[] {
  const { dwarf, unit } = entry;
  const hasExpressions = attribute !== AT.ranges;
  const section = hasExpressions ? 'loclists' : 'rnglists';
  let offset = entry.number(attribute) ?? -1;
  if ([FORM.locationIndex, FORM.rangeIndex].includes(entry.form(attribute))) {
    const table = hasExpressions ? AT.locationBase : AT.rangeBase;
    offset = entry.tableBase(table) + entry.tableItem(section, table, offset, 4);
  }
  const isOld = unit.version < 5;
  const list = dwarf.cursor(isOld ? (hasExpressions ? 'loc' : 'ranges') : section, offset);
  const address = () => list.unsigned(unit.addressSize);
  const indexed = () => entry.address(list.leb());
  const ranges: Range[] = [];
  const add = (from: number, to: number) => {
    const size = hasExpressions && (isOld ? list.unsigned(2) : list.leb());
    ranges.push({ from, to, ...(size !== false && { expression: list.block(size) }) });
  };
  let base = unit.root!.number(AT.lowPc) ?? 0;
  for (let count = 0; count < MAX_ITEMS; count++) {
    // Code ranges are read once and kept. Locations are read for each question.
    if (!hasExpressions) dwarf.spend();
    if (isOld) {
      const [from, to] = [address(), address()];
      if (from === 0 && to === 0) break;
      if (from === -1 || from === 0xffffffff) base = to;
      else add(base + from, base + to);
      continue;
    }
    const kind = KINDS[section][list.byte()];
    const start = kind?.startsWith('indexed') ? indexed : address;
    if (kind === 'offsets') add(base + list.leb(), base + list.leb());
    else if (/base/i.test(kind)) base = start();
    else if (/pair/i.test(kind)) add(start(), start());
    else if (/length/i.test(kind)) {
      const from = start();
      add(from, from + list.leb());
    } else break;
  }
  return ranges;
}

export function codeOf(entry: Entry): Range[] {
  if (entry.get(AT.ranges) !== undefined) return readList(entry, AT.ranges);
  const [from, high] = [entry.number(AT.lowPc), entry.number(AT.highPc)];
  if (from === undefined || high === undefined) return [];
  const isAddress = [FORM.address, ...ADDRESS_INDEXES].includes(entry.form(AT.highPc));
  return [{ from, to: isAddress ? high : from + high }];
}

export const covers = ({ from, to }: Range, pc: number): boolean => from <= pc && pc < to;

export function expressionAt(entry: Entry, attribute: number, pc: number): Buffer | undefined {
  const value = entry.get(attribute);
  if (typeof value !== 'number') return Buffer.isBuffer(value) ? value : undefined;
  return readList(entry, attribute).find((range) => covers(range, pc))?.expression;
}
