// Derives protocol/generated/ from the .proto files: plain interfaces, and the descriptor that
// protobufjs encodes by. Enum values become the words that users see (VERDICT_BUILD_FAILED is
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

const lines = [];
const nested = {};
for (const type of declarations) {
  lines.push(...comment(type.comment));
  if (type instanceof protobuf.Enum) {
    const values = Object.entries(type.values).map(([name, id]) => [word(type, name), id]);
    lines.push(`export type ${type.name} = ${values.map(([name]) => `'${name}'`).join(' | ')};`);
    nested[type.name] = { edition: 'proto3', values: Object.fromEntries(values) };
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
    nested[type.name] = { ...type.toJSON(), edition: 'proto3' };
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
  'export const descriptor: object = {',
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
