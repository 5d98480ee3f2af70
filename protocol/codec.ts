// Turns the plain objects of generated/messages.ts into protobuf and back. A decoded message has
// every field that its interface promises, and its bytes fields are views of the input.
//
// protobufjs reads and writes the values, and this file walks the fields. The library's own way is to
// generate and compile code for each message at first use, which was a tenth of `test -s -t 1`.
import { createRequire } from 'node:module';
import type * as Protobuf from 'protobufjs/minimal.js';
import { descriptor } from './generated/descriptor.js';
import type { Messages } from './generated/messages.js';

/** Version 1 tells its peers apart by this alone. Later ones also compare `releaseName`. */
export const PROTOCOL_VERSION = 2;

const [VARINT, EIGHT_BYTES, DELIMITED] = [0, 1, 2];

/** How one value is written and read. */
interface ValueType {
  wire: number;
  zero: unknown;
  write(writer: Protobuf.Writer, value: never): unknown;
  read(reader: Protobuf.Reader): unknown;
}

interface Field {
  name: string;
  id: number;
  type: ValueType;
  label: 'plain' | 'optional' | 'repeated';
  /** The name of its type, if that is a message. */
  message?: string;
}

type Plain = Record<string, unknown>;

// Loaded at first use: most commands import this folder only for its types and errors.
let library: typeof Protobuf | undefined;
const protobuf = () =>
  (library ??= createRequire(import.meta.url)('protobufjs/minimal.js') as typeof Protobuf);

const scalar = (
  wire: number,
  zero: unknown,
  write: ValueType['write'],
  read: ValueType['read'],
): ValueType => ({ wire, zero, write, read });

// prettier-ignore
const SCALARS: Record<string, ValueType> = {
  bool: scalar(VARINT, false, (to, value) => to.bool(value), (from) => from.bool()),
  uint32: scalar(VARINT, 0, (to, value) => to.uint32(value >>> 0), (from) => from.uint32()),
  sint32: scalar(VARINT, 0, (to, value) => to.sint32(value | 0), (from) => from.sint32()),
  uint64: scalar(VARINT, 0, (to, value) => to.uint64(wholeNumber(value)), readUint64),
  double: scalar(EIGHT_BYTES, 0, (to, value) => to.double(value), (from) => from.double()),
  string: scalar(DELIMITED, '', (to, value) => to.string(String(value)), (from) => from.stringVerify()),
  bytes: scalar(DELIMITED, Buffer.alloc(0), (to, value) => to.bytes(value), (from) => from.bytes()),
};

const wholeNumber = (value: number) =>
  Math.min(Math.max(Math.trunc(value) || 0, 0), 2 ** 64 - 2048);

function readUint64(reader: Protobuf.Reader): number {
  const { low, high } = reader.uint64();
  return (high >>> 0) * 2 ** 32 + (low >>> 0);
}

function enumType(name: string, values: Record<string, number>): ValueType {
  const words = new Map(Object.entries(values).map(([word, number]) => [number, word]));
  const read = (reader: Protobuf.Reader) => {
    const number = reader.int32();
    // Protobuf lets an enum hold any number. Our interfaces do not.
    if (!words.has(number)) throw new Error(`${name} ${number} is unknown`);
    return words.get(number);
  };
  const write = (writer: Protobuf.Writer, word: string | number) =>
    writer.int32(typeof word === 'number' ? word : values[word]);
  return { wire: VARINT, zero: words.get(0), write, read };
}

const messageType = (name: string): ValueType => ({
  wire: DELIMITED,
  zero: null,
  write: (writer, message) => writeFields(name, message, writer.fork()).ldelim(),
  read: (reader) => readFields(name, reader, reader.uint32() + reader.pos),
});

const known = new Map<string, Map<number, Field>>();

/** By their numbers, in rising order. */
function fieldsOf(name: string): Map<number, Field> {
  let fields = known.get(name);
  if (fields) return fields;
  const list = Object.entries(descriptor[name].fields!).map(([field, { id, type, label }]) => {
    if (Object.hasOwn(SCALARS, type)) return { name: field, id, label, type: SCALARS[type] };
    const { values } = descriptor[type];
    if (values) return { name: field, id, label, type: enumType(type, values) };
    return { name: field, id, label, type: messageType(type), message: type };
  });
  fields = new Map(list.sort((a, b) => a.id - b.id).map((field) => [field.id, field]));
  known.set(name, fields);
  return fields;
}

const isZero = ({ zero }: ValueType, value: unknown) =>
  value instanceof Uint8Array ? value.length === 0 : Object.is(value, zero) || Object.is(value, 0);

function writeFields(name: string, message: Plain, writer: Protobuf.Writer): Protobuf.Writer {
  for (const { name: field, id, type, label } of fieldsOf(name).values()) {
    const value = message[field] as never;
    if (value === undefined || value === null) continue;
    const values = value as never[];
    if (label !== 'repeated') {
      if (label === 'optional' || !isZero(type, value))
        type.write(writer.uint32(id * 8 + type.wire), value);
    } else if (type.wire === DELIMITED) {
      for (const each of values) type.write(writer.uint32(id * 8 + DELIMITED), each);
    } else if (values.length > 0) {
      writer.uint32(id * 8 + DELIMITED).fork();
      for (const each of values) type.write(writer, each);
      writer.ldelim();
    }
  }
  return writer;
}

/** A message that must be there is null. */
function blank(name: string): Plain {
  const message: Plain = {};
  for (const { name: field, type, label } of fieldsOf(name).values()) {
    if (label !== 'optional') message[field] = label === 'repeated' ? [] : type.zero;
  }
  return message;
}

function readFields(name: string, reader: Protobuf.Reader, end: number): Plain {
  const [fields, message] = [fieldsOf(name), blank(name)];
  while (reader.pos < end) {
    const tag = reader.uint32();
    const [field, wire] = [fields.get(tag >>> 3), tag & 7];
    if (tag < 8) throw new Error(`${name} has a field with no number`);
    if (field?.type.wire === wire) {
      const value = field.type.read(reader);
      if (field.label === 'repeated') (message[field.name] as unknown[]).push(value);
      else message[field.name] = value;
    } else if (field?.label === 'repeated' && wire === DELIMITED) {
      const last = reader.uint32() + reader.pos;
      while (reader.pos < last) (message[field.name] as unknown[]).push(field.type.read(reader));
      if (reader.pos > last) throw new Error(`${name}'s ${field.name} is cut short`);
    } else reader.skipType(wire);
  }
  if (reader.pos > end) throw new Error(`${name} is cut short`);
  // Protobuf lets any field be absent. Our interfaces do not.
  for (const field in message) {
    if (message[field] === null) throw new Error(`${name} has no ${field}`);
  }
  return message;
}

export function encode<Name extends keyof Messages>(name: Name, message: Messages[Name]): Buffer {
  const bytes = writeFields(name, message as never, protobuf().Writer.create()).finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Throws if the bytes are not such a message. */
export function decode<Name extends keyof Messages>(name: Name, bytes: Uint8Array): Messages[Name] {
  return readFields(
    name,
    protobuf().Reader.create(bytes),
    bytes.length,
  ) as object as Messages[Name];
}

/** A message with these fields, and the zero value in each other one that is not optional. */
export function create<Name extends keyof Messages>(
  name: Name,
  fields: Partial<Messages[Name]> = {},
): Messages[Name] {
  const message = blank(name);
  for (const { name: field, message: inner } of fieldsOf(name).values()) {
    if (message[field] === null) message[field] = create(inner as keyof Messages);
  }
  return { ...message, ...fields } as object as Messages[Name];
}
