// A unit's line table, from its program in .debug_line.

import { plainName, type Cursor } from './cursor.js';
import { AT, type Dwarf, type Unit } from './entries.js';

export interface LineTable {
  /** By their numbers, and without their folders. */
  files: (string | undefined)[];
  rows: { from: number; to: number; file: number; line: number }[];
}

const [EXTENDED, COPY, ADVANCE_PC, ADVANCE_LINE, SET_FILE] = [0, 1, 2, 3, 4];
const [CONST_ADD_PC, FIXED_ADVANCE_PC] = [8, 9];
const [END_SEQUENCE, SET_ADDRESS] = [1, 2];
const PATH = 1;

/** Version 5's list of folders, or of files. */
function readPaths(dwarf: Dwarf, from: Cursor, unit: Unit): string[] {
  const columns = Array.from({ length: from.byte() }, () => [from.leb(), from.leb()]);
  const count = from.leb();
  dwarf.spend(count * (1 + columns.length));
  return Array.from({ length: count }, () => {
    const values = columns.map(([, form]) => dwarf.readValue(from, form, unit));
    const path = values[columns.findIndex(([kind]) => kind === PATH)];
    return typeof path === 'string' ? path : '';
  });
}

function readFiles(dwarf: Dwarf, from: Cursor, unit: Unit, version: number): string[] {
  if (version >= 5) return [readPaths(dwarf, from, unit), readPaths(dwarf, from, unit)][1];
  while (from.string()) dwarf.spend();
  const files = [''];
  for (let path; (path = from.string()); dwarf.spend()) {
    files.push(path);
    for (let unused = 0; unused < 3; unused++) from.leb();
  }
  return files;
}

export function readLines(dwarf: Dwarf, unit: Unit): LineTable {
  const from = dwarf.cursor('line', unit.root!.number(AT.lines) ?? -1);
  const end = from.unsigned(4) + from.at;
  const version = from.unsigned(2);
  if (version >= 5) from.skip(2);
  const program = from.unsigned(4) + from.at;
  const scale = from.byte();
  from.skip(version >= 4 ? 2 : 1);
  const [lineBase, lineRange, firstSpecial] = [from.signed(1), from.byte(), from.byte()];
  const operandCounts = from.block(firstSpecial - 1);
  const paths = readFiles(dwarf, from, unit, version);
  const files = paths.map((path) => plainName(path.slice(path.lastIndexOf('/') + 1)));

  const rows: LineTable['rows'] = [];
  let [address, file, line] = [0, 1, 1];
  let open: LineTable['rows'][number] | undefined;
  const addRow = () => {
    if (open && open.from < address) rows.push({ ...open, to: address });
    open = { from: address, to: address, file, line };
  };
  const advance = (opcode: number) => scale * Math.floor((opcode - firstSpecial) / lineRange);
  for (from.at = program; from.at < end; dwarf.spend()) {
    const opcode = from.byte();
    if (opcode >= firstSpecial) {
      address += advance(opcode);
      line += lineBase + ((opcode - firstSpecial) % lineRange);
      addRow();
    } else if (opcode === EXTENDED) {
      const size = from.leb() - 1;
      const kind = from.byte();
      if (kind === SET_ADDRESS) address = from.unsigned(size);
      else from.skip(size);
      if (kind !== END_SEQUENCE) continue;
      addRow();
      [address, file, line, open] = [0, 1, 1, undefined];
    } else if (opcode === COPY) addRow();
    else if (opcode === ADVANCE_PC) address += scale * from.leb();
    else if (opcode === ADVANCE_LINE) line += from.leb(true);
    else if (opcode === SET_FILE) file = from.leb();
    else if (opcode === CONST_ADD_PC) address += advance(255);
    else if (opcode === FIXED_ADVANCE_PC) address += from.unsigned(2);
    else for (let count = operandCounts[opcode - 1]; count > 0; count--) from.leb();
  }
  return { files, rows };
}
