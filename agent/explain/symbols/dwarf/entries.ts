// The tree of entries in .debug_info, for 32-bit DWARF of versions 2 to 5.

import type { Elf } from '../../../guest/elf.js';
import { Cursor, plainName, unlessDamaged } from './cursor.js';

// prettier-ignore
export const TAG = {
  array: 0x01, enum: 0x04, parameter: 0x05, block: 0x0b, member: 0x0d, pointer: 0x0f, struct: 0x13,
  functionType: 0x15, typedef: 0x16, union: 0x17, inlined: 0x1d, subrange: 0x21, base: 0x24,
  enumerator: 0x28, function: 0x2e, variable: 0x34,
};

// prettier-ignore
export const AT = {
  location: 0x02, name: 0x03, byteSize: 0x0b, bitSize: 0x0d, lines: 0x10, lowPc: 0x11, highPc: 0x12,
  constant: 0x1c, prototyped: 0x27, upperBound: 0x2f, origin: 0x31, count: 0x37, memberOffset: 0x38,
  declaration: 0x3c, encoding: 0x3e, frameBase: 0x40, specification: 0x47, type: 0x49, ranges: 0x55,
  callFile: 0x58, callLine: 0x59, bitOffset: 0x6b, stringBase: 0x72, addressBase: 0x73,
  rangeBase: 0x74, locationBase: 0x8c,
};

// prettier-ignore
export const FORM = { address: 0x01, implicit: 0x21, locationIndex: 0x22, rangeIndex: 0x23 };
const STRING_INDEXES = [0x1a, 0x25, 0x26, 0x27, 0x28];
export const ADDRESS_INDEXES = [0x1b, 0x29, 0x2a, 0x2b, 0x2c];
/** The forms that are a number of so many bytes. */
// prettier-ignore
const SIZES: Partial<Record<number, number>> = {
  0x05: 2, 0x06: 4, 0x07: 8, 0x0b: 1, 0x0c: 1, 0x10: 4, 0x17: 4, 0x20: 8,
  0x25: 1, 0x26: 2, 0x27: 3, 0x28: 4, 0x29: 1, 0x2a: 2, 0x2b: 3, 0x2c: 4,
};

/** Several times what the largest xv6 takes. A file may be made to take for ever. */
const MAX_WORK = 3e6;
const MAX_DEPTH = 64;
const MAX_ORIGINS = 4;
const MAX_ATTRIBUTES = 64;

type Value = number | string | Buffer;
type Shape = {
  tag: number;
  hasChildren: boolean;
  names: number[];
  forms: number[];
  constants: number[];
};

export interface Unit {
  offset: number;
  version: number;
  addressSize: number;
  root?: Entry;
}

export class Entry {
  readonly children: Entry[] = [];
  readonly tag: number;

  constructor(
    readonly dwarf: Dwarf,
    readonly unit: Unit,
    private readonly shape: Shape,
    private readonly values: Value[],
  ) {
    this.tag = shape.tag;
  }

  form(attribute: number): number {
    return this.shape.forms[this.shape.names.indexOf(attribute)];
  }

  get(attribute: number): Value | undefined {
    const at = this.shape.names.indexOf(attribute);
    if (at < 0) return undefined;
    const [value, form] = [this.values[at], this.shape.forms[at]];
    if (ADDRESS_INDEXES.includes(form)) return this.address(value as number);
    if (!STRING_INDEXES.includes(form)) return value;
    const offset = this.tableItem('str_offsets', AT.stringBase, value as number, 4);
    return this.dwarf.cursor('str', offset).string();
  }

  number(attribute: number): number | undefined {
    const value = this.get(attribute);
    return typeof value === 'number' ? value : undefined;
  }

  link(attribute: number): Entry | undefined {
    return this.dwarf.entries.get(this.number(attribute) ?? -1);
  }

  /** This entry, or the one that it completes or is a copy of, whichever has the attribute. */
  having(attribute: number, hops = MAX_ORIGINS): Entry | undefined {
    if (this.shape.names.includes(attribute)) return this;
    const origin = this.link(AT.origin) ?? this.link(AT.specification);
    return hops > 0 ? origin?.having(attribute, hops - 1) : undefined;
  }

  get name(): string | undefined {
    return plainName(this.having(AT.name)?.get(AT.name));
  }

  get type(): Entry | undefined {
    return this.having(AT.type)?.link(AT.type);
  }

  address(index: number): number {
    return this.tableItem('addr', AT.addressBase, index, this.unit.addressSize);
  }

  /** Where the unit's part of a section starts. */
  tableBase(attribute: number): number {
    const { shape, values } = this.unit.root!;
    return Number(values[shape.names.indexOf(attribute)] ?? 0);
  }

