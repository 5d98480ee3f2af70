// C's types from their entries. A struct's fields are read when they are asked for, since structs
// point to each other in circles.

import type { Field, Type } from '../types.js';
import { Cursor, unlessDamaged } from './cursor.js';
import { AT, TAG, type Dwarf, type Entry } from './entries.js';

const MAX_DEPTH = 32;
const MAX_NAME = 120;
const [FLOAT, SIGNED, SIGNED_CHAR] = [4, 5, 6];
const KEYWORDS = new Map<number, Type['kind']>([
  [TAG.struct, 'struct'],
  [TAG.union, 'union'],
  [TAG.enum, 'enum'],
]);

const VOID: Type = {
  name: 'void',
  kind: 'void',
  size: 0,
  signed: false,
  fields: [],
  names: new Map(),
};

/** A copy that leaves the getters as they are, and does not call them. */
const derive = (type: Type, changes: Partial<Type>): Type =>
  Object.defineProperties({} as Type, {
    ...Object.getOwnPropertyDescriptors(type),
    ...Object.getOwnPropertyDescriptors(changes),
  });

function spelling(entry: Entry): string | undefined {
  const keyword = KEYWORDS.get(entry.tag);
  if (keyword) return entry.name && `${keyword} ${entry.name}`;
  return entry.tag === TAG.typedef || entry.tag === TAG.base ? entry.name : undefined;
}

function offsetOf(member: Entry): number {
  const given = member.get(AT.memberOffset);
  // Version 2 has an expression, which adds the offset.
  if (Buffer.isBuffer(given)) return new Cursor(given, 1).leb();
  return member.number(AT.memberOffset) ?? Math.floor((member.number(AT.bitOffset) ?? 0) / 8);
}

export class Types {
  private readonly known = new Map<Entry, Type>();
  private definitions?: Map<string | undefined, Entry>;

  constructor(private readonly dwarf: Dwarf) {}

  named(name: string): Type | undefined {
    const entry = this.definition(name);
    return entry && this.of(entry);
  }

  of(entry: Entry | undefined, depth = 0): Type {
    if (!entry || depth > MAX_DEPTH) return VOID;
    if (!this.known.has(entry)) {
      this.known.set(entry, unlessDamaged(() => this.read(entry, depth + 1)) ?? VOID);
    }
    return this.known.get(entry)!;
  }

  private definition(name: string): Entry | undefined {
    this.definitions ??= new Map(
      this.dwarf.units
        .flatMap(({ root }) => root!.children)
        .filter((entry) => unlessDamaged(() => !entry.get(AT.declaration) && spelling(entry)))
        .map((entry) => [spelling(entry), entry]),
    );
    return this.definitions.get(name);
  }

  private read(entry: Entry, depth: number): Type {
    const [name, size] = [spelling(entry), entry.number(AT.byteSize) ?? 0];
    const inner = () => this.of(entry.type, depth);
    const encoding = entry.number(AT.encoding);
    const signed = encoding === SIGNED || encoding === SIGNED_CHAR;
    const kind = KEYWORDS.get(entry.tag);
    if (kind) {
      // A unit that only passes pointers around knows no more than the name.
      const full = name && entry.get(AT.declaration) && this.definition(name);
      if (full) return this.of(full, depth);
      return this.compound(entry, { ...VOID, name: name ?? `${kind} {...}`, kind, size, signed });
    }
    switch (entry.tag) {
      case TAG.base:
        return {
          ...VOID,
          name: name ?? '',
          kind: encoding === FLOAT ? 'float' : 'integer',
          size,
          signed,
        };
      case TAG.typedef:
        return derive(inner(), name ? { name } : {});
      case TAG.functionType:
        return { ...VOID, name: 'function', kind: 'function' };
      case TAG.pointer: {
        const target = inner();
        const name = `${target.name}${target.name.endsWith('*') ? '' : ' '}*`.slice(-MAX_NAME);
        return { ...VOID, name, kind: 'pointer', size: entry.unit.addressSize, target };
      }
      case TAG.array:
        return entry.children.reduceRight(arrayOf, inner());
      default:
        // `const`, `volatile` and their like.
        return inner();
    }
  }

  private compound({ children }: Entry, type: Type): Type {
    const readField = (member: Entry): Field => ({
      name: member.name ?? '',
      offset: offsetOf(member),
      type: this.of(member.type),
      isBitField: member.get(AT.bitSize) !== undefined,
    });
    const readFields = () => children.filter(({ tag }) => tag === TAG.member).map(readField);
    const names = children
      .filter(({ tag, name }) => tag === TAG.enumerator && name)
      .map((each): [number, string] => [each.number(AT.constant) ?? NaN, each.name!]);
    let fields: Field[] | undefined;
    return {
      ...type,
      signed: type.signed || names.some(([value]) => value < 0),
      names: new Map(names.reverse()),
      get fields() {
        return (fields ??= unlessDamaged(readFields) ?? []);
      },
    };
  }
}

function arrayOf(target: Type, subrange: Entry): Type {
  // A bound that is no constant is a reference, in a form of 0x10 to 0x15.
  const constant = (attribute: number) =>
    subrange.form(attribute) >= 0x10 && subrange.form(attribute) <= 0x15
      ? undefined
      : subrange.number(attribute);
  const last = constant(AT.upperBound);
  const count = constant(AT.count) ?? (last === undefined ? undefined : (last + 1) % 2 ** 32);
  const name = target.name.replace(/(?=\[)|$/, `[${count ?? ''}]`).slice(0, MAX_NAME);
  return { ...VOID, name, kind: 'array', size: (count ?? 0) * target.size, count, target };
}
