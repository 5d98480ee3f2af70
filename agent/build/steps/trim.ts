// Trims headers to what one source file uses of them.
//
// Every student adds a line to defs.h, user.h and syscall.h, so no two submissions have the same
// input for any file, though the object code of most is the same. Without the comments, macros and
// declarations that the file never mentions, the inputs are the same too. The compiler is given the
// trimmed headers, cache or no cache, so a mistake here could never reach another submission. A
// line is dropped only if it is sure to be valid and to have no effect.
//
// Whatever becomes code or data keeps its line and column, so the line table is exact. The
// declarations that stay get line 0, which is DWARF's "unknown".

import type { Outline, Part } from './outline.js';

/** Each file by its path, with the path that each of its includes leads to. */
export type Unit = Map<string, { outline: Outline; targets: Map<string, string> }>;

interface Names {
  /** How often each name is declared, `struct name;` aside. */
  declared: Map<string, number>;
  macros: Set<string>;
  /** The tags of unions and enums, which no struct may share. */
  otherTags: Set<string>;
}

function namesIn(unit: Unit, given: string[]): Names {
  const declared = new Map<string, number>();
  const [macros, otherTags] = [new Set(given), new Set<string>()];
  for (const { outline } of unit.values()) {
    outline.words.forEach((word, at, words) => {
      if (word === 'union' || word === 'enum') otherTags.add(words[at + 1]);
      if (word === 'define') macros.add(words[at + 1]);
    });
    for (const { declares } of outline.parts ?? []) {
      if (!declares || declares.forward) continue;
      declared.set(declares.name, (declared.get(declares.name) ?? 0) + 1);
    }
  }
  return { declared, macros, otherTags };
}

/**
 * Reads the unit in the compiler's order, and gives the declarations that are valid where they
 * stand. Undefined if it cannot be sure that every header stands at the top level of a C file.
 */
function validDeclarations(unit: Unit, source: string, { macros, otherTags }: Names) {
  const valid = new Set<Part>();
  const typedefs = new Set<string>();
  const defined = new Set<string>();
  const guarded = new Map<string, boolean>();
  const visit = (path: string, certainly: boolean): boolean => {
    const { outline, targets } = unit.get(path)!;
    const { parts } = outline;
    if (!parts) return false;
    if (guarded.has(path)) {
      // Read twice, a struct is defined twice, and a prototype may point to two different ones.
      if (guarded.get(path)) return true;
      for (const part of parts) if (part.words.includes('struct')) valid.delete(part);
      return targets.size === 0;
    }
    const guard = parts[0]?.kind === 'if' && parts[1]?.name === parts[0].name && parts[0].name;
    guarded.set(path, Boolean(guard));
    const open = [certainly];
    return parts.every((part, at) => {
      const certain = open.at(-1) ?? false;
      const plain = !part.words.some((word) => macros.has(word));
      if (part.kind === 'if') open.push(certain && at === 0 && !!guard && !defined.has(guard));
      else if (part.kind === 'else') open[open.length - 1] = false;
      else if (part.kind === 'endif') open.pop();
      else if (part.kind === 'include') {
        const target = targets.get(part.name!);
        return part.atTop && target !== undefined && visit(target, certain);
      } else if (part.name) defined.add(part.name);
      if (open.length < 2 && part.kind !== 'endif') guarded.set(path, false);
      if (part.typedef && certain && plain) typedefs.add(part.typedef);
      const { needs, tags } = part.declares ?? {};
      if (plain && needs?.every((name) => typedefs.has(name))) {
        if (!tags!.some((tag) => otherTags.has(tag))) valid.add(part);
      }
      return true;
    });
  };
  return source.endsWith('.c') && visit(source, true) ? valid : undefined;
}

/** The new text of each header that can be trimmed. `defines` are the values of -D and -U. */
export function trimHeaders(unit: Unit, source: string, defines: string[]): Map<string, Buffer> {
  const files = [...unit].map(([path, { outline }]) => ({ path, outline }));
  if (files.some(({ outline }) => outline.pastes) || /##|%:/.test(defines.join())) return new Map();
  const given = defines.join(' ').match(/\w+/g) ?? [];
  const headers = files.filter(({ path, outline }) => path !== source && outline.parts);
  const names = namesIn(unit, given);
  const valid = validDeclarations(unit, source, names);

  /** The name whose use decides whether a part stays. Undefined for one that always does. */
  const hinge = (part: Part) => {
    if (part.kind === 'macro') return part.name;
    if (!valid?.has(part)) return undefined;
    // What is declared twice may be declared in two ways, which is an error to keep.
    const { name, forward } = part.declares!;
    return forward || names.declared.get(name) === 1 ? name : undefined;
  };
  const used = new Set(given);
  const waiting = new Map<string, Part[]>();
  for (const file of files) {
    if (!headers.includes(file)) file.outline.words.forEach((word) => used.add(word));
    for (const part of headers.includes(file) ? file.outline.parts! : []) {
      const name = hinge(part);
      if (name === undefined) part.words.forEach((word) => used.add(word));
      else if (waiting.has(name)) waiting.get(name)!.push(part);
      else waiting.set(name, [part]);
    }
  }
  for (const word of used) {
    for (const part of waiting.get(word) ?? []) part.words.forEach((more) => used.add(more));
  }

  const render = (part: Part): string => {
    const name = hinge(part);
    if (name !== undefined && !used.has(name)) {
      const tag = part.declares?.opens;
      return tag && used.has(tag) ? `#line 0\nstruct ${tag};\n` : '';
    }
    if (part.kind !== 'code') return `${part.text}\n`;
    // A macro's call could be a function's definition.
    const calls = part.bare?.match(/\b\w+(?=\()/g) ?? [];
    const lineless =
      valid && !used.has('__LINE__') && !calls.some((call) => names.macros.has(call));
    return part.bare && lineless ? `#line 0\n${part.bare}\n` : `#line ${part.line}\n${part.text}\n`;
  };
  return new Map(
    headers.map(({ path, outline }) => [
      path,
      Buffer.from(outline.parts!.map(render).join(''), 'latin1'),
    ]),
  );
}