  tableItem(section: string, base: number, index: number, size: number): number {
    return this.dwarf.cursor(section, this.tableBase(base) + index * size).unsigned(size);
  }
}

export class Dwarf {
  readonly units: Unit[] = [];
  /** By offset, each before its children. */
  readonly entries = new Map<number, Entry>();
  private readonly sections = new Map<string, Buffer>();
  private work = 0;

  constructor(private readonly elf: Elf) {
    const info = this.cursor('info');
    unlessDamaged(() => {
      while (!info.isDone) {
        const offset = info.at;
        info.skip(info.unsigned(4));
        this.spend();
        unlessDamaged(() => this.readUnit(offset, info.at));
      }
    });
  }

  /** `name` is a section's, less its `.debug_`. */
  cursor(name: string, at = 0): Cursor {
    if (!this.sections.has(name)) this.sections.set(name, this.elf.contentOf(`.debug_${name}`));
    return new Cursor(this.sections.get(name)!, at);
  }

  /** Counts work that is done once for the file. */
  spend(amount = 1): void {
    if ((this.work += amount) > MAX_WORK) throw new RangeError('too much debug information');
  }

  /** A reference comes as an offset in the section. */
  readValue(from: Cursor, form: number, unit: Unit): Value {
    const size = SIZES[form];
    if (size) return from.unsigned(form === 0x10 && unit.version === 2 ? unit.addressSize : size);
    // prettier-ignore
    switch (form) {
      case FORM.address: return from.unsigned(unit.addressSize);
      case 0x03: return from.block(from.unsigned(2));
      case 0x04: return from.block(from.unsigned(4));
      case 0x0a: return from.block(from.byte());
      case 0x09: case 0x18: return from.block(from.leb());
      case 0x1e: return from.block(16);
      case 0x08: return this.string(from);
      case 0x0e: return this.string(this.cursor('str', from.unsigned(4)));
      case 0x1f: return this.string(this.cursor('line_str', from.unsigned(4)));
      case 0x0d: return from.leb(true);
      case 0x0f: case 0x1a: case 0x1b: case 0x22: case 0x23: return from.leb();
      case 0x11: case 0x12: case 0x13: case 0x14:
        return unit.offset + from.unsigned(1 << (form - 0x11));
      case 0x15: return unit.offset + from.leb();
      case 0x19: return 1;
      default: throw new RangeError('an unknown form');
    }
  }

  private string(from: Cursor): string {
    const text = from.string();
    this.spend(text.length >> 4);
    return text;
  }

  private readShapes(offset: number): Map<number, Shape> {
    const from = this.cursor('abbrev', offset);
    const shapes = new Map<number, Shape>();
    for (let code; (code = from.leb()); this.spend()) {
      const [tag, hasChildren] = [from.leb(), from.byte() !== 0];
      const shape: Shape = { tag, hasChildren, names: [], forms: [], constants: [] };
      for (let name, form; (name = from.leb()), (form = from.leb()); this.spend()) {
        if (shape.names.push(name) > MAX_ATTRIBUTES) throw new RangeError('too many attributes');
        shape.forms.push(form);
        shape.constants.push(form === FORM.implicit ? from.leb(true) : 0);
      }
      shapes.set(code, shape);
    }
    return shapes;
  }

  private readUnit(offset: number, end: number): void {
    const from = this.cursor('info', offset + 4);
    const unit: Unit = { offset, version: from.unsigned(2), addressSize: 0 };
    const COMPILE_UNIT = 1;
    if (unit.version > 5 || (unit.version === 5 && from.byte() !== COMPILE_UNIT)) return;
    if (unit.version === 5) unit.addressSize = from.byte();
    const shapes = this.readShapes(from.unsigned(4));
    if (unit.version < 5) unit.addressSize = from.byte();
    const parents: Entry[] = [];
    while (from.at < end && parents.length < MAX_DEPTH) {
      const [at, code] = [from.at, from.leb()];
      const shape = shapes.get(code);
      this.spend(1 + (shape?.forms.length ?? 0));
      if (code === 0 && parents.pop()) continue;
      if (!shape) return;
      const values = shape.forms.map((form, index) =>
        form === FORM.implicit ? shape.constants[index] : this.readValue(from, form, unit),
      );
      const entry = new Entry(this, unit, shape, values);
      if (!unit.root) this.units.push(Object.assign(unit, { root: entry }));
      this.entries.set(at, entry);
      parents.at(-1)?.children.push(entry);
      if (shape.hasChildren) parents.push(entry);
    }
  }
}
