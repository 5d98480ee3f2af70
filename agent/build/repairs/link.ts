// Repairs what the linker is given. The tree's own files stay as they are: it links copies.

import type { Read } from '../steps/step.js';
import type { Notes } from './notes.js';

const SHT_PROGBITS = 1;
const SHT_SYMTAB = 2;
const SHT_NOBITS = 8;
const SHF_EXCLUDE = 0x80000000;
const SHN_COMMON = 0xfff2;
const GLOBAL_OBJECT = 0x11;
const SECTION_BYTES = 40;
const SYMBOL_BYTES = 16;
const PROPERTY_NOTE = '.note.gnu.property';

/** The property notes and global variables of a relocatable ELF32 file, with where each entry is. */
function readObject(bytes: Buffer) {
  if (bytes.toString('latin1', 0, 5) !== '\x7fELF\x01' || bytes[16] !== 1) return undefined;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const word = (at: number) => view.getUint32(at, true);
  const text = (at: number) =>
    bytes.toString('latin1', at, Math.min(bytes.indexOf(0, at) >>> 0, at + 200));
  try {
    const sections = Array.from({ length: bytes.readUInt16LE(48) }, (_, index) => {
      const at = word(32) + index * SECTION_BYTES;
      const [type, offset, size] = [word(at + 4), word(at + 16), word(at + 20)];
      return { at, type, offset, size, link: word(at + 24), align: word(at + 32) };
    });
    const names = sections[bytes.readUInt16LE(50)]?.offset ?? 0;
    const propertyNotes = bytes.includes(PROPERTY_NOTE)
      ? sections.filter(({ at }) => text(names + word(at)) === PROPERTY_NOTE)
      : [];
    const table = sections.find(({ type }) => type === SHT_SYMTAB);
    const strings = (table && sections[table.link]?.offset) ?? 0;
    const variables = [];
    for (let at = table?.offset ?? 0; table && at < table.offset + table.size; at += SYMBOL_BYTES) {
      const section =
        view.getUint8(at + 12) === GLOBAL_OBJECT && sections[bytes.readUInt16LE(at + 14)];
      if (section && section.type) variables.push({ at, name: text(strings + word(at)), section });
    }
    return { propertyNotes, variables };
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

/** Flags meant for gcc, which ld refuses. An older one took them for -n, and an -o that lost. */
export function withoutCompilerFlags(args: string[], notes: Notes): string[] {
  return args.map((arg) => {
    if (!/^-no(defaultlibs|startfiles|stdinc|pie)$/.test(arg)) return arg;
    notes.repaired('ld-flags', arg);
    return '-n';
  });
}

/** With today's ld the forced byte shifts the kernel's data in its file, and it never boots. */
function withoutStabBytes(script: string): string {
  return script.replace(/\.stab(?:str)?\s*:[^{}]{0,200}\{[^{}]{0,2000}\}/g, (section) =>
    section.replace(/\bBYTE\s*\(\s*0\s*\);?/, ''),
  );
}

/**
 * gdb trusts gcc to have left unwind tables, and without them `reverse-next` falls into callees.
 * They go where the debug information is, outside all that is loaded. Their offsets are signed, and
 * from the middle of the address space they reach all of it.
 */
function withUnwindTables(script: string): string {
  const kept = script.replace(
    /(\/DISCARD\/\s*:\s*\{\s*\*\([^(){}]{0,200}?)\.eh_frame(?=[\s)])/,
    '$1.none',
  );
  const isOnlyUse = kept !== script && !kept.includes('.eh_frame');
  return isOnlyUse
    ? `${kept}\nSECTIONS { .eh_frame 0x80000000 (INFO) : { *(.eh_frame) } }\n`
    : script;
}

/** The repaired content of those of the linker's arguments that need it. */
export function repairLinkInputs(args: string[], read: Read, notes: Notes): Map<string, Buffer> {
  const repaired = new Map<string, Buffer>();
  const copyOf = (path: string) => {
    if (!repaired.has(path)) repaired.set(path, Buffer.from(read(path)!));
    return repaired.get(path)!;
  };
  // A program's whole file reaches the guest, so only a kernel may have more in it.
  const isKernel =
    /(^|\/)kernel$/.test(args[args.indexOf('-o') + 1]) &&
    args.some((arg) => /^(-m)?elf_i386$/.test(arg));
  const objects = [];
  for (const [at, path] of args.entries()) {
    if (args[at - 1] === '-o') continue;
    const script = args[at - 1] === '-T' ? path : /^(?:-T|--script=)(.+\.lds?)$/.exec(path)?.[1];
    if (script) {
      const text = read(script)?.toString('latin1') ?? '';
      const boots = withoutStabBytes(text);
      if (boots !== text) notes.repaired('kernel-ld', script);
      const better = isKernel ? withUnwindTables(boots) : boots;
      if (better !== text) repaired.set(script, Buffer.from(better, 'latin1'));
    } else if (path.endsWith('.o') && args.indexOf(path) === at) {
      const bytes = read(path);
      const object = bytes && readObject(bytes);
      if (object) objects.push({ path, ...object });
    }
  }

  const definitions = new Map<string, number>();
  for (const { name } of objects.flatMap(({ variables }) => variables)) {
    definitions.set(name, (definitions.get(name) ?? 0) + 1);
  }
  for (const { path, propertyNotes, variables } of objects) {
    // Only the variables that clash, so that a tree which links as it is keeps its layout.
    for (const { at, name, section } of variables) {
      if (definitions.get(name) === 1 || section.type !== SHT_NOBITS) continue;
      copyOf(path).writeUInt32LE(section.align || 1, at + 4);
      copyOf(path).writeUInt16LE(SHN_COMMON, at + 14);
      notes.repaired('common-symbols', name);
    }
    // ld puts this note at 0x08048000, whatever -Ttext says. It knows the note by name and type.
    for (const { at } of propertyNotes) {
      const bytes = copyOf(path);
      bytes.writeUInt32LE(bytes.readUInt32LE(at) + '.note'.length, at);
      bytes.writeUInt32LE(SHT_PROGBITS, at + 4);
      bytes.writeUInt32LE(SHF_EXCLUDE, at + 8);
      notes.repaired('gnu-property', path);
    }
  }
  return repaired;
}
