// Derives protocol/generated/ from the .proto files: plain interfaces, and the descriptor that
// codec.ts encodes by. Enum values become the words that users see (VERDICT_BUILD_FAILED is
// 'build-failed'), which changes nothing on the wire. With --check, fails if a file is stale.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import protobuf from 'protobufjs';

const source = fileURLToPath(new URL('../protocol/xv6farm.proto', import.meta.url));
const HEADER = '// Generated from xv6farm.proto by scripts/generate-protocol.js. Do not edit.';

const root = new protobuf.Root().loadSync(source, { alternateCommentMode: true });
const declarations = root.resolveAll().lookup('xv6farm').nestedArray;

const scalars = { string: 'string', bool: 'boolean', bytes: 'Uint8Array' };
const comment = (text, indent = '') =>
  text ? [`${indent}/** ${text.replaceAll('\n', ' ')} */`] : [];
const word = (type, value) =>
  value
    .slice(type.name.replace(/(?<=.)[A-Z]/g, '_$&').length + 1)
    .toLowerCase()
    .replaceAll('_', '-');

function describe({ name, id, type, repeated, options }) {
  const label = repeated ? 'repeated' : options?.proto3_optional ? 'optional' : 'plain';
  return [name, { id, type, label }];
}

const lines = [];
const nested = {};
for (const type of declarations) {
  lines.push(...comment(type.comment));
  if (type instanceof protobuf.Enum) {
    const values = Object.entries(type.values).map(([name, id]) => [word(type, name), id]);
    lines.push(`export type ${type.name} = ${values.map(([name]) => `'${name}'`).join(' | ')};`);
    nested[type.name] = { values: Object.fromEntries(values) };
  } else {
    lines.push(`export interface ${type.name} {`);
    for (const field of type.fieldsArray) {
      const name = field.name + (field.options?.proto3_optional ? '?' : '');
      const kind = field.resolvedType?.name ?? scalars[field.type] ?? 'number';
      lines.push(
        ...comment(field.comment, '  '),
        `  ${name}: ${kind}${field.repeated ? '[]' : ''};`,
      );
    }
    lines.push('}');
    nested[type.name] = { fields: Object.fromEntries(type.fieldsArray.map(describe)) };
  }
  lines.push('');
}
const messages = declarations.filter((type) => type instanceof protobuf.Type);
lines.push(
  'export interface Messages {',
  ...messages.map(({ name }) => `  ${name}: ${name};`),
  '}',
);
const descriptor = [
  "type Field = { id: number; type: string; label: 'plain' | 'optional' | 'repeated' };",
  'type Declaration = { fields?: Record<string, Field>; values?: Record<string, number> };',
  '',
  'export const descriptor: Record<string, Declaration> = {',
  ...Object.entries(nested).map(([name, json]) => `  ${name}: ${JSON.stringify(json)},`),
  '};',
];

for (const [name, content] of Object.entries({ messages: lines, descriptor })) {
  const target = new URL(`../protocol/generated/${name}.ts`, import.meta.url);
  const text = [HEADER, '', ...content, ''].join('\n');
  if (!process.argv.includes('--check')) {
    writeFileSync(target, text);
  } else if (readFileSync(target, 'utf8') !== text) {
    console.error('protocol/generated/ is stale. Run: node scripts/generate-protocol.js');
    process.exit(1);
  }
}
