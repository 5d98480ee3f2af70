// Turns the plain objects of generated/messages.ts into protobuf and back. A decoded message has
// every field that its interface promises, and its bytes fields are views of the input.
import { createRequire } from 'node:module';
import type * as Protobuf from 'protobufjs/light.js';
import { descriptor } from './generated/descriptor.js';
import type { Messages } from './generated/messages.js';

/** Version 1 tells its peers apart by this alone. Later ones also compare `releaseName`. */
export const PROTOCOL_VERSION = 2;

let root: Protobuf.Root | undefined;

// Loaded at first use: most commands import this folder only for its types and errors.
function typeNamed(name: string): Protobuf.Type {
  if (!root) {
    const { Root } = createRequire(import.meta.url)('protobufjs/light.js') as typeof Protobuf;
    root = Root.fromJSON({ nested: descriptor as Protobuf.INamespace['nested'] });
    root.resolveAll();
  }
  return root.nested![name] as Protobuf.Type;
}

export function encode<Name extends keyof Messages>(name: Name, message: Messages[Name]): Buffer {
  const type = typeNamed(name);
  const bytes = type.encode(type.fromObject(message)).finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Throws if the bytes are not such a message. */
export function decode<Name extends keyof Messages>(name: Name, bytes: Uint8Array): Messages[Name] {
  const type = typeNamed(name);
  const message = type.toObject(type.decode(bytes), {
    defaults: true,
    longs: Number,
    enums: String,
  });
  check(type, message);
  return message as Messages[Name];
}

/** A message with these fields, and the zero value in each other one that is not optional. */
export function create<Name extends keyof Messages>(
  name: Name,
  fields: Partial<Messages[Name]> = {},
): Messages[Name] {
  const type = typeNamed(name);
  const blank = type.toObject(type.create(), { defaults: true, longs: Number, enums: String });
  for (const field of type.fieldsArray) {
    if (blank[field.name] === null) blank[field.name] = create(field.type as keyof Messages);
  }
  return { ...blank, ...fields } as Messages[Name];
}

// Protobuf lets any field be absent and an enum hold any number. Our interfaces do not.
function check(type: Protobuf.Type, message: Record<string, unknown>): void {
  for (const field of type.fieldsArray) {
    const value = message[field.name];
    const inner = field.resolvedType;
    if (!inner || value === undefined) continue;
    if (value === null) throw new Error(`${type.name} has no ${field.name}`);
    for (const item of field.repeated ? (value as unknown[]) : [value]) {
      if ('fields' in inner) check(inner, item as Record<string, unknown>);
      else if (typeof item !== 'string')
        throw new Error(`${inner.name} ${String(item)} is unknown`);
    }
  }
}
