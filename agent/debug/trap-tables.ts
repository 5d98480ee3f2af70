// An ELF file that holds only unwind tables for a kernel's trap entries. With it, gdb's backtrace
// goes on from the kernel into whatever the trap interrupted.

import { trapFrames, type Operand, type Unwinding } from '../../gdbstub/arch/index.js';
import { debugInfo } from '../explain/symbols/index.js';
import type { Elf } from '../guest/index.js';

const [DEREFERENCE, CONSTANT, AND, BRANCH, SKIP, THREE, REGISTER] = [
  6, 0x11, 0x1a, 0x28, 0x2f, 0x33, 0x70,
];
const [DEFINE_BASE, DEFINE_VALUE] = [0x0f, 0x16];
const [ET_EXEC, SHT_PROGBITS, SHT_SYMTAB, SHT_STRTAB, SHT_NOBITS] = [2, 1, 2, 3, 8];
const [ALLOCATED_CODE, GLOBAL, ABSOLUTE] = [6, 0x10, 0xfff1];
const NAMES = '\0.text\0.debug_frame\0.strtab\0.symtab\0traps\0';
const MOST_FRAMES = 256;

const fixed = (size: number, value: number) => [
  ...new Uint8Array(BigInt64Array.of(BigInt(value)).buffer, 0, size),
];
const each = (size: number, ...values: number[]) => values.flatMap((value) => fixed(size, value));

function signed(value: number): number[] {
  const [low, rest] = [((value % 128) + 128) % 128, Math.floor(value / 128)];
  return rest === (low < 64 ? 0 : -1) ? [low] : [low | 128, ...signed(rest)];
}

const expression = ({ register, plus, loaded }: Operand) => [
  register === undefined ? CONSTANT : REGISTER + register,
  ...signed(plus),
  ...(loaded ? [DEREFERENCE] : []),
];

function valueOf(register: number, operand: Operand, { unsaved }: Unwinding): number[] {
  const saved = expression(operand);
  if (unsaved?.register !== register) return saved;
  const otherwise = [...expression(unsaved.value), SKIP, ...fixed(2, saved.length)];
  const test = [...expression(unsaved.mode), THREE, AND, BRANCH, ...fixed(2, otherwise.length)];
  return [...test, ...otherwise, ...saved];
}

/** Each frame gets a common entry and a description of its own. */
function debugFrame(frames: Unwinding[], pcColumn: number, word: number): number[] {
  const bytes: number[] = [];
  const block = (code: number[]) => [code.length, ...code];
  const add = (body: number[]) => {
    while ((body.length + 4) % word !== 0) body.push(0);
    bytes.push(...fixed(4, body.length), ...body);
  };
  for (const frame of frames.slice(0, MOST_FRAMES)) {
    const common = bytes.length;
    // `S` marks a signal's frame, the only kind across which gdb lets the stack change.
    add([...fixed(4, -1), 1, ...Buffer.from(frame.isTrap ? 'S\0' : '\0'), 1, 1, pcColumn]);
    const values = [...frame.registers, [pcColumn, frame.pc] as const].flatMap(
      ([number, operand]) => [DEFINE_VALUE, number, ...block(valueOf(number, operand, frame))],
    );
    const range = [...fixed(word, frame.from), ...fixed(word, frame.to - frame.from)];
    add([...fixed(4, common), ...range, DEFINE_BASE, ...block(expression(frame.base)), ...values]);
  }
  return bytes;
}

export function trapTables(kernel: Elf): Uint8Array | undefined {
  const { name, elf } = kernel.architecture;
  const fieldsOf = (type: string) =>
    new Map(
      debugInfo(kernel)
        .type(type)
        ?.fields.map((field) => [field.name, field.offset]),
    );
  const { frames, pcColumn } = trapFrames(name, kernel, fieldsOf);
  if (frames.length === 0) return undefined;
  const word = elf.bits / 8;
  const [headerBytes, sectionBytes, symbolBytes] = [40 + 3 * word, 16 + 6 * word, 8 + 2 * word];
  // gdb warns of a file that has no symbol at all.
  const kind = [GLOBAL, 0, ...fixed(2, ABSOLUTE)];
  const place = [...fixed(word, 0), ...fixed(word, 0)];
  const symbol = [
    ...fixed(4, NAMES.indexOf('traps')),
    ...(word === 4 ? [...place, ...kind] : [...kind, ...place]),
  ];
  const sections = [
    { title: '.text', type: SHT_NOBITS, flags: ALLOCATED_CODE, content: [] },
    { title: '.debug_frame', type: SHT_PROGBITS, content: debugFrame(frames, pcColumn, word) },
    { title: '.symtab', type: SHT_SYMTAB, content: [...Buffer.alloc(symbolBytes), ...symbol] },
    { title: '.strtab', type: SHT_STRTAB, content: [...Buffer.from(NAMES)] },
  ];
  const [count, namesIndex] = [sections.length + 1, sections.length];
  let at = headerBytes + count * sectionBytes;
  const headers = sections.flatMap(({ title, type, flags = 0, content }) => {
    const isTable = type === SHT_SYMTAB;
    at += content.length;
    return [
      ...each(4, NAMES.indexOf(title), type),
      ...each(word, flags, 0, at - content.length, content.length),
      ...each(4, isTable ? namesIndex : 0, isTable ? 1 : 0),
      ...each(word, 1, isTable ? symbolBytes : 0),
    ];
  });
  return Uint8Array.from([
    ...kernel.bytes.subarray(0, 16),
    ...each(2, ET_EXEC, elf.machine),
    ...fixed(4, 1),
    ...each(word, 0, 0, headerBytes),
    // The processor's flags, which say what calling convention gdb is to assume.
    ...kernel.bytes.subarray(24 + 3 * word, 28 + 3 * word),
    ...each(2, headerBytes, 0, 0, sectionBytes, count, namesIndex),
    ...Buffer.alloc(sectionBytes),
    ...headers,
    ...sections.flatMap(({ content }) => content),
  ]);
}
